"""The formats that can be read, and how a path is recognised as one of them."""

import glob
import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hawkesdask.engine.address import Address
from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.readers import arrays
from hawkesdask.readers.alf import is_alf, read_alf
from hawkesdask.readers.axion import is_axion, read_axion
from hawkesdask.readers.delimited import read_delimited
from hawkesdask.readers.excel import read_excel
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.json_lines import read_json_lines
from hawkesdask.readers.nest import is_nest, read_nest
from hawkesdask.readers.neurosuite import is_neurosuite, read_neurosuite
from hawkesdask.readers.nwb import has_units, read_nwb
from hawkesdask.readers.parquet import read_parquet
from hawkesdask.readers.phy import is_phy, read_phy
from hawkesdask.readers.raster import is_suite2p, read_suite2p
from hawkesdask.readers.text import blocks


class Format(NamedTuple):
    read: Callable[[Path, Intake], Batches]
    #: The options that it takes, beside those of every format.
    options: tuple[str, ...]
    #: Every recording numbers its own nodes, so equal labels in two of them are different nodes.
    own_labels: bool = False


EVERY_FORMAT = (
    "intervals",
    "resolution",
    "node_table",
    "merge_duplicates",
    "onsets",
    "skip_invalid",
)
_UNITS = ("time_unit", "sample_rate")
_TABLE = ("time", "node", "layout", "decimal", *_UNITS)
_TEXT = (*_TABLE, "header", "delimiter", "encoding")
_ARRAYS = (*_TABLE, "variable", "threshold", "transpose")

FORMATS = {
    "csv": Format(read_delimited, _TEXT),
    "parquet": Format(read_parquet, _TABLE),
    "xlsx": Format(read_excel, (*_TABLE, "header", "variable")),
    "jsonl": Format(read_json_lines, (*_TABLE, "encoding")),
    "npy": Format(arrays.read_npy, _ARRAYS),
    "npz": Format(arrays.read_npz, _ARRAYS),
    "mat": Format(arrays.read_matlab, _ARRAYS),
    "hdf5": Format(arrays.read_hierarchy, _ARRAYS),
    "zarr": Format(arrays.read_hierarchy, _ARRAYS),
    "nwb": Format(read_nwb, ("variable", "time_unit"), own_labels=True),
    "phy": Format(read_phy, _UNITS, own_labels=True),
    "alf": Format(read_alf, ("time_unit",), own_labels=True),
    "neurosuite": Format(read_neurosuite, ("sample_rate", "keep_noise")),
    "nest": Format(read_nest, ("encoding", "time_unit")),
    "axion": Format(read_axion, _TEXT, own_labels=True),
    "suite2p": Format(read_suite2p, ("sample_rate", "threshold", "keep_noise"), own_labels=True),
}
ALIASES = {"tsv": "csv", "text": "csv", "txt": "csv", "kilosort": "phy", "h5": "hdf5"}

_FOLDERS = {"phy": is_phy, "alf": is_alf, "neurosuite": is_neurosuite, "suite2p": is_suite2p}
_MAGIC = {b"PAR1": "parquet", b"\x93NUMPY": "npy", b"MATLAB": "mat"}
_SUFFIXES = {
    **{name: name for name in ("parquet", "xlsx", "jsonl", "npy", "npz", "mat", "nwb")},
    **{"pq": "parquet", "pqt": "parquet", "ndjson": "jsonl", "h5": "hdf5", "hdf5": "hdf5"},
    **{"csv": "csv", "tsv": "csv", "txt": "csv", "dat": "csv", "gdf": "nest"},
}
_EVENT_FILES = ("events", "spikes", "spike_times")


def format_named(name: str) -> str:
    """The key in FORMATS that the user means, or "raster" for a matrix in any of them."""
    key = ALIASES.get(str(name).lower(), str(name).lower())
    if key not in (*FORMATS, "raster"):
        raise InputError(f"format must be one of {some([*FORMATS, 'raster'], 20)}; got {name!r}")
    return key


def _stem_and_suffix(path: Path) -> tuple[str, str]:
    stem, _, suffix = re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower()).rpartition(".")
    return stem, suffix


def _is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _is_recording(folder: Path) -> bool:
    return _is_zarr(folder) or any(recognises(folder) for recognises in _FOLDERS.values())


