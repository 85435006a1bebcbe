"""Arrays that let a stored result be grouped and filtered like one in memory, and stay unread.

xarray can neither group by a Dask array nor index with one. So what names or classifies a row is
read whole on first use, and a condition on the numbers is worked out when it is stated. The numbers
themselves stay in Dask.
"""

from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from hawkesdask.borrowed.dask_columns import as_column, columns_work
from hawkesdask.results.pair_index import ENDS, with_pair_index
from hawkesdask.results.variables import registry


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
            values = as_column(values) if columns_work() else values.compute()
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
