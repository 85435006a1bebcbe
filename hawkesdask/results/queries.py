"""Tables, matrices and summaries of the edges of a result."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Flags
from hawkesdask.numerics.solvers import spectral
from hawkesdask.results.fitted_model import model_edges
from hawkesdask.results.selection import (
    EdgeSelection,
    Nodes,
    is_by_condition,
    node_labels,
    node_mask,
    take,
    variable,
    variables_along,
)
from hawkesdask.results.variables import registry

MAX_MATRIX_CELLS = 250_000_000
MAX_GROUPS = 2000


def edge_table(edges: EdgeSelection, node_columns: Iterable[str] = ()) -> pd.DataFrame:
    """One row an edge, with both labels first and the variables in the registry's order."""
    ends = {"source": edges.sources, "target": edges.targets}
    labels = pd.Index(edges.labels.to_numpy())  # text gets the dtype that pandas gives it
    columns = {end: labels[positions] for end, positions in ends.items()}
    for name in in_order(variables_along(edges.result, "edge")):
        if name not in ends:
            columns[name] = edges.values(name)
    if is_by_condition(edges.result) and "weight" in edges.result:
        weights = take(edges.result.variables["weight"], edges.mask).T
        names = (f"weight_{name}" for name in edges.result["condition"].values.tolist())
        columns |= dict(zip(names, weights, strict=True))
    for name in [node_columns] if isinstance(node_columns, str) else node_columns:
        values = pd.Index(variable(edges.result, name, "node").values)
        columns |= {f"{end}_{name}": values[positions] for end, positions in ends.items()}
    return pd.DataFrame(columns, copy=False)


def node_table(result: xr.Dataset) -> pd.DataFrame:
    """One row a node, indexed by label."""
    names = in_order(variables_along(result, "node"))
    return pd.DataFrame({name: result[name].values for name in names}, index=node_labels(result))


def in_order(names: list[str]) -> list[str]:
    """A store lists its arrays in any order, so tables take theirs from the registry."""
    rank = {name: place for place, name in enumerate(registry())}
    return sorted(names, key=lambda name: (rank.get(name, len(rank)), name))


def dense_matrix(edges: EdgeSelection, name: str, node_columns: Iterable[str]) -> xr.DataArray:
    """An edge variable over (source, target), NaN where a result has no row."""
    shape = int(edges.source_nodes.sum()), int(edges.target_nodes.sum())
    if shape[0] * shape[1] > MAX_MATRIX_CELLS:
        raise InputError(
            f"A matrix of {shape[0]:,} × {shape[1]:,} is above the limit of {MAX_MATRIX_CELLS:,} "
            "cells. Choose fewer nodes with source= and target=, or use .hawkes.to_sparse()."
        )
    sources, targets, values = edges.entries(_numbers(edges, name))
    # In a network that was built, not estimated, a pair without a row is known to have no effect.
    known_zero = edges.result.attrs.get("method") == "network" or values.dtype == bool
    cells = np.zeros(shape, values.dtype) if known_zero else np.full(shape, np.nan)
    rows, columns = np.cumsum(edges.source_nodes) - 1, np.cumsum(edges.target_nodes) - 1
    cells[rows[sources], columns[targets]] = values
    ends = {"source": edges.source_nodes, "target": edges.target_nodes}
    coords = {end: xr.Variable(end, edges.labels[kept].to_numpy()) for end, kept in ends.items()}
    for column in [node_columns] if isinstance(node_columns, str) else node_columns:
        by_node = variable(edges.result, column, "node")
        for end, kept in ends.items():
            coords[f"{end}_{column}"] = xr.Variable(end, take(by_node, kept), by_node.attrs)
    return xr.DataArray(cells, coords, tuple(ends), name, dict(edges.result[name].attrs))


def sparse_matrix(edges: EdgeSelection, name: str) -> sparse.csr_array:
    """An edge variable at [source, target], by position among all the nodes."""
    *ends, values = edges.entries(_numbers(edges, name))
    size = len(edges.labels)
    return sparse.csr_array((values, tuple(ends)), shape=(size, size))


def _numbers(edges: EdgeSelection, name: str) -> np.ndarray:
    values = edges.values(name)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name!r} is not numeric. Choose a variable such as 'weight'.")
    return values