def detect(path: Path, encoding: str | None) -> str:
    """The format of a file, or of a folder that is one recording. Content outranks the suffix."""
    for name, recognises in _FOLDERS.items():
        if recognises(path):
            return name
    if path.is_dir():
        from hawkesdask.results.store import stored_attrs

        if stored_attrs(Address.of(path)) is not None:
            raise InputError("it is a result, not a recording; open it with open_result")
        return "nwb" if has_units(path) or ".nwb" in path.suffixes else "zarr"
    with path.open("rb") as file:
        magic = file.read(8)
    if not magic and path.suffix not in (".gdf", ".dat"):
        raise InputError("it is empty")
    by_suffix = _SUFFIXES.get(_stem_and_suffix(path)[1], "csv")
    if magic.startswith(b"\x89HDF"):
        return "nwb" if by_suffix == "nwb" or has_units(path) else "hdf5"
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if "[Content_Types].xml" in members:
            return "xlsx"
        if not all(member.endswith(".npy") for member in members):
            raise InputError("it is a ZIP archive; unpack it first")
        return "npz"
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file; save it as .xlsx or CSV")
    if magic.startswith(b"\x80") and path.suffix in (".pkl", ".pickle", ".p"):
        raise InputError("it is a pickle, which can run code; load it yourself and use from_trains")
    for start, name in _MAGIC.items():
        if magic.startswith(start) and (name != "mat" or by_suffix != "csv"):
            return name
    if by_suffix not in ("csv", "nest", "jsonl"):
        return by_suffix
    if not magic:
        return "nest"  # a thread whose neurons never fired
    text = next(blocks(path, encoding, 4096), (1, ""))[1]
    if re.match(r"\s*(\[\s*)?\{", text):
        return "jsonl"
    return "nest" if is_nest(text) else "axion" if is_axion(text) else by_suffix


def find_sources(where: str) -> tuple[list[Path], Path | None]:
    """The recordings or files that a path or glob means, and a folder's table of nodes."""
    path = Path(where).expanduser()
    if not path.exists():
        matches = sorted(filter(os.path.exists, glob.glob(str(path), recursive=True)))
        if not matches:
            raise InputError(f"there is no file or folder {where}; check the path")
        return _once_each([s for match in matches for s in find_sources(match)[0]]), None
    if not path.is_dir() or _is_recording(path):
        return [path], None

    entries = [entry for entry in sorted(path.iterdir()) if entry.name[0] not in "._~"]
    files = [e for e in entries if e.is_file() and _stem_and_suffix(e)[1] in _SUFFIXES]
    nodes = next((file for file in files if _stem_and_suffix(file)[0] == "nodes"), None)
    files = [file for file in files if _stem_and_suffix(file)[0] not in ("nodes", "readme")]
    files = [file for file in files if _stem_and_suffix(file)[0] in _EVENT_FILES] or files
    folders = [entry for entry in entries if entry.is_dir()]
    # Sorters and suite2p put their output a level or two down, one folder to a probe or plane.
    inner = [folder for folder in folders if _is_recording(folder)] or [
        deeper
        for folder in folders
        for deeper in sorted(folder.iterdir())
        if deeper.is_dir() and _is_recording(deeper)
    ]
    if len(inner) > 1 and all(map(is_suite2p, inner)):
        return [folder for folder in inner if folder.name != "combined"], nodes
    if len(inner) == 1 and not any(_stem_and_suffix(file)[0] in _EVENT_FILES for file in files):
        return inner, nodes
    partitions = sorted(file for f in folders if "=" in f.name for file in f.rglob("*.parquet"))
    files = files or partitions
    suffixes = {_stem_and_suffix(file)[1] for file in files}
    separate = len(files) > 1 and (len(suffixes) > 1 or suffixes & {"nwb", "mat", "h5", "hdf5"})
    if separate or len(inner) > 1:
        names = [str(entry.relative_to(path)) for entry in [*inner, *files]]
        raise InputError(
            f"{path} holds several things that could be read: {some(names, 10)}; give one of "
            "them, or a glob of those that were recorded together"
        )
    if not files:
        raise InputError(f"{path} holds no recording in a known format; give the file itself")
    return files, nodes


def _once_each(paths: list[Path]) -> list[Path]:
    """Leave out files that stand for a recording that an earlier one stands for."""
    chosen: dict[object, Path] = {}
    for path in paths:
        key: object = path
        if path.is_file() and (is_phy(path) or is_alf(path) or is_suite2p(path)):
            key = path = path.parent
        elif path.is_file() and path.suffix != ".xml" and is_neurosuite(path):
            key = path.with_name(path.name.replace(".clu", ".res"))
        chosen.setdefault(key, path)
    return list(chosen.values())
