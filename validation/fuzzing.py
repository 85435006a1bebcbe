"""Any input gives events or an InputError, quickly and in bounded memory.

A small recording in every format, and every kind of side table, is damaged at random and read in
a process of its own, so that a crash or a hang is counted too. Run it from the root of a checkout:
`python -m validation.fuzzing [--trials N] [--seed N]`. Inputs that fail are kept, and named.
"""

import argparse
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.io import savemat

import hawkesdask as hd
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.tables import side_tables
from tests.readers.writers import WRITERS, write_hdf5

#: The inputs are a few kB, and are read in some 20 ms when they are whole.
MOST_CPU_SECONDS = 5.0
MOST_GROWTH_MB = 500.0
#: After this long by the wall clock the reader counts as hung.
PATIENCE_SECONDS = 120.0

SIDE_TABLES: dict[str, tuple[str, Callable[[Path], Any]]] = {
    "intervals.csv": (
        "Day 2\n\ntrial;Start (ms);Stop (ms)\n1;1500,5;20250\n2;30000;50500\n",
        lambda path: side_tables.read_intervals(path, ReadOptions(), []),
    ),
    "nodes.csv": (
        'unit,depth,good,note\n2,10.5,True,"a, b"\n7,,False,\n300,1200,True,c\n',
        lambda path: side_tables.read_node_table(path, ReadOptions(), []),
    ),
    "covariates.tsv": ("time\tspeed\ns\tcm\n0\t0,5\n20,5\t1\n40\t0\n", side_tables.read_covariates),
    "pairs.txt": (
        "# edges\nsource target weight\na b 0.5\nb c -0.25\n",
        lambda path: side_tables.read_pairs(path, weights=True),
    ),
}
ACTIVITY = np.random.default_rng(0).poisson(0.2, (5, 40)) * 1.5
RASTERS: dict[str, Callable[[Path], Any]] = {
    "raster.npy": partial(np.save, arr=ACTIVITY),
    "sparse.npz": partial(sparse.save_npz, matrix=sparse.csr_array(ACTIVITY), compressed=False),
    "sparse.mat": partial(savemat, mdict={"X": sparse.csc_array(ACTIVITY)}),
    "Fall.mat": partial(
        savemat, mdict={"spks": ACTIVITY, "iscell": np.ones((5, 2)), "ops": {"fs": 8}}
    ),
    "caiman.h5": partial(
        write_hdf5, arrays={"estimates/S": ACTIVITY, "estimates/idx_components": [0, 3]}
    ),
}
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".jsonl", ".gdf", ".dat")
TOKENS = [
    *(bytes([byte]) for byte in b',;\t "\n\r#%-+.eE:[]{}()\x00\x1e\x1f\xff'),
    *(b"NaN", b"inf", b"1e308", b"1e-320", b"9" * 30, b"2024-01-01", b"99:59:59", b"null"),
    *(b"time", b"node", b"well", b"(ms)", b"\xef\xbb\xbf", b"\xff\xff\xff\x7f", "²１".encode()),
]


class FuzzReading(NamedTuple):
    verdict: str
    detail: str = ""
    cpu_seconds: float = 0.0
    growth_mb: float = 0.0


