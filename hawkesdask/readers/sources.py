"""The files and folders that a path or a glob stands for."""

import glob
import os
from pathlib import Path

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.readers.common.signatures import SUFFIXES, stem_and_suffix
from hawkesdask.readers.formats import is_recording
from hawkesdask.readers.rasters.suite2p import is_suite2p
from hawkesdask.readers.sorters.alf import is_alf
from hawkesdask.readers.sorters.neurosuite import is_neurosuite
from hawkesdask.readers.sorters.phy import is_phy
from hawkesdask.readers.sorters.spikeinterface import is_spikeinterface

_EVENT_FILES = ("events", "spikes", "spike_times")


def find_sources(where: str) -> tuple[list[Path], Path | None]:
    """The recordings or files that a path or glob means, and a folder's table of nodes."""
    path = Path(where).expanduser()
    if not path.exists():
        matches = sorted(filter(os.path.exists, glob.glob(str(path), recursive=True)))
        if not matches:
            raise InputError(f"there is no file or folder {where}; check the path")
        return _once_each([s for match in matches for s in find_sources(match)[0]]), None
    if not path.is_dir() or is_recording(path):
        return [path], None

    entries = [entry for entry in sorted(path.iterdir()) if entry.name[0] not in "._~"]
    files = [e for e in entries if e.is_file() and stem_and_suffix(e)[1] in SUFFIXES]
    nodes = next((file for file in files if stem_and_suffix(file)[0] == "nodes"), None)
    files = [file for file in files if stem_and_suffix(file)[0] not in ("nodes", "readme")]
    files = [file for file in files if stem_and_suffix(file)[0] in _EVENT_FILES] or files
    folders = [entry for entry in entries if entry.is_dir()]
    # Sorters and suite2p put their output a level or two down, one folder to a probe or plane.
    inner = [folder for folder in folders if is_recording(folder)] or [
        deeper
        for folder in folders
        for deeper in sorted(folder.iterdir())
        if deeper.is_dir() and is_recording(deeper)
    ]
    if len(inner) == 1 and not any(stem_and_suffix(file)[0] in _EVENT_FILES for file in files):
        return inner, nodes
    partitions = sorted(file for f in folders if "=" in f.name for file in f.rglob("*.parquet"))
    files = files or partitions
    suffixes = {stem_and_suffix(file)[1] for file in files}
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
        if path.is_file() and (
            is_phy(path) or is_alf(path) or is_suite2p(path) or is_spikeinterface(path)
        ):
            key = path = path.parent
        elif path.is_file() and path.suffix != ".xml" and is_neurosuite(path):
            key = path.with_name(path.name.replace(".clu", ".res"))
        chosen.setdefault(key, path)
    return list(chosen.values())
