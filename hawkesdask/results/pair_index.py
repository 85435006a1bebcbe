"""The index along `edge`, by which xarray matches the rows of two results pair by pair.

The coordinate `edge` names each pair as text, such as ``"a->b"``, so a saved copy aligns in plain
xarray too. `source` and `target` stay ordinary coordinates: xarray leaves indexed ones out of
`to_dataframe`, and cannot save a MultiIndex. Text for millions of rows is slow and large, so
`PairIndex` works on integers and spells out only the names that are asked for.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing
from xarray.indexes import PandasIndex

from hawkesdask.borrowed.alike import CountsAsBase, holds
from hawkesdask.results.pairs import Pairs, pair_keys, pair_labels

ENDS = ("source", "target")
EDGE_ATTRS = {"long_name": "The pair, as source->target"}


def with_pair_index(result: xr.Dataset) -> xr.Dataset:
    """The result with its rows indexed by pair. It leaves Dask arrays unread.

    A `source` or `target` in Dask becomes an array that is read whole on first use, since xarray
    cannot group by a Dask array. Where an outer join left holes in them, they are filled.
    """
    pairs = pairs_of(result)
    if pairs is None:
        return result
    return (_with_lazy_index if _lazy_index_works() else _with_text_index)(result, pairs)


@cache
def _lazy_index_works() -> bool:
    def trial() -> bool:
        pairs, bare = Pairs.of(np.arange(2), np.arange(2)), xr.Dataset({"x": ("edge", [1, 2])})
        lazy, text = _with_lazy_index(bare, pairs).copy(), _with_text_index(bare, pairs)
        sums = (lazy["x"] + other["x"][::-1] for other in (lazy, text))
        return all(each.sel(edge="1->1").item() == 4 for each in sums)

    return holds(trial)


def _with_text_index(result: xr.Dataset, pairs: Pairs) -> xr.Dataset:
    """With xarray's own index, which reads and spells out every pair now."""
    ends = {
        end: ("edge", pairs.ends(end), result[end].attrs if end in result.variables else {})
        for end in ENDS
    }
    bare = result.drop_vars(["edge", *ENDS], errors="ignore")
    return bare.assign_coords({**ends, "edge": ("edge", pairs.labels(), EDGE_ATTRS)})


def _with_lazy_index(result: xr.Dataset, pairs: Pairs) -> xr.Dataset:
    ends = {
        end: _lazy_variable(pairs, end, result[end].attrs if end in result.variables else {})
        for end in ENDS
        if not _is_whole(result, end) or result.variables[end].chunks is not None
    }
    bare = result.drop_vars(["edge", *ends], errors="ignore").assign_coords(ends)
    return bare.set_coords(ENDS).assign_coords(xr.Coordinates.from_xindex(PairIndex(pairs)))


def pairs_of(result: xr.Dataset) -> Pairs | None:
    """The pair of each row, or None if the result has no such rows."""
    if all(_is_whole(result, end) for end in ENDS):
        return Pairs.of(*(result.variables[end].data for end in ENDS))
    index = result.xindexes.get("edge")
    return index.pairs if isinstance(index, PairIndex) else None


def _is_whole(result: xr.Dataset, end: str) -> bool:
    """Whether the coordinate names this end of every row, as it may not after an outer join."""
    column = result.variables.get(end)
    if column is None or column.dims != ("edge",):
        return False
    # Without an index, nothing can have been joined by pair.
    return "edge" not in result.xindexes or not pd.isna(column.values).any()


class _LazyLabels(BackendArray):
    """The "source", "target" or "edge" labels of some pairs, made when they are read."""

    def __init__(self, pairs: Pairs, name: str) -> None:
        self._pairs = pairs
        self._name = name
        self.shape = (len(pairs),)
        self.dtype = pairs.columns[name].dtype if name in ENDS else np.dtype(object)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any]) -> np.ndarray:
        (rows,) = key
        pairs = self._pairs.take(rows if isinstance(rows, slice) else np.atleast_1d(rows))
        labels = pairs.ends(self._name) if self._name in ENDS else pairs.labels()
        return labels.reshape(()) if isinstance(rows, int | np.integer) else labels


def _lazy_variable(pairs: Pairs, name: str, attrs: Mapping[Any, Any]) -> xr.Variable:
    return xr.Variable("edge", indexing.LazilyIndexedArray(_LazyLabels(pairs, name)), dict(attrs))