def mutated(content: bytes, rng: np.random.Generator) -> bytes:
    """One edit or a few, half of them near the start, where headers are."""
    for _ in range(rng.geometric(0.6)):
        reach = len(content) if rng.random() < 0.5 else min(len(content), 160)
        start = int(rng.integers(reach + 1))
        stop = start + int(rng.geometric(0.1))
        token = TOKENS[rng.integers(len(TOKENS))]
        edits = [
            content[:start],
            content[:start] + content[stop:],
            content[:start] + token + content[start:],
            content[:start] + token + content[start + len(token) :],
            content[:start] + rng.bytes(1) + content[start + 1 :],
            content[:stop] + content[start:stop] * int(rng.geometric(0.01)) + content[stop:],
        ]
        content = edits[rng.integers(len(edits))]
    return content


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def attempt(path: Path) -> FuzzReading:
    read = SIDE_TABLES[path.name][1] if path.name in SIDE_TABLES else hd.read
    if path.name in RASTERS:
        read = partial(hd.read, sample_rate=8, threshold=1)
    started = time.process_time()
    memory = peak_mb()
    verdict = "read"
    detail = ""
    try:
        read(path)
    except hd.InputError as error:
        # Text is parsed here and not by a library, so "damaged" would hide a fault of the parser.
        hidden = path.suffix in TEXT_SUFFIXES and "is damaged, or is not" in str(error)
        verdict, detail = ("no reason", str(error)) if hidden else ("refused", "")
    except Exception as error:
        verdict = "other error"
        detail = repr(error)
    return FuzzReading(verdict, detail, time.process_time() - started, peak_mb() - memory)


def serve(pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    with suppress(EOFError):
        while True:
            pipe.send(attempt(pipe.recv()))


class FuzzReader:
    """A process that reads, and is replaced when it dies or hangs."""

    def __init__(self, originals: list[Path]) -> None:
        self._originals = originals
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()
        for path in self._originals:  # imports and compiling are no part of any trial
            self._pipe.send(path)
            if (reading := self._pipe.recv()).verdict != "read":
                raise SystemExit(f"{path.name} is not read when it is whole: {reading}")

    def read(self, path: Path) -> FuzzReading:
        self._pipe.send(path)
        try:
            if self._pipe.poll(PATIENCE_SECONDS):
                return self._pipe.recv()
            verdict = "hung"
        except (EOFError, ConnectionError):
            verdict = "crashed"
        self._process.kill()
        self._start()
        return FuzzReading(verdict)


def write_originals(folder: Path) -> list[Path]:
    paths = []
    writers = WRITERS | RASTERS
    for name in (*writers, *SIDE_TABLES):
        paths.append(path := folder / f"whole {name}" / name)
        path.parent.mkdir()
        writers[name](path) if name in writers else path.write_text(SIDE_TABLES[name][0])
    return paths


def is_failure(reading: FuzzReading) -> bool:
    too_costly = reading.cpu_seconds > MOST_CPU_SECONDS or reading.growth_mb > MOST_GROWTH_MB
    return too_costly or reading.verdict not in ("read", "refused")


def main(trials: int, seed: int, suffix: str) -> int:
    folder = Path(tempfile.mkdtemp(prefix="fuzzing-"))
    originals = [path for path in write_originals(folder) if path.name.endswith(suffix)]
    reader = FuzzReader(originals)
    readings = []
    for trial in range(trials):
        rng = np.random.default_rng([seed, trial])
        original = originals[trial % len(originals)]
        path = shutil.copytree(original.parent, folder / str(trial)) / original.name
        files = sorted(file for file in path.rglob("*") if file.is_file()) or [path]
        file = files[rng.integers(len(files))]
        file.write_bytes(mutated(file.read_bytes(), rng))
        readings.append(reading := reader.read(path))
        if is_failure(reading):
            print(f"{path}: {reading}", flush=True)
        else:
            shutil.rmtree(path.parent)
    failures = sum(map(is_failure, readings))
    verdicts = Counter(reading.verdict for reading in readings)
    print(f"{trials:,} damaged inputs of {len(originals)} kinds: {dict(verdicts)}")
    print(f"Slowest: {max(each.cpu_seconds for each in readings):.2f} CPU s")
    print(f"Largest growth of peak memory: {max(each.growth_mb for each in readings):.0f} MB")
    print(f"Failures: {failures} (target 0)")
    if not failures:
        shutil.rmtree(folder)
    return int(failures > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--suffix", default="", help="only such files, as in .mat")
    sys.exit(main(**vars(parser.parse_args())))
