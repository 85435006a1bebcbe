"""Where the edges lie among the nodes' positions, and how their chance falls with distance."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import spatial, special

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.results.binning import bin_bounds, bin_coords, binned, sign_masks, tolerant
from hawkesdask.results.pair_index import with_pair_index
from hawkesdask.results.queries import fitted_targets
from hawkesdask.results.selection import EdgeSelection, effect_name, is_directed, variables_along

# One node column or up to three, or None for those with the usual names.
Position = str | Sequence[str] | None

# The usual names of positions, by preference, once a unit and an atlas are stripped from them.
_USUAL_AXES = (
    ("x", "y", "z"),
    ("ap", "lr", "dv"),
    ("ap", "ml", "dv"),
    ("anterior_posterior", "left_right", "dorsal_ventral"),
    ("x", "y"),
    ("ap", "ml"),
    ("depth",),
    ("depths",),
)
_AFFIXES = re.compile(r"^(ccf|pos|position)_|_(ccf_coordinate|ccf|pos|position|um|µm|mm|px)$")
_MOST_AXES = 3
# Straight lines between nodes hide each other where the width is under this share of the length.
_THIN_AS_A_PROBE = 0.1
# Counting all pairs by distance takes a few seconds at this many nodes, and grows faster than they.
_MOST_COUNTED_EXACTLY = 20_000
# Beyond that, so many targets stand for all, which puts a count within about 2%.
_SAMPLED_TARGETS = 3000
# The first default bin ends where this share of the edges is shorter.
_SHORTEST_SHARE = 0.05
_LEVEL = 0.95


def usual_position(result: xr.Dataset) -> list[str]:
    """The node columns that look like a position, or none. An axis with one value is left out."""
    return _usual_among(result, _numeric_columns(result))


def table_places(nodes: pd.DataFrame) -> tuple[list[str], Floats]:
    """The same for a table of nodes, with their values as (nodes, axes)."""
    numbers = nodes.select_dtypes("number").rename(columns=str).astype(float)
    columns = _usual_among(numbers, list(numbers))
    return columns, numbers[columns].to_numpy()


def _usual_among(table: xr.Dataset | pd.DataFrame, names: list[str]) -> list[str]:
    known = {_AFFIXES.sub("", name.lower()): name for name in names}
    for axes in _USUAL_AXES:
        if set(axes) <= set(known):
            varying = [known[axis] for axis in axes if _varies(np.asarray(table[known[axis]]))]
            if varying and np.isfinite([table[name].values for name in varying]).all(axis=0).any():
                return varying
    return []


def drawn_position(result: xr.Dataset) -> list[str]:
    """The usual columns, or only the longest if the nodes lie in a line, as on one probe."""
    columns = usual_position(result)
    if len(columns) < 2:
        return columns
    places = node_places(result, columns)[1]
    places = places[np.isfinite(places).all(axis=1)]
    spreads = np.linalg.eigvalsh(np.cov(places.T, bias=True))
    in_a_line = spreads[-2] < _THIN_AS_A_PROBE**2 * spreads[-1]
    return [columns[np.ptp(places, axis=0).argmax()]] if in_a_line else columns


def points_down(column: str) -> bool:
    """Whether an axis is measured from the surface, as a depth is."""
    return bool(re.search("depth|dv|ventral", column, re.IGNORECASE))


def _numeric_columns(result: xr.Dataset) -> list[str]:
    return [name for name in variables_along(result, "node") if result[name].dtype.kind in "iuf"]


def _varies(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return finite.size > 0 and finite.min() < finite.max()


def node_places(result: xr.Dataset, position: Position) -> tuple[list[str], Floats]:
    """The columns of position, and their values as (nodes, axes), NaN where a node lacks any."""
    if position is None:
        position = usual_position(result)
    columns = [position] if isinstance(position, str) else list(position)
    numeric = _numeric_columns(result)
    if not 1 <= len(columns) <= _MOST_AXES or not set(columns) <= set(numeric):
        raise InputError(
            "Give position= one to three numeric node columns, such as 'depth' or ['x', 'y']. "
            f"This result has {', '.join(numeric) or 'none'}. Add columns with Events.assign."
        )
    places = np.column_stack([result[name].values for name in columns]).astype(float)
    places[~np.isfinite(places).all(axis=1)] = np.nan
    if np.isnan(places).all():
        raise InputError(f"No node has a value in all of {columns}. Choose other columns.")
    return columns, places


def positions(edges: EdgeSelection, position: Position) -> xr.Dataset:
    """The places of the nodes and of both ends of each edge, and the edge's length."""
    columns, places = node_places(edges.result, position)
    labels = edges.labels.to_numpy()
    variables = {
        "position": (("node", "axis"), places),
        "source_position": (("edge", "axis"), places[edges.sources]),
        "target_position": (("edge", "axis"), places[edges.targets]),
        "distance": ("edge", _lengths(edges, places)),
        effect_name(edges.result): ("edge", edges.effects()),
    }
    coords = {
        "node": labels,
        "axis": np.array(columns, dtype=object),
        "source": ("edge", labels[edges.sources]),
        "target": ("edge", labels[edges.targets]),
    }
    return with_pair_index(xr.Dataset(variables, coords))


