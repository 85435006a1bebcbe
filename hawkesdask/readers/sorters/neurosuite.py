"""Neurosuite (Klusters) sessions: a .res and a .clu file to each shank."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.events.spool import BATCH
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.text import blocks
from hawkesdask.readers.tables.cells import TimeParser

_NAME = re.compile(r"(?P<base>.+?)\.(?:(?:res|clu)\.(?P<after>\d+)|(?P<before>\d+)\.(?:res|clu))")


def is_neurosuite(path: Path) -> bool:
    """Whether a path is a shank's file, or a session's folder or XML file."""
    if path.is_dir():
        return any(_NAME.fullmatch(file.name) for file in path.iterdir())
    return bool(_NAME.fullmatch(path.name)) or (
        path.suffix == ".xml" and is_neurosuite(path.parent)
    )


def read_neurosuite(path: Path, intake: Intake) -> Batches:
    folder = path if path.is_dir() else path.parent
    base, shanks = _session(path, folder)
    rate = _sample_rate(folder / f"{base}.xml", intake)
    intake.keep_order = True
    left_out = 0
    # Numbering the nodes in order needs the clusters, which are quick to read.
    for shank in shanks:
        clu = _file(folder, base, "clu", shank)
        ids = np.unique(np.concatenate([[], *map(np.unique, _numbers(clu, skip=1))]))
        ids = ids[(ids >= (0 if intake.options.keep_noise else 2)) & (ids % 1 == 0)].astype(int)
        columns = pd.DataFrame({"shank": shank, "cluster": ids})
        codes = intake.declare([f"s{shank}c{cluster}" for cluster in ids], columns)
        res = _file(folder, base, "res", shank)
        done = 0
        for samples, clusters in zip_longest(
            _numbers(res), _numbers(clu, skip=1), fillvalue=np.empty(0)
        ):
            if len(samples) != len(clusters):
                raise InputError(
                    f"{res.name} and {clu.name} list different numbers of spikes, so one is cut "
                    "off or they are from different sortings"
                )
            noise = np.isin(clusters, [] if intake.options.keep_noise else [0, 1])
            lines = done + 1 + np.flatnonzero(~noise)
            yield intake.checked(
                intake.seconds(samples[~noise], "samples", rate),
                np.append(codes, -1)[pd.Index(ids, dtype=float).get_indexer(clusters[~noise])],
                lambda index, at=lines, res=res: f"line {at[index]} of {res.name}",  # type: ignore[misc]
            )
            done = done + len(samples)
            left_out = left_out + int(noise.sum())
    intake.leave_out(left_out, "spike", "of clusters 0 and 1 (noise and unsorted)")


def _session(path: Path, folder: Path) -> tuple[str, list[int]]:
    """The base name and the shanks: all of them, unless the path is one shank's file."""
    files = [path] if _NAME.fullmatch(path.name) and path.is_file() else folder.iterdir()
    names = [name for file in files if (name := _NAME.fullmatch(file.name))]
    if path.suffix == ".xml":
        names = [name for name in names if name["base"] == path.stem]
    bases = sorted({name["base"] for name in names})
    if len(bases) != 1:
        raise InputError(
            f"it holds the sessions {some(bases)}; give the .xml file of one"
            if bases
            else "it has no base.res.N and base.clu.N files"
        )
    return bases[0], sorted({int(name["after"] or name["before"]) for name in names})


def _file(folder: Path, base: str, kind: str, shank: int) -> Path:
    for name in (f"{base}.{kind}.{shank}", f"{base}.{shank}.{kind}"):
        if (folder / name).is_file():
            return folder / name
    raise InputError(
        f"{base}.{kind}.{shank} is missing; restore it, or move the shank's files away"
    )


def _sample_rate(xml: Path, intake: Intake) -> float | None:
    try:
        rate = float(ElementTree.parse(xml).findtext("acquisitionSystem/samplingRate") or "")
    except (OSError, ValueError, LookupError, ElementTree.ParseError):
        rate = 0.0
    if not 0 < rate < np.inf and intake.options.sample_rate is None:
        raise InputError(
            f"{xml.name} is missing or gives no acquisitionSystem/samplingRate; "
            "pass the rate in Hz as sample_rate= (--sample-rate)"
        )
    return rate if 0 < rate < np.inf else None


def _numbers(path: Path, skip: int = 0) -> Iterator[Floats]:
    """One number a line, NaN for a line that is none, in batches of a fixed size."""
    parser = TimeParser(".", None)
    held = np.empty(0)
    for _, text in blocks(path, None):
        lines = pc.utf8_trim_whitespace(pc.split_pattern(pa.array([text]), "\n").flatten())
        numbers = parser.parse(lines.filter(pc.not_equal(lines, ""))).astype(float)
        held = np.concatenate([held, numbers[skip:]])
        skip = max(skip - len(numbers), 0)
        while len(held) >= BATCH:
            yield held[:BATCH]
            held = held[BATCH:]
    if len(held):
        yield held
