"""Stored vectors and matrices as tables, read only when they are sliced."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hawkesdask.errors import InputError
from hawkesdask.events.spool import BATCH
from hawkesdask.readers.common.containers import Arrays, Unreadable, check_stored, decoded
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.tables.table import RowBatch, SourceTable, typed_table


class FlatVector:
    """A row or column vector as a flat one, read only when it is sliced."""

    ndim = 1

    def __init__(self, array: Any) -> None:
        self._array = array
        self._axis = int(np.argmax(array.shape))

    def __len__(self) -> int:
        return int(np.prod(self._array.shape))

    def __getitem__(self, part: slice) -> np.ndarray:
        key = tuple(part if axis == self._axis else slice(None) for axis in range(self._array.ndim))
        return decoded(np.asarray(self._array[key])).ravel()


def flat(array: Any, name: str, notes: list[str] | None = None) -> Any:
    """Any vector or cell array as a flat one. `notes` is as for `check_stored`."""
    if isinstance(array, Unreadable):
        array[:]
    if isinstance(array, list):
        return np.array([v if isinstance(v, str) else np.asarray(v[...]).item() for v in array])
    if array.ndim == 0:
        return np.reshape(array[...], 1)
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but its shape is {array.shape}")
    check_stored(array, name, notes)
    return FlatVector(array)


def vector_table(vectors: Arrays, has_header: bool = True) -> SourceTable:
    lengths = {len(vector) for vector in vectors.values()}
    if len(lengths) != 1:
        sizes = " and ".join(f"{name} has {len(vector):,}" for name, vector in vectors.items())
        raise InputError(f"there must be one label for each time, but {sizes}")
    size = lengths.pop()
    columns = list(vectors.values())

    def rows(wanted: list[int]) -> Iterator[RowBatch]:
        for start in range(0, size, BATCH):
            cells = [decoded(np.asarray(columns[i][start : start + BATCH])) for i in wanted]
            yield RowBatch(start + 1 + np.arange(len(cells[0])), list(map(pa.array, cells)))

    return typed_table(list(vectors), rows, has_header)


class _MatrixColumn:
    """One column of a matrix, or one field of a record array."""

    def __init__(self, array: Any, key: int | str) -> None:
        self._array = array
        self._key = key

    def __len__(self) -> int:
        return int(self._array.shape[0])

    def __getitem__(self, part: slice) -> Any:
        key = self._key
        return self._array[part][key] if isinstance(key, str) else self._array[part, key]


def matrix_table(array: Any) -> SourceTable:
    """The columns of a matrix, or the plain fields of a record array."""
    if array.dtype.names is not None:
        fields = [name for name in array.dtype.names if array.dtype[name].ndim == 0]
        return vector_table({name: _MatrixColumn(array, name) for name in fields})
    columns = {str(column): _MatrixColumn(array, column) for column in range(array.shape[1])}
    return vector_table(columns, has_header=False)


def paired_events(
    times: Any,
    labels: Any,
    intake: Intake,
    unit: str | None,
    rate: float | None = None,
    scopes: dict[str, str] | None = None,
) -> Batches:
    """Events from a vector of times and one of labels, whose nodes all lie in `scopes`."""
    if len(times) != len(labels):
        raise InputError(f"it has {len(times):,} times but {len(labels):,} labels for them")
    for start in range(0, len(times), BATCH):
        part = slice(start, start + BATCH)
        seconds = intake.seconds(times[part], unit, rate)
        firsts = np.zeros(len(seconds), np.int8)
        within = {
            name: pd.Categorical.from_codes(firsts, [value])
            for name, value in (scopes or {}).items()
        }
        yield intake.checked(
            seconds,
            intake.encode(labels[part], within),
            lambda index, start=start: f"event {start + index}",  # type: ignore[misc]
        )
