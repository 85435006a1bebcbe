"""Files of named arrays (NumPy, HDF5, Zarr) as one mapping from path to array.

Arrays are read when they are sliced, and nothing is ever unpickled.
"""

import json
import os
import pickletools
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.units import unit_named
from hawkesdask.readers.common.limits import check_ratio, check_unpacked

Arrays = dict[str, Any]

# Codecs that only transform bytes. Others, such as pickle, may run code from the file.
_PLAIN_CODECS = {
    *("blosc", "zstd", "zlib", "gzip", "bz2", "lzma", "lz4", "shuffle", "delta", "bitround"),
    *("crc32", "crc32c", "adler32", "fletcher32", "fixedscaleoffset", "quantize", "packbits"),
    *("bytes", "transpose", "sharding_indexed", "vlen-utf8", "vlen-bytes"),
}
#: Bytes, several times what an array that holds an empty dict takes.
_SMALL_PICKLE = 1024
_PICKLED = (
    "holds Python objects, which only unpickling could read, and that can run code; "
    "save plain arrays instead, such as one for each node in an .npz file"
)


def open_npy(path: Path) -> np.ndarray:
    """Map a .npy file."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        if "Python objects" in str(error):
            raise InputError(f"{path.name} {_PICKLED}") from None
        raise InputError(f"{path.name} is cut off or is not a NumPy array") from error
    if array.offset + array.nbytes < path.stat().st_size:
        raise InputError(f"{path.name} is damaged: it holds more data than its header says")
    return np.asarray(array)


def load_npz(path: Path) -> Arrays:
    """Load the plain arrays of an .npz file."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), "it")
        if (member := archive.testzip()) is not None:
            raise InputError(f"its array {member} is damaged")
    arrays: Arrays = {}
    with np.load(path, allow_pickle=False) as file:
        for name in file.files:
            try:
                arrays[name] = np.asarray(file[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                if not _is_empty_dict(file.zip.read(f"{name}.npy")):
                    arrays[name] = Unreadable(name)
    return arrays


def _is_empty_dict(content: bytes) -> bool:
    """Whether a pickled .npy holds just {}, by listing its instructions without running them."""
    if len(content) > _SMALL_PICKLE:
        return False
    steps = {step.name for step, _, _ in pickletools.genops(content.partition(b"\n")[2])}
    return "EMPTY_DICT" in steps and not steps & {"SETITEM", "SETITEMS"}


class Unreadable:
    """Stands for a pickled array, which is an error only if it is needed."""

    shape = (2,)
    ndim = 1
    dtype = np.dtype(object)

    def __init__(self, name: str) -> None:
        self.name = name

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, _: Any) -> Any:
        raise InputError(f"{self.name!r} {_PICKLED}")


class Transposed:
    """A matrix with its axes exchanged, read only when it is sliced."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self.ndim = len(matrix.shape)
        self.shape = matrix.shape[::-1]
        self.dtype = matrix.dtype
        chunks = getattr(matrix, "chunks", None)
        self.chunks = chunks and chunks[::-1]

    def __getitem__(self, key: Any) -> Any:
        key = slice(None) if key is Ellipsis else key
        keys = key if isinstance(key, tuple) else (key, *[slice(None)] * (self.ndim - 1))
        return self._matrix[keys[::-1]].T


class CellArray(list[Any]):
    """MATLAB's cells, column by column, with the shape of their `grid` less any axis of one."""

    def __init__(self, cells: Iterable[Any], shape: tuple[int, ...]) -> None:
        super().__init__(cells)
        self.grid = tuple(length for length in shape if length != 1)


@contextmanager
def open_hierarchy(path: Path) -> Iterator[Arrays]:
    """The arrays of a Zarr folder or an HDF5 file. Links to other files are not followed."""
    if path.is_dir():
        yield _zarr_arrays(path)
        return
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        yield dict(_hdf5_arrays(file, "", {file.id}))


def _hdf5_arrays(group: Any, path: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each dataset once. HDF5's own walk never returns from some damaged files."""
    import h5py

    for name in sorted(group):
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if item.id in seen:
            continue
        seen.add(item.id)
        if isinstance(item, h5py.Group):
            yield from _hdf5_arrays(item, f"{path}{name}/", seen)
        elif isinstance(item, h5py.Dataset) and item.shape is not None and not item.external:
            yield f"{path}{name}", item


def check_stored(array: Any, name: str, notes: list[str] | None = None) -> None:
    """Refuse a list of events that is mostly not there, or that lacks chunks.

    Zarr omits a chunk that holds nothing but the fill value. That can happen to labels, so for
    them pass `notes`, which then get a warning.
    """
    if hasattr(array, "nchunks_initialized"):
        check_ratio(array.nbytes, array.nbytes_stored(), name)
        # The last shard counts as full.
        missing = max(array.nchunks - array.nchunks_initialized, 0)
        if missing and notes is None and array.size > 1:
            raise InputError(f"chunks of {name} are missing; copy the whole folder again")
        if missing and notes is not None:
            notes.append(
                f"{missing} of the {array.nchunks} chunks of {name} are not stored and were read "
                f"as {array.fill_value}. If that is no node's label, copy the whole folder again."
            )
    elif hasattr(array, "id") and not array.is_virtual:
        check_ratio(array.nbytes, array.id.get_storage_size(), name)


def members(arrays: Arrays, group: str) -> Arrays:
    """The arrays directly in a group, by their own names."""
    split = ((name.rpartition("/"), array) for name, array in arrays.items())
    return {name: array for (parent, _, name), array in split if parent == group}


def stated_rate(array: Any) -> float | None:
    """The rate that an array holds, if that is one positive number."""
    if getattr(array, "dtype", np.dtype(object)).kind not in "iuf" or np.prod(array.shape) != 1:
        return None
    rate = float(whole(array, "the rate").item())
    return rate if 0 < rate < np.inf else None


def stated_unit(array: Any) -> str | None:
    """The unit of time that the attributes of an HDF5 or Zarr array name."""
    attributes = getattr(array, "attrs", {})
    for key in ("units", "unit", "Units", "Unit"):
        if key in attributes and np.size(attributes[key]) == 1:
            return unit_named(str(decoded(np.ravel(attributes[key]))[0]))
    return None


def zarr_attributes(group: Path) -> dict[str, Any]:
    if (group / "zarr.json").is_file():
        return dict(json.loads((group / "zarr.json").read_bytes()).get("attributes", {}))
    return (
        dict(json.loads((group / ".zattrs").read_bytes())) if (group / ".zattrs").is_file() else {}
    )


def whole(array: Any, name: str) -> np.ndarray:
    """Read all of an array, with bytes decoded as text."""
    check_unpacked(np.prod(array.shape, dtype=float) * array.dtype.itemsize, name)
    return decoded(np.asarray(array[...]))


def decoded(values: np.ndarray) -> np.ndarray:
    """The values in native byte order, with bytes as text."""
    if values.dtype.kind not in "SOT":
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    text = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.ravel()]
    return np.fromiter(text, object, len(text)).reshape(values.shape)


def _zarr_arrays(root: Path) -> Arrays:
    import zarr

    arrays: Arrays = {}
    for folder, subfolders, files in os.walk(root):
        subfolders.sort()
        marker = next((name for name in ("zarr.json", ".zarray") if name in files), None)
        metadata = json.loads(Path(folder, marker).read_bytes()) if marker else {}
        if "shape" not in metadata:
            continue
        subfolders.clear()
        name = Path(folder).relative_to(root).as_posix()
        name = root.stem if name == "." else name
        codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
        arrays[name] = Unreadable(name)
        if set(_codec_names(codecs)) <= _PLAIN_CODECS:
            try:
                version: Any = 3 if marker == "zarr.json" else 2
                with warnings.catch_warnings(action="ignore"):  # advice to whoever wrote it
                    arrays[name] = zarr.open_array(folder, mode="r", zarr_format=version)
            except (ValueError, TypeError):
                continue
    return arrays


def _codec_names(entry: Any) -> Iterator[str]:
    if isinstance(entry, list):
        for item in entry:
            yield from [item] if isinstance(item, str) else _codec_names(item)
    elif isinstance(entry, dict):
        yield from (
            str(entry[key]).removeprefix("numcodecs.") for key in {"id", "name"} & set(entry)
        )
        for value in entry.values():
            yield from _codec_names(value)