def subset(result: xr.Dataset, edges: EdgeSelection | None, nodes: Nodes) -> xr.Dataset:
    """The chosen nodes, and those of the chosen edges that have both ends among them."""
    kept = node_mask(result, nodes)
    indexers = {"node": np.flatnonzero(kept)}
    if edges is not None:
        indexers["edge"] = np.flatnonzero(edges.mask)[kept[edges.sources] & kept[edges.targets]]
    part = result.isel(indexers).drop_encoding()
    if "significant" in result and (
        not kept.all() or part["significant"].sum() < result["significant"].sum()
    ):
        # What was checked or fitted, such as the decoys and the baselines, is of the whole.
        return part.assign_attrs(part_of=result.attrs.get("part_of", len(kept)))
    return part


def degrees(edges: EdgeSelection) -> pd.DataFrame:
    """Counts and sums of each node's edges, in and out."""
    sources, targets, effects = edges.entries(np.nan_to_num(edges.effects()))
    size = len(edges.labels)
    columns = {}
    for way, positions in (("in", targets), ("out", sources)):
        columns[f"{way}_degree"] = np.bincount(positions, minlength=size)
        columns[f"{way}_excitatory"] = np.bincount(positions[effects > 0], minlength=size)
        columns[f"{way}_inhibitory"] = np.bincount(positions[effects < 0], minlength=size)
        columns[f"{way}_weight"] = np.bincount(positions, effects, size)
        columns[f"{way}_strength"] = np.bincount(positions, np.abs(effects), size)
    return pd.DataFrame(columns, index=edges.labels)


def hubs(edges: EdgeSelection, n: int, by: str) -> pd.DataFrame:
    """The `n` nodes with the most of one of the degrees, ties going to the stronger."""
    table = degrees(edges)
    if by not in table:
        raise InputError(f"by must be one of {', '.join(table)}, not {by!r}.")
    check_count("n", n)
    ranked = table.sort_values([by, f"{by.split('_')[0]}_strength"], ascending=False, kind="stable")
    nodes = node_table(edges.result).drop(columns=table.columns, errors="ignore")
    return ranked.head(n).join(nodes)


def check_count(name: str, value: int) -> None:
    """Refuse anything but a whole number above zero."""
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")


def fitted_targets(result: xr.Dataset) -> Flags:
    """The nodes whose sources were looked for: all, unless the method was given ``targets=``."""
    if "status" not in variables_along(result, "node"):
        return np.ones(len(node_labels(result)), dtype=bool)
    return result["status"].values != "not_fitted"


def group_summary(edges: EdgeSelection, column: str) -> pd.DataFrame:
    """One row for each ordered pair of values of a node column. A missing value is a group too."""
    values = variable(edges.result, column, "node").values
    codes, groups = pd.factorize(values, sort=True, use_na_sentinel=False)
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"{column!r} has {len(groups):,} different values, and the limit is {MAX_GROUPS:,}. "
            "Choose a column that sorts the nodes into groups, such as a region."
        )
    sources, targets, effects = edges.entries(np.nan_to_num(edges.effects()))
    n_sources = np.bincount(codes)
    n_targets = np.bincount(codes[fitted_targets(edges.result)], minlength=len(groups))
    cells = codes[sources] * len(groups) + codes[targets]
    n_cells = len(groups) ** 2
    table = pd.DataFrame(
        {
            "n_pairs": (np.outer(n_sources, n_targets) - np.diag(n_targets)).ravel(),
            "n_edges": np.bincount(cells, minlength=n_cells),
            "n_excitatory": np.bincount(cells[effects > 0], minlength=n_cells),
            "n_inhibitory": np.bincount(cells[effects < 0], minlength=n_cells),
            "total_weight": np.bincount(cells, effects, n_cells),
        },
        index=pd.MultiIndex.from_product([groups, groups], names=["source", "target"]),
    )
    return table.assign(
        mean_weight=table["total_weight"] / table["n_edges"],
        density=table["n_edges"] / table["n_pairs"],
    )


def spectral_radius(
    result: xr.Dataset, significant_only: bool = True, absolute: bool = False
) -> float:
    """The radius of the weights, with any fitted own history on the diagonal."""
    matrix = sparse_matrix(model_edges(result, significant_only), "weight")
    matrix.data = np.nan_to_num(matrix.data)
    if "history_weight" in result:
        matrix = matrix + sparse.diags_array(np.nansum(result["history_weight"].values, 1))
    return spectral.spectral_radius(abs(matrix) if absolute else matrix)
