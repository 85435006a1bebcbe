"""MATLAB files as a mapping from path to array, with a list of arrays for each cell array."""

import inspect
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.readers.common import limits
from hawkesdask.readers.common.containers import (
    Arrays,
    CellArray,
    Transposed,
    open_hierarchy,
    whole,
)

_MATRIX = 14
_COMPRESSED = 15
#: The classes of text, sparse matrices and numbers, which hold no arrays inside them.
_PLAIN_CLASSES = range(4, 16)
_SPARSE_CLASS = 5
_COMPLEX_FLAG = 0x800
_DAMAGED = "it is cut off or damaged; copy or save it again"
#: Stands for a function handle, a table or another object. Like any text, it holds no events.
_OBJECT = "an object"
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


@contextmanager
def open_matlab(path: Path) -> Iterator[Arrays]:
    """The variables of a version 5 or 7.3 file. A struct's fields are named struct/field."""
    import h5py

    if h5py.is_hdf5(path):
        with open_hierarchy(path) as found:
            yield _hdf5_variables(found)
        return
    from scipy.io import loadmat

    limits.check_unpacked(path.stat().st_size, "it")
    content = path.read_bytes()
    _check_elements(memoryview(content)[128:], "<" if content[126:128] == b"IM" else ">")
    arrays: Arrays = {}
    # SciPy before 1.15 lacks the option, and from 1.18 on warns if it is not given.
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}
    for name, value in loadmat(path, **options).items():
        if not name.startswith("__"):
            arrays |= _flatten(name, value)
    yield arrays


def _check_elements(content: memoryview, order: str, budget: list[int] | None = None) -> list[int]:
    """The types of the tagged elements, checked because SciPy trusts them and their sizes."""
    kinds = []
    budget = budget or [0]
    place = 0
    while place + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, place)
        body = content[place + 8 : place + 8 + size]
        if kind >> 16:  # a small element, with its data inside the tag
            kind = kind & 0xFFFF
            size = 0
            body = body[:0]
        if len(body) < size or kind not in {_MATRIX, _COMPRESSED, *_NUMERIC_TYPES}:
            raise InputError(_DAMAGED)
        kinds.append(kind)
        if kind == _COMPRESSED:
            inner = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1]
            budget[0] += inner
            limits.check_unpacked(budget[0], "it")
            unpacked = zlib.decompressobj().decompress(body, inner + 16)
            _check_elements(memoryview(unpacked), order, budget)
        elif kind == _MATRIX:
            _check_parts(body, _check_elements(body, order, budget), order)
        place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    return kinds


def _check_parts(matrix: memoryview, kinds: list[int], order: str) -> None:
    """An array of numbers must have the parts that its flags promise, or SciPy reads past it."""
    if not kinds:
        return
    if len(matrix) < 16:
        raise InputError(_DAMAGED)
    flags = struct.unpack_from(f"{order}I", matrix, 8)[0]
    if flags & 0xFF in _PLAIN_CLASSES:
        # The flags, the shape, the name and the values; two of indices; the imaginary values.
        needed = 4 + 2 * (flags & 0xFF == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
        if len(kinds) < needed or not set(kinds) <= _NUMERIC_TYPES:
            raise InputError(_DAMAGED)


def _flatten(name: str, value: Any) -> Arrays:
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabFunction | matlab.MatlabOpaque):
        return {name: _OBJECT}
    if hasattr(value, "tocsr"):
        return {name: _checked(value)}
    if value.dtype.names is None:
        cell = value.dtype == object
        if value.dtype.kind == "U":  # the rows of a char matrix are padded with spaces
            value = np.char.rstrip(value)
        return {name: CellArray(map(_cell, value.ravel(order="F")), value.shape) if cell else value}
    arrays: Arrays = {}
    for field in value.dtype.names:
        entries = value[field]
        arrays |= _flatten(f"{name}/{field}", entries.item() if entries.size == 1 else entries)
    return arrays


def _cell(item: Any) -> Any:
    item = np.asarray(item)
    return str(item.item()) if item.dtype.kind == "U" and item.size == 1 else item


def _checked(matrix: Any) -> Any:
    """SciPy's loops trust the indices of a sparse matrix."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix.tocsr()


def _hdf5_variables(datasets: Arrays) -> Arrays:
    """A sparse matrix and a function handle are each a group of several datasets."""
    variables: Arrays = {}
    for name, item in datasets.items():
        if name.startswith("#"):
            continue
        group = item.parent
        parent = name.rpartition("/")[0]
        if "MATLAB_sparse" in group.attrs:
            if parent not in variables:
                variables[parent] = _sparse(group)
        elif "MATLAB_object_decode" in item.attrs or _is_inside_an_object(group):
            variables[name] = _OBJECT
        else:
            variables[name] = _from_hdf5(item)
    return variables


def _is_inside_an_object(group: Any) -> bool:
    if group.name == "/":
        return False
    is_object = group.attrs.get("MATLAB_class") == b"function_handle"
    return is_object or "MATLAB_object_decode" in group.attrs or _is_inside_an_object(group.parent)


def _sparse(group: Any) -> Any:
    """Compressed columns. The attribute is the number of rows, and no entries means no `data`."""
    from scipy.sparse import csc_array

    starts = whole(group["jc"], "jc").ravel().astype(np.int64)
    values, rows = (
        whole(group[name], name).ravel() if name in group else np.empty(0)
        for name in ("data", "ir")
    )
    shape = (int(np.asarray(group.attrs["MATLAB_sparse"]).item()), len(starts) - 1)
    limits.check_unpacked(8 * shape[0], group.name)
    return _checked(csc_array((values, rows.astype(np.int64), starts), shape))


def _from_hdf5(item: Any) -> Any:
    import h5py

    if item.attrs.get("MATLAB_empty", 0):
        return np.empty(0)
    if item.attrs.get("MATLAB_class") == b"char":
        return "".join(map(chr, whole(item, item.name).ravel()))
    if h5py.check_ref_dtype(item.dtype):
        targets = (item.file[reference] for reference in whole(item, item.name).ravel())
        cells = (_from_hdf5(t) if isinstance(t, h5py.Dataset) else None for t in targets)
        return CellArray(cells, item.shape[::-1])
    return Transposed(item) if item.ndim > 1 else item