def _lengths(edges: EdgeSelection, places: Floats) -> Floats:
    return np.linalg.norm(places[edges.sources] - places[edges.targets], axis=1)


def connection_probability(
    edges: EdgeSelection, position: Position, bins: int | ArrayLike, tested_only: bool
) -> xr.Dataset:
    """Edges over ordered pairs of nodes, for each sign and range of distance."""
    columns, places = node_places(edges.result, position)
    lengths = _lengths(edges, places)
    bounds = bin_bounds(bins, lambda count: _widening_bounds(count, lengths, places))
    if tested_only:
        rows = EdgeSelection(edges.result, significant_only=False)
        n_pairs = binned(_lengths(rows, places), bounds)
    else:
        n_pairs = _pairs_by_distance(places, fitted_targets(edges.result), bounds)
        n_pairs //= 1 if is_directed(edges.result) else 2
    signs = sign_masks(edges)
    n_edges = np.array([binned(lengths[mask], bounds) for mask in signs.values()])
    n_pairs = np.maximum(n_pairs, n_edges.sum(axis=0))  # an estimate may miss a rare distance
    lower, upper = _exact_interval(n_edges, n_pairs)
    dims = ("sign", "distance")
    probability = n_edges / np.where(n_pairs > 0, n_pairs, np.nan)
    variables = {
        "probability": (dims, probability, {"long_name": "Connection probability"}),
        "probability_lower": (dims, lower),
        "probability_upper": (dims, upper),
        "n_edges": (dims, n_edges),
        "n_pairs": ("distance", n_pairs),
    }
    coords = {"sign": np.array(list(signs), dtype=object), **bin_coords("distance", bounds, {})}
    return xr.Dataset(variables, coords, {"position": ", ".join(columns), "level": _LEVEL})


def _widening_bounds(count: int, lengths: Floats, places: Floats) -> Floats:
    """Bins from 0 across the whole tissue, in constant ratio, since most wiring is local."""
    extent = np.linalg.norm(np.nanmax(places, axis=0) - np.nanmin(places, axis=0)) or 1.0
    apart = lengths[lengths > 0]
    first = np.quantile(apart, _SHORTEST_SHARE) if len(apart) else extent
    inner = np.geomspace(min(first, extent / count), extent, count)[:-1]
    return np.unique([0, *(float(f"{bound:.2g}") for bound in inner), extent])


def _pairs_by_distance(places: Floats, fitted: Flags, bounds: Floats) -> Ints:
    """The ordered pairs of different nodes in each bin, of which the target was fitted."""
    placed = np.isfinite(places).all(axis=1)
    targets = places[placed & fitted]
    counted = targets
    if len(targets) > _MOST_COUNTED_EXACTLY:
        counted = np.random.default_rng(0).choice(targets, _SAMPLED_TARGETS, replace=False)
    trees = spatial.KDTree(counted), spatial.KDTree(places[placed])
    within = trees[0].count_neighbors(trees[1], tolerant(bounds)) - len(counted)
    if bounds[0] == 0:
        within[0] = 0  # nodes at one place belong to the first bin
    return np.rint(np.diff(within) * len(targets) / max(len(counted), 1)).astype(np.int64)


def _exact_interval(hits: Ints, trials: Ints) -> tuple[Floats, Floats]:
    """Clopper and Pearson's: quantiles of Beta(k, n − k + 1) and of Beta(k + 1, n − k)."""
    tail = (1 - _LEVEL) / 2
    lower = np.where(hits > 0, special.betaincinv(hits, trials - hits + 1, tail), 0)
    upper = np.where(hits < trials, special.betaincinv(hits + 1, trials - hits, 1 - tail), 1)
    return np.where(trials > 0, lower, np.nan), np.where(trials > 0, upper, np.nan)
