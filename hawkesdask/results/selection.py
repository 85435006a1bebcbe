"""Choosing the nodes and edges of a result, reading no more of a stored one than is needed."""

import re
from collections.abc import Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import positions_of, satisfying
from hawkesdask.numerics.arrays import Flags, Ints
from hawkesdask.results.pair_index import pairs_of
from hawkesdask.results.variables import registry

# A label, a list or slice of labels, {node column: values}, a mask of the nodes, or None for all.
Nodes = Any

# The names that readers and labs give the column that sorts nodes into regions, by preference.
_REGION_COLUMNS = ("region", "brain_region", "brain_area", "area", "acronym", "location")


def node_labels(result: xr.Dataset) -> pd.Index:
    """The labels of a result's nodes, by position."""
    if "node" not in result.xindexes:
        raise InputError(
            "This dataset has no `node` dimension. Give the whole result of a hawkesdask method, "
            "and select from it with .hawkes.sel()."
        )
    return result.get_index("node")


def variables_along(result: xr.Dataset, dim: str) -> list[str]:
    """The names of the variables that have this dimension and no other."""
    return [str(name) for name, each in result.variables.items() if each.dims == (dim,) != (name,)]


def node_columns(result: xr.Dataset) -> list[str]:
    """The node variables that came with the events, and not from a method."""
    made = {name for name, each in registry().items() if each.dims == ("node",)}
    return [name for name in variables_along(result, "node") if name not in made]


def region_column(result: xr.Dataset) -> str | None:
    """The node column that names regions, if there is one."""
    known = {name.lower(): name for name in variables_along(result, "node")}
    return next((known[name] for name in _REGION_COLUMNS if name in known), None)


def variable(result: xr.Dataset, name: str, dim: str) -> xr.Variable:
    """A variable along `dim` alone, or an error that lists those that there are."""
    known = variables_along(result, dim)
    if name not in known:
        _refuse_stacked(result, name)
        has = f"It has {', '.join(known)}." if known else f"It has no {dim} variables at all."
        raise InputError(f"This result has no {dim} variable {name!r}. {has}")
    return result.variables[name]


def _refuse_stacked(result: xr.Dataset, name: str) -> None:
    dim = "condition" if is_by_condition(result) else result.attrs.get("stacked_along")
    if name in result.variables and dim in result.variables[name].dims:
        raise InputError(
            f"This result holds {name!r} for each {dim}. Choose one first, as in "
            f".sel({dim}={result[dim].values.tolist()[0]!r})."
        )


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


def take_rows(values: xr.Variable, rows: Ints) -> np.ndarray:
    """The rows of a variable at these positions, in their order."""
    mask = np.zeros(len(values), dtype=bool)
    mask[rows] = True
    return take(values, mask)[np.searchsorted(np.flatnonzero(mask), rows)]


def end_positions(result: xr.Dataset, end: str, mask: Flags | None = None) -> Ints:
    """The position among the nodes of each edge's "source" or "target"."""
    codes, distinct = _coded_end(result, end, mask)
    positions = node_labels(result).get_indexer(distinct)[codes]
    if (positions < 0).any():
        raise InputError(
            f"The node {distinct[codes[positions < 0]].tolist()[0]!r} of an edge is not among the "
            "result's nodes. Select with .hawkes.sel(), which keeps nodes and edges in step."
        )
    return positions


def _coded_end(result: xr.Dataset, end: str, mask: Flags | None) -> tuple[Ints, np.ndarray]:
    if end in variables_along(result, "edge"):
        codes, distinct = pd.factorize(take(result.variables[end], mask))
        if (codes >= 0).all():
            return codes, distinct
    # After an outer join, only the index knows the ends of every row.
    pairs = pairs_of(result)
    if pairs is None:
        raise InputError(
            f"This result does not give the {end!r} of every edge. Give the whole result of a "
            "hawkesdask method, or join several with hd.stack."
        )
    return (pairs if mask is None else pairs.take(mask)).coded(end)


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


def queried_mask(result: xr.Dataset, nodes: Nodes) -> Flags:
    """As `node_mask`, but text that is no label is a pandas expression on the node variables."""
    labels = node_labels(result)
    if not isinstance(nodes, str) or nodes in labels or not re.search(r"[=<>~ (.]", nodes):
        return node_mask(result, nodes)
    table = pd.DataFrame(
        {name: result[name].values for name in variables_along(result, "node")}, labels
    )
    return satisfying(table, nodes, ["node", *table.columns])


def n_rows(result: xr.Dataset) -> int:
    """The number of pairs that a result has a row for."""
    if "edge" not in result.dims:
        raise InputError("This result has no edges, only values by node. See .hawkes.nodes().")
    return result.sizes["edge"]


