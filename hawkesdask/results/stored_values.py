"""Arrays that let a stored result be grouped and filtered like one in memory, and stay unread.

xarray can neither group by a Dask array nor index with one. So what names or classifies a row is
read whole on first use, and a condition on the numbers is worked out when it is stated. The numbers
themselves stay in Dask.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from hawkesdask.results.pair_index import ENDS, with_pair_index
from hawkesdask.results.variables import registry

# The ways in which one column becomes another, or a condition.
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_OTHER_STEPS = ("abs", "neg", "getitem", "array_ufunc", "array_function")


def queryable(opened: xr.Dataset) -> xr.Dataset:
    """A result that xarray opened with Dask, made fit for `groupby`, `where` and `isel`."""
    columns = {}
    for name, variable in opened.variables.items():
        if variable.chunks is None and variable.dtype.kind != "T":
            continue
        values = variable.data
        # Text as in a result held in memory: pandas and netCDF do not take NumPy's StringDType.
        values = values.astype(object) if values.dtype.kind == "T" else values
        is_measured = values.dtype.kind == "f" and name in registry() and name not in opened.coords
        if values.ndim == 1 and is_measured:
            values = _as_column(values)
        elif values.ndim <= 1 and variable.chunks is not None and name not in ENDS:
            unread: Any = indexing.LazilyIndexedArray(_ReadOnce(values))
            values = indexing.CopyOnWriteArray(unread)
        encoding = {} if variable.dtype.kind == "T" else variable.encoding
        columns[name] = xr.Variable(variable.dims, values, variable.attrs, encoding)
    return with_pair_index(opened.assign(columns))


class _ReadOnce(BackendArray):
    """An array that xarray does not take for Dask's, which is read whole when first needed."""

    def __init__(self, values: da.Array) -> None:
        self._unread = values
        self.shape = values.shape
        self.dtype = values.dtype

    @cached_property
    def _values(self) -> np.ndarray:
        # In this process, because a task of a cluster may be the one that asks.
        values = self._unread.compute(scheduler="synchronous")
        # Some versions of xarray declare text as objects, yet read it as StringDType.
        return np.asarray(values, self.dtype)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        return self._values[(*key, ...)].copy()


class _CountsAsDask(type):
    """xarray computes arrays together only if their types are equal."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is da.Array

    def __hash__(cls) -> int:
        return hash(da.Array)


class _StoredColumn(da.Array, metaclass=_CountsAsDask):
    """A Dask array of one dimension. Arithmetic on it is lazy, and a condition on it is not."""

    __slots__ = ()

    def __reduce__(self) -> Any:
        return _StoredColumn, super().__reduce__()[1]


def _as_column(values: Any) -> Any:
    """A `_StoredColumn` for numbers along one dimension, and a NumPy mask for truths along one."""
    if not isinstance(values, da.Array) or values.ndim != 1:
        return values
    if values.dtype == bool:
        return values.compute()
    return _StoredColumn(values.dask, values.name, values.chunks, meta=values._meta)


def _giving_columns(step: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **options: _as_column(step(*arguments, **options))


for _name in (
    *(f"__{each}__" for each in (*_COMPARISONS, *_ARITHMETIC, *_OTHER_STEPS)),
    *(f"__r{each}__" for each in _ARITHMETIC),
    "astype",
    "copy",
    "__deepcopy__",
):
    setattr(_StoredColumn, _name, _giving_columns(getattr(da.Array, _name)))
