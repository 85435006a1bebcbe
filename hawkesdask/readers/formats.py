"""The formats that can be read, and how a path is recognised as one of them."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hawkesdask.engine.address import Address
from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.readers.arrays import named as arrays
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.options import RASTER
from hawkesdask.readers.common.signatures import file_format, first_text
from hawkesdask.readers.nwb.units import is_nwb, read_nwb
from hawkesdask.readers.rasters.suite2p import is_suite2p, read_suite2p
from hawkesdask.readers.simulators.nest import is_nest, read_nest
from hawkesdask.readers.simulators.sonata_text import is_sonata_text, read_sonata_text
from hawkesdask.readers.sorters.alf import is_alf, read_alf
from hawkesdask.readers.sorters.axion import is_axion, read_axion
from hawkesdask.readers.sorters.neurosuite import is_neurosuite, read_neurosuite
from hawkesdask.readers.sorters.phy import is_phy, read_phy
from hawkesdask.readers.sorters.spikeinterface import is_spikeinterface, read_spikeinterface
from hawkesdask.readers.tables.delimited import read_delimited
from hawkesdask.readers.tables.excel import read_excel
from hawkesdask.readers.tables.json_lines import read_json_lines
from hawkesdask.readers.tables.parquet import read_parquet


class FileFormat(NamedTuple):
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
    "client",
)
_UNITS = ("time_unit", "sample_rate")
_TABLE = ("time", "node", "amplitude", "layout", "decimal", *_UNITS)
_RASTER = (*RASTER, "transpose", "keep_noise")
_TEXT = (*_TABLE, "header", "delimiter", "encoding")
_ARRAYS = (*_TABLE, "variable", "axes", *_RASTER)

FORMATS = {
    "csv": FileFormat(read_delimited, (*_TEXT, *_RASTER)),
    "parquet": FileFormat(read_parquet, _TABLE),
    "xlsx": FileFormat(read_excel, (*_TABLE, "header", "variable")),
    "jsonl": FileFormat(read_json_lines, (*_TABLE, "encoding")),
    "npy": FileFormat(arrays.read_npy, _ARRAYS),
    "npz": FileFormat(arrays.read_npz, _ARRAYS),
    "mat": FileFormat(arrays.read_matlab, _ARRAYS),
    "hdf5": FileFormat(arrays.read_hierarchy, _ARRAYS),
    "zarr": FileFormat(arrays.read_hierarchy, _ARRAYS),
    "nwb": FileFormat(read_nwb, ("variable", *_UNITS, *RASTER, "keep_noise"), own_labels=True),
    "phy": FileFormat(read_phy, _UNITS, own_labels=True),
    "alf": FileFormat(read_alf, ("time_unit",), own_labels=True),
    "spikeinterface": FileFormat(read_spikeinterface, ("sample_rate",), own_labels=True),
    "neurosuite": FileFormat(read_neurosuite, ("sample_rate", "keep_noise")),
    "nest": FileFormat(read_nest, ("encoding", "time_unit")),
    "sonata_text": FileFormat(read_sonata_text, _TEXT),
    "axion": FileFormat(read_axion, _TEXT, own_labels=True),
    "suite2p": FileFormat(read_suite2p, ("sample_rate", *RASTER, "keep_noise"), own_labels=True),
}
ALIASES = {
    **dict.fromkeys(("tsv", "text", "txt"), "csv"),
    **dict.fromkeys(("h5", "sonata", "caiman", "sjemea"), "hdf5"),
    **{
        "kilosort": "phy",
        "pynapple": "npz",
        "wave_clus": "mat",
        "inscopix": "csv",
        "minian": "zarr",
    },
}

_FOLDERS = {
    "phy": is_phy,
    "spikeinterface": is_spikeinterface,
    "alf": is_alf,
    "neurosuite": is_neurosuite,
    "suite2p": is_suite2p,
}
_TEXTS = {"nest": is_nest, "axion": is_axion, "sonata_text": is_sonata_text}


def format_named(name: str) -> str:
    """The key in FORMATS that the user means, or "raster" for a matrix in any of them."""
    key = ALIASES.get(str(name).lower(), str(name).lower())
    if key not in (*FORMATS, "raster"):
        raise InputError(f"format must be one of {some([*FORMATS, 'raster'], 20)}; got {name!r}")
    return key


def _is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def is_recording(folder: Path) -> bool:
    """Whether a folder is read as a whole, rather than file by file."""
    is_minian = all(_is_zarr(folder / name) for name in ("S.zarr", "C.zarr"))
    return (
        _is_zarr(folder) or is_minian or any(recognises(folder) for recognises in _FOLDERS.values())
    )


def detect(path: Path, encoding: str | None) -> str:
    """The format of a file, or of a folder that is one recording. Content outranks the suffix."""
    for name, recognises in _FOLDERS.items():
        if recognises(path):
            return name
    if path.is_dir():
        from hawkesdask.results.store import stored_attrs

        if stored_attrs(Address.of(path)) is not None:
            raise InputError("it is a result, not a recording; open it with open_result")
        return "nwb" if ".nwb" in path.suffixes or is_nwb(path) else "zarr"
    name = file_format(path, encoding)
    if name == "hdf5" and is_nwb(path):
        return "nwb"
    if name not in ("csv", "nest"):
        return name
    start = first_text(path, encoding)
    return next((own for own, recognises in _TEXTS.items() if recognises(start)), name)