class PairIndex(PandasIndex, metaclass=CountsAsBase):
    """xarray's usual index over the names of pairs, which two of them match without any text."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs
        self.dim = "edge"
        self.coord_dtype = np.dtype(object)

    @cached_property
    def index(self) -> pd.Index:  # type: ignore[override]
        """The names of all the pairs."""
        return pd.Index(self.pairs.labels(), dtype=object, name="edge")

    def _as_text(self) -> PandasIndex:
        return PandasIndex(self.index, self.dim, self.coord_dtype)

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> Any:
        attrs = variables["edge"].attrs if variables and "edge" in variables else EDGE_ATTRS
        return {"edge": _lazy_variable(self.pairs, "edge", attrs)}

    def isel(self, indexers: Mapping[Any, Any]) -> Any:
        rows = indexers["edge"]
        if isinstance(rows, xr.Variable):
            if rows.dims != ("edge",):
                return None
            rows = rows.values
        if not isinstance(rows, slice):
            rows = np.asarray(rows)
            if rows.ndim != 1:
                return None
            rows = rows if rows.dtype == bool else rows.astype(np.intp)
        return PairIndex(self.pairs.take(rows))

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        """By name, by a tuple (source, target), or by position as along any bare dimension."""
        wanted = labels["edge"]
        if isinstance(wanted, tuple) and len(wanted) == len(ENDS):
            wanted = pair_labels(wanted[:1], wanted[1:])[0]
        elif isinstance(wanted, list) and wanted and isinstance(wanted[0], tuple):
            wanted = pair_labels(*zip(*wanted, strict=True))
        elif _is_positional(wanted):
            return xr.IndexSelResult({"edge": wanted})
        return self._as_text().sel({"edge": wanted}, method, tolerance)

    def equals(self, other: Any, *, exclude: frozenset[Hashable] | None = None) -> bool:
        if not isinstance(other, PairIndex):
            return self._as_text().equals(other)
        if len(self.pairs) != len(other.pairs):
            return False
        if self.pairs.is_view_of(other.pairs):
            return True
        own, others = pair_keys(self.pairs, other.pairs)
        return own.equals(others)

    def join(self, other: Any, how: str = "inner") -> Any:
        if not isinstance(other, PairIndex):
            return self._as_text().join(other, how)
        own, others = pair_keys(self.pairs, other.pairs)
        if how == "inner":
            return PairIndex(self.pairs.take(own.isin(others)))
        added = other.pairs.take(~others.isin(own))
        return PairIndex(Pairs.joined([self.pairs, added]))

    def reindex_like(self, other: Any, method: Any = None, tolerance: Any = None) -> Any:
        if not isinstance(other, PairIndex):
            return self._as_text().reindex_like(other, method, tolerance)
        own, others = pair_keys(self.pairs, other.pairs)
        if not own.is_unique:
            raise ValueError(
                "Cannot match rows by pair, because a pair has several rows. "
                "Join results along a new dimension, as hd.stack does, not along 'edge'."
            )
        return {"edge": own.get_indexer(others)}

    @classmethod
    def concat(
        cls, indexes: Sequence[Any], dim: Hashable, positions: Iterable[Any] | None = None
    ) -> Any:
        if not all(isinstance(each, PairIndex) for each in indexes):
            return PandasIndex.concat(indexes, dim, positions)
        pairs = Pairs.joined([each.pairs for each in indexes])
        if positions is not None:
            pairs = pairs.take(np.argsort(np.concatenate([list(each) for each in positions])))
        return cls(pairs)

    def roll(self, shifts: Mapping[Any, int]) -> Any:
        return self.isel({"edge": np.roll(np.arange(len(self.pairs)), shifts["edge"])})

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> Any:
        if "edge" in name_dict or "edge" in dims_dict:
            return self._as_text().rename(name_dict, dims_dict)
        return self

    def _replace(self, index: Any, dim: Any = None, coord_dtype: Any = None) -> Any:
        return PandasIndex(index, dim or self.dim, coord_dtype or self.coord_dtype)

    def _copy(self, deep: bool = True, memo: dict[int, Any] | None = None) -> Any:
        return PairIndex(self.pairs)

    def __reduce__(self) -> Any:
        return PairIndex, (self.pairs,)

    def __repr__(self) -> str:
        return f"PairIndex({len(self.pairs):,} pairs)"

    def _repr_inline_(self, max_width: int) -> str:
        return repr(self)


def _is_positional(wanted: Any) -> bool:
    if isinstance(wanted, slice):
        return not isinstance(wanted.start, str) and not isinstance(wanted.stop, str)
    return np.asarray(wanted).dtype.kind in "biu"