def flagged_mask(result: xr.Dataset) -> Flags:
    """The rows whose `flag` gives a reason not to take them for connections."""
    if "flag" not in result or "edge" not in result["flag"].dims:
        return np.zeros(n_rows(result), dtype=bool)
    flags = variable(result, "flag", "edge").values
    flagged = flags != ""
    flagged[flagged] = pd.notna(flags[flagged])
    return flagged


def found_mask(result: xr.Dataset, fdr: float | None = None) -> Flags:
    """The rows that count as edges: those that the method found, unless curated otherwise."""
    found = _found_by_method(result, fdr)
    if "curation" not in result or "edge" not in result["curation"].dims:
        return found
    marks = variable(result, "curation", "edge").values
    return (found | (marks == "accepted")) & (marks != "rejected")


def _found_by_method(result: xr.Dataset, fdr: float | None) -> Flags:
    """The significant rows, or if untested, those with a weight."""
    if fdr is not None:
        if not (isinstance(fdr, float) and 0 < fdr < 1):
            raise InputError(f"fdr must lie strictly between 0 and 1, not {fdr!r}.")
        return (variable(result, "qvalue", "edge").values <= fdr) & ~flagged_mask(result)
    for verdict in ("significant", "stable"):
        if verdict in result and "edge" in result[verdict].dims:
            # A row that a join added is NaN, which as a bool would be true.
            return variable(result, verdict, "edge").values == 1
    _refuse_stacked(result, effect_name(result))
    if "coefficient" in result:
        return (abs(result["coefficient"]) > 0).any("component").values
    if "weight" in result:
        return np.abs(result["weight"].values) > 0
    return np.ones(n_rows(result), dtype=bool)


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
        among: Flags | None = None,
    ) -> None:
        self.result = result
        self.labels = node_labels(result)
        self.source_nodes, self.target_nodes = node_mask(result, source), node_mask(result, target)
        if significant_only or fdr is not None:
            self.mask = found_mask(result, fdr)
        else:
            self.mask = np.ones(n_rows(result), dtype=bool)
        if among is not None:
            self.mask &= among
        sources, targets = (end_positions(result, end, self.mask) for end in ("source", "target"))
        keep = self.source_nodes[sources] & self.target_nodes[targets]
        if not is_directed(result):
            keep |= self.source_nodes[targets] & self.target_nodes[sources]
        if not self_edges:
            keep &= sources != targets
        self.mask[self.mask.copy()] = keep
        self.sources, self.targets = sources[keep], targets[keep]

    def __len__(self) -> int:
        return len(self.sources)

    def values(self, name: str) -> np.ndarray:
        """An edge variable at these rows."""
        return take(variable(self.result, name, "edge"), self.mask)

    def entries(self, values: np.ndarray) -> tuple[Ints, Ints, np.ndarray]:
        """The sources, targets and `values` of a matrix, in which a link stands on both sides."""
        if is_directed(self.result):
            return self.sources, self.targets, values
        sources, targets = (
            np.append(self.sources, self.targets),
            np.append(self.targets, self.sources),
        )
        kept = self.source_nodes[sources] & self.target_nodes[targets]
        return sources[kept], targets[kept], np.tile(values, 2)[kept]

    def strongest(self, n: int) -> Ints:
        """The places among these rows of the `n` with the most evidence, the strongest first."""
        evidence = self.values("zscore") if "zscore" in self.result else self.effects()
        return np.argsort(-np.abs(evidence), kind="stable")[:n]

    def effects(self) -> np.ndarray:
        """The weights, or for a screening result, the scores."""
        return self.values(effect_name(self.result))


def is_directed(result: xr.Dataset) -> bool:
    """If not, a row is a link, and either of its ends answers to `source=` and to `target=`."""
    return bool(result.attrs.get("directed", True))


def arrow(result: xr.Dataset) -> str:
    """What stands between the names of a row's ends."""
    return "→" if is_directed(result) else "–"


def is_by_condition(result: xr.Dataset) -> bool:
    """Whether each edge has a weight for each condition."""
    return "change" in result and "condition" in result.dims


def is_of_changes(result: xr.Dataset) -> bool:
    """Whether the rows that count are edges that changed, whatever their own signs."""
    return result.attrs.get("method") in ("compare", "by_condition")


def effect_name(result: xr.Dataset) -> str:
    """The edge variable that says how strong an edge is."""
    if is_by_condition(result):
        return "change"
    known = [name for name, each in result.variables.items() if "edge" in each.dims]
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
