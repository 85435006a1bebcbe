"""Choosing the nodes and edges of a result, reading no more of a stored one than is needed."""

import weakref
from collections.abc import Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import positions_of
from hawkesdask.numerics.arrays import Flags, Ints

# A label, a list or slice of labels, {node column: values}, a mask of the nodes, or None for all.
Nodes = Any

# The node labels and the positions that lazy columns of text were decoded to, by the column's id.
_decoded: dict[int, tuple[pd.Index, Ints]] = {}


def node_labels(result: xr.Dataset) -> pd.Index:
    """The labels of a result's nodes, by position."""
    if "node" not in result.indexes:
        raise InputError(
            "This dataset has no `node` dimension. Give the whole result of a hawkesdask method, "
            "and select from it with .hawkes.sel()."
        )
    return result.indexes["node"]


def variables_along(result: xr.Dataset, dim: str) -> list[str]:
    """The names of the variables that have this dimension and no other."""
    return [str(name) for name, each in result.variables.items() if each.dims == (dim,) != (name,)]


def variable(result: xr.Dataset, name: str, dim: str) -> xr.Variable:
    """A variable along `dim` alone, or an error that lists those that there are."""
    known = variables_along(result, dim)
    if name not in known:
        has = f"It has {', '.join(known)}." if known else f"It has no {dim} variables at all."
        raise InputError(f"This result has no {dim} variable {name!r}. {has}")
    return result.variables[name]


def take(values: xr.Variable, mask: Flags | None) -> np.ndarray:
    """The rows of a variable where `mask` holds, or all. A lazy one is cut chunk by chunk."""
    if mask is None:
        return values.values
    if values.chunks is None:
        return values.values[mask]
    if not mask.any():
        return np.empty((0, *values.shape[1:]), values.dtype)
    data = values.data.rechunk(dict.fromkeys(range(1, values.ndim), -1))
    masks = np.split(mask, np.cumsum(data.chunks[0])[:-1])
    cut = [
        data.blocks[index][da.from_array(part, chunks=-1, name=False)]
        for index, part in enumerate(masks)
        if part.any()
    ]
    return np.concatenate(dask.compute(*cut))


def end_positions(result: xr.Dataset, end: str, mask: Flags | None = None) -> Ints:
    """The position among the nodes of each edge's "source" or "target"."""
    ends, labels = variable(result, end, "edge"), node_labels(result)
    if ends.chunks is None or ends.dtype.kind in "iu":
        return _positions(labels, *pd.factorize(take(ends, mask)))
    # Decoding stored text is most of the cost of a query, so it is done once for each column.
    column = ends.data
    if id(column) not in _decoded or not _decoded[id(column)][0].equals(labels):
        chunks = dask.compute(*map(dask.delayed(pd.factorize), column.to_delayed()))
        decoded = [_positions(labels, *chunk).astype(np.int32) for chunk in chunks]
        _decoded[id(column)] = labels, np.concatenate(decoded)
        weakref.finalize(column, _decoded.pop, id(column), None)
    return _decoded[id(column)][1][slice(None) if mask is None else mask].astype(np.intp)


def _positions(labels: pd.Index, codes: Ints, distinct: np.ndarray) -> Ints:
    positions = labels.get_indexer(distinct)
    if (positions < 0).any():
        raise InputError(
            f"The node {distinct[positions < 0].tolist()[0]!r} of an edge is not among the "
            "result's nodes. Select with .hawkes.sel(), which keeps nodes and edges in step."
        )
    return positions[codes]


def node_mask(result: xr.Dataset, nodes: Nodes) -> Flags:
    """Which nodes a selection names."""
    labels = node_labels(result)
    if nodes is None:
        return np.ones(len(labels), dtype=bool)
    if isinstance(nodes, Mapping):
        masks = [_column_mask(result, column, wanted) for column, wanted in nodes.items()]
        return np.all([np.ones(len(labels), dtype=bool), *masks], axis=0)
    if isinstance(nodes, xr.DataArray):
        nodes = nodes.to_series() if nodes.dims == ("node",) else np.atleast_1d(nodes.values)
    return np.isin(np.arange(len(labels)), positions_of(labels, nodes))


def found_mask(result: xr.Dataset, fdr: float | None = None) -> Flags:
    """The rows that count as edges: the significant ones, or if untested, those with a weight."""
    if fdr is not None:
        if not (isinstance(fdr, float) and 0 < fdr < 1):
            raise InputError(f"fdr must lie strictly between 0 and 1, not {fdr!r}.")
        return variable(result, "qvalue", "edge").values <= fdr
    for verdict in ("significant", "stable"):
        if verdict in variables_along(result, "edge"):
            return result[verdict].values.astype(bool)
    if "coefficient" in result:
        return (abs(result["coefficient"]) > 0).any("component").values
    if "weight" in result:
        return np.abs(result["weight"].values) > 0
    return np.ones(variable(result, "source", "edge").size, dtype=bool)


class EdgeSelection:
    """Some rows of a result: their `mask`, and the positions of their `sources` and `targets`."""

    def __init__(
        self,
        result: xr.Dataset,
        *,
        source: Nodes = None,
        target: Nodes = None,
        significant_only: bool = True,
        self_edges: bool = False,
        fdr: float | None = None,
    ) -> None:
        self.result, self.labels = result, node_labels(result)
        self.source_nodes, self.target_nodes = node_mask(result, source), node_mask(result, target)
        if significant_only or fdr is not None:
            self.mask = found_mask(result, fdr)
        else:
            self.mask = np.ones(variable(result, "source", "edge").size, dtype=bool)
        sources, targets = (end_positions(result, end, self.mask) for end in ("source", "target"))
        keep = self.source_nodes[sources] & self.target_nodes[targets]
        if not self_edges:
            keep &= sources != targets
        self.mask[self.mask.copy()] = keep
        self.sources, self.targets = sources[keep], targets[keep]

    def __len__(self) -> int:
        return len(self.sources)

    def values(self, name: str) -> np.ndarray:
        """An edge variable at these rows."""
        return take(variable(self.result, name, "edge"), self.mask)

    def effects(self) -> np.ndarray:
        """The weights, or for a screening result, the scores."""
        return self.values(effect_name(self.result))


def effect_name(result: xr.Dataset) -> str:
    """The edge variable that says how strong an edge is."""
    known = variables_along(result, "edge")
    return next((name for name in ("weight", "difference", "score") if name in known), "weight")


def _column_mask(result: xr.Dataset, column: str, wanted: Any) -> Flags:
    values = pd.Index(variable(result, column, "node").values)
    wanted = pd.Index(list(wanted) if pd.api.types.is_list_like(wanted) else [wanted])
    if len(absent := wanted[~wanted.isin(values)]):
        raise InputError(
            f"No node has {column} {absent.tolist()[0]!r}. "
            f"Its values include {values.unique()[:8].tolist()}."
        )
    return values.isin(wanted)
