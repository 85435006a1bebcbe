"""Dask arrays that xarray can filter by. It cannot index with a Dask array of truths."""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hawkesdask.borrowed.alike import CountsAsBase, holds


class _StoredColumn(da.Array, metaclass=CountsAsBase):
    """A Dask array of one dimension. Arithmetic on it is lazy, and a condition on it is not."""

    __slots__ = ()

    def __reduce__(self) -> Any:
        return _StoredColumn, super().__reduce__()[1]

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        try:
            return as_column(super().__array_function__(function, types, arguments, options))
        except NotImplementedError:  # such as a median over all the chunks
            held, held_options = dask.compute(arguments, options)
            return function(*held, **held_options)


def as_column(values: Any) -> Any:
    """A `_StoredColumn` for numbers along one dimension, and a NumPy mask for truths along one."""
    if not isinstance(values, da.Array) or values.ndim != 1:
        return values
    if values.dtype == bool:
        return values.compute()
    meta = np.empty(0, values.dtype)
    return _StoredColumn(values.__dask_graph__(), values.name, values.chunks, meta=meta)


def _giving_columns(step: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(step)(lambda *arguments, **options: as_column(step(*arguments, **options)))


for _name, _step in vars(da.Array).items():
    _is_public = not _name.startswith("_") or _name.endswith("__")
    if inspect.isfunction(_step) and _is_public and _name not in vars(_StoredColumn):
        setattr(_StoredColumn, _name, _giving_columns(_step))


@cache
def columns_work() -> bool:
    """If not, columns must be read into memory."""

    def trial() -> bool:
        plain = da.arange(3.0, chunks=2)
        both = xr.Dataset({"a": ("x", as_column(plain)), "b": ("x", plain)})
        kept = (both * 2).isel(x=[2]).compute(scheduler="synchronous")
        is_column = isinstance((both["a"] * 2).data, _StoredColumn)
        return is_column and kept["a"].item() == kept["b"].item() == 4

    return holds(trial)
