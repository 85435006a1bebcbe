"""Events from NumPy, MATLAB, HDF5 and Zarr files, by the names and shapes of their arrays."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.events.spool import BATCH
from hawkesdask.readers.columns import Long
from hawkesdask.readers.containers import (
    Arrays,
    Unreadable,
    check_stored,
    decoded,
    load_npz,
    open_hierarchy,
    open_npy,
)
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.matlab import open_matlab
from hawkesdask.readers.names import matching_columns, node_columns, split_unit, time_columns
from hawkesdask.readers.raster import raster_events
from hawkesdask.readers.table import Rows, Table, table_events, typed_table


def read_npy(path: Path, intake: Intake) -> Batches:
    yield from _events({path.stem: open_npy(path)}, intake)


def read_npz(path: Path, intake: Intake) -> Batches:
    arrays = load_npz(path)
    if {"format", "shape", "data"} <= set(arrays):
        from scipy.sparse import load_npz as load_sparse

        matrix = load_sparse(path).tocsr()
        matrix.check_format(full_check=True)
        arrays = {path.stem: matrix}
    yield from _events(arrays, intake)


def read_matlab(path: Path, intake: Intake) -> Batches:
    with open_matlab(path) as arrays:
        yield from _events(arrays, intake)


def read_hierarchy(path: Path, intake: Intake) -> Batches:
    with open_hierarchy(path) as arrays:
        yield from _events(arrays, intake)


def _events(arrays: Arrays, intake: Intake) -> Batches:
    options = intake.options
    if options.variable is not None:
        wanted = str(options.variable).strip("/")
        chosen = {n: a for n, a in arrays.items() if f"{n}/".startswith(f"{wanted}/")}
        if not chosen:
            raise InputError(f"it has no variable {wanted!r}; it has {some(list(arrays), 20)}")
        arrays = chosen
    arrays = {name: array for name, array in arrays.items() if not isinstance(array, str)}
    cells = [name for name, array in arrays.items() if _is_cell_of_times(array)]
    raster = _asks_for_raster(intake)
    grids = [name for name, array in arrays.items() if _is_table(array)]
    if raster and not grids:
        grids = [name for name, array in arrays.items() if getattr(array, "ndim", 0) == 2]
    lists = {name: array for name, array in arrays.items() if name not in grids}

    if len(grids) == 1 and (raster or len(arrays) == 1):
        return _grid_events(arrays[grids[0]], intake)
    if raster:
        raise InputError(f"pass the raster among its arrays {some(list(arrays), 20)} as variable=")
    time = None if options.layout == "wide" else _named(lists, options.time, "time")
    node = None if options.layout == "wide" else _named(lists, options.node, "node")
    time = time or (cells[0] if len(cells) == 1 else None)
    if time in cells and time is not None:
        return _cell_events(arrays[time], arrays.get(node or ""), _unit(time), intake)
    if time is not None and node is not None:
        times, labels = _flat(arrays[time], time), _flat(arrays[node], node, intake.notes)
        table = _vector_table({time: times, node: labels})
        table.names = [name.rpartition("/")[2] for name in table.names]
        return table_events(table, intake, Long(0, [1]))
    if len(grids) == 1 and not cells and options.layout != "wide":
        return _grid_events(arrays[grids[0]], intake)
    if lists and not grids and not cells and node is None and (time is None or len(lists) == 1):
        return _train_events(lists, intake)
    raise _unsettled(arrays)


def _asks_for_raster(intake: Intake) -> bool:
    return intake.raster or intake.options.threshold is not None or intake.options.transpose


def _unsettled(arrays: Arrays) -> InputError:
    return InputError(
        f"cannot tell which of its arrays ({some(list(arrays), 20)}) hold the events; pass time= "
        "and node=, variable= for one matrix or cell array, or layout='wide' if each array holds "
        "one node's times"
    )


def _is_table(array: Any) -> bool:
    """Whether an array is a matrix, or has named fields."""
    if isinstance(array, list):
        return False
    return array.dtype.names is not None or (array.ndim == 2 and min(array.shape) > 1)


def _is_cell_of_times(array: Any) -> bool:
    if not isinstance(array, list):
        return False
    numeric = all(getattr(item, "dtype", np.dtype(object)).kind in "iuf" for item in array)
    return numeric and any(np.prod(item.shape) != 1 for item in array)


def _unit(name: str) -> str | None:
    return split_unit(name.rpartition("/")[2])[1]


def _named(arrays: Arrays, wanted: Any, option: str) -> str | None:
    """The array that the option names or, without it, the one whose name fits."""
    paths = list(arrays)
    names = [path.rpartition("/")[2] for path in paths]
    if wanted is None:
        found = time_columns(names) if option == "time" else node_columns(names)
    else:
        found = matching_columns(paths, wanted) or matching_columns(names, wanted)
    if len(found) > 1 or (wanted is not None and not found):
        choices = some([paths[index] for index in found] or paths, 20)
        raise InputError(f"pass one of its arrays {choices} as {option}=")
    return paths[found[0]] if found else None


class _Flat:
    """A row or column vector as a flat one, read only when it is sliced."""

    ndim = 1

    def __init__(self, array: Any) -> None:
        self._array, self._axis = array, int(np.argmax(array.shape))

    def __len__(self) -> int:
        return int(np.prod(self._array.shape))

    def __getitem__(self, part: slice) -> np.ndarray:
        key = tuple(part if axis == self._axis else slice(None) for axis in range(self._array.ndim))
        return decoded(np.asarray(self._array[key])).ravel()


def _flat(array: Any, name: str, notes: list[str] | None = None) -> Any:
    if isinstance(array, Unreadable):
        array[:]
    if isinstance(array, list):
        return np.array([v if isinstance(v, str) else np.asarray(v[...]).item() for v in array])
    if array.ndim == 0:
        return np.reshape(array[...], 1)
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but its shape is {array.shape}")
    check_stored(array, name, notes)
    return _Flat(array)


def _vector_table(vectors: Arrays, has_header: bool = True) -> Table:
    lengths = {len(vector) for vector in vectors.values()}
    if len(lengths) != 1:
        sizes = " and ".join(f"{name} has {len(vector):,}" for name, vector in vectors.items())
        raise InputError(f"there must be one label for each time, but {sizes}")
    size, columns = lengths.pop(), list(vectors.values())

    def rows(wanted: list[int]) -> Iterator[Rows]:
        for start in range(0, size, BATCH):
            cells = [decoded(np.asarray(columns[i][start : start + BATCH])) for i in wanted]
            yield Rows(start + 1 + np.arange(len(cells[0])), list(map(pa.array, cells)))

    return typed_table(list(vectors), rows, has_header)


class _Column:
    """One column of a matrix, or one field of a record array."""

    def __init__(self, array: Any, key: int | str) -> None:
        self._array, self._key = array, key

    def __len__(self) -> int:
        return int(self._array.shape[0])

    def __getitem__(self, part: slice) -> Any:
        key = self._key
        return self._array[part][key] if isinstance(key, str) else self._array[part, key]


def _grid_events(array: Any, intake: Intake) -> Batches:
    options = intake.options
    if array.dtype.names is not None:
        fields = [name for name in array.dtype.names if array.dtype[name].ndim == 0]
        return table_events(_vector_table({name: _Column(array, name) for name in fields}), intake)
    stated = any(value is not None for value in (options.time, options.node, options.layout))
    raster = _asks_for_raster(intake) or hasattr(array, "tocsr")
    if raster or not (stated or array.shape[1] == 2):
        return raster_events(array, intake)
    columns = {str(column): _Column(array, column) for column in range(array.shape[1])}
    return table_events(_vector_table(columns, has_header=False), intake)


def _cell_events(cells: list[Any], labels: Any, unit: str | None, intake: Intake) -> Batches:
    names = range(len(cells)) if labels is None else _flat(labels, "the labels")[:].tolist()
    if len(names) != len(cells):
        raise InputError(f"there are {len(cells):,} cells of times but {len(names):,} labels")
    intake.keep_order = True
    for name, code, cell in zip(names, intake.declare(names), cells, strict=True):
        yield from intake.train(name, code, _flat(cell, f"the cell of node {name!r}"), unit)


def _train_events(arrays: Arrays, intake: Intake) -> Batches:
    """One array to a node. Without layout='wide', only arrays of rising numbers count as that."""
    names = {path: path.rpartition("/")[2] for path in arrays}
    if len(set(names.values())) < len(names):
        names = {path: path for path in arrays}
    trains = {names[path]: _flat(array, path) for path, array in arrays.items()}
    if intake.options.layout != "wide":
        # A lone number is a setting, unless it is named like the trains: unit7 beside unit3.
        kinds = {re.sub(r"\d", "", name) for name, train in trains.items() if len(train) != 1}
        settings = [name for name in trains if re.sub(r"\d", "", name) not in kinds]
        trains = {name: train for name, train in trains.items() if name not in settings}
        starts = [train[:1000] for train in trains.values()]
        whole = {bool((s % 1 == 0).all()) for s in starts if len(s) and s.dtype.kind in "iuf"}
        # Whole numbers beside as many fractional ones are more likely labels than times.
        paired = len(whole) > 1 and len({len(train) for train in trains.values()}) == 1
        if (
            not trains
            or paired
            or any(s.dtype.kind not in "iuf" or (s[1:] < s[:-1]).any() for s in starts)
        ):
            raise _unsettled(arrays)
        if settings:
            intake.notes.append(
                f"Did not read the single numbers {some(settings)}. If they are nodes with one "
                "event, pass layout='wide'."
            )
    intake.textual = intake.keep_order = True
    for (name, train), code in zip(trains.items(), intake.declare(list(trains)), strict=True):
        yield from intake.train(name, code, train)
