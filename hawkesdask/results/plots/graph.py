"""The network as arrows between the nodes' positions."""

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.notes import counted, warn
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.plots.canvas import (
    EXCITATORY,
    GROUP_COLOURS,
    INHIBITORY,
    INK,
    Axes,
    Ordering,
    heading,
    name_of,
    prepare,
    sign_colours,
)
from hawkesdask.results.queries import check_count, node_table
from hawkesdask.results.selection import EdgeSelection, effect_name, is_directed

MOST_GRAPH_NODES = 500
_MOST_NAMED = 40
_GRID = 6
_ARROWS_PER_POOL = 3


def draw_graph(
    edges: EdgeSelection,
    x: str | None,
    y: str | None,
    by: str | None,
    max_edges: int,
    ax: Axes | None,
) -> Axes:
    """Above 500 nodes, arrows join groups, or else areas, and carry the sum of their edges."""
    check_count("max_edges", max_edges)
    nodes = node_table(edges.result)
    order = Ordering.of(nodes, by)
    if x is None and y is None and {"x", "y"} <= set(nodes.select_dtypes("number").columns):
        x = "x"
        y = "y"
    places = _ring(order) if x is None and y is None else _stated_places(nodes, x, y)
    placed = np.isfinite(places.sum(axis=1))
    warn_of_unplaced(placed)
    shown = placed[edges.sources] & placed[edges.targets]
    sources, targets = edges.sources[shown], edges.targets[shown]
    effects = np.nan_to_num(edges.effects()[shown])

    ax = prepare(ax, 6.8, 5.6)
    pooled = len(nodes) > MOST_GRAPH_NODES
    colours = node_colours(order)
    size = float(np.clip(5000 / len(nodes), 2, 220))
    dots = np.flatnonzero(placed)[:: 1 + len(nodes) // 20_000]
    style = {"alpha": 0.25, "rasterized": True, "zorder": 1} if pooled else {"zorder": 3}
    ax.scatter(*places[dots].T, size, colours[dots], linewidths=0, **style)
    title = f"{counted(len(effects), 'edge')} among {counted(len(nodes), 'node')}"
    if pooled:
        pool, what = _pools(order, places, placed, on_ring=x is None)
        title += f", summed {what}"
        places = pd.DataFrame(places[placed]).groupby(pool[placed]).mean().to_numpy()
        sources, targets, effects = _pooled_edges(
            pool[sources], pool[targets], effects, len(places)
        )
        size = 50.0
        max_edges = min(max_edges, _ARROWS_PER_POOL * len(places))
        ax.scatter(*places.T, size, "white", edgecolors=INK, zorder=3)
    elif len(nodes) <= _MOST_NAMED:
        for label, place in zip(nodes.index[placed], places[placed], strict=True):
            ax.text(*place, name_of(label), fontsize=7, ha="center", va="center", zorder=4)

    strongest = np.argsort(np.abs(effects))[-max_edges:]
    ends, head = (
        (places[sources[strongest]], places[targets[strongest]]),
        "-|>" if is_directed(edges.result) else "-",
    )
    _arrows(ax, *ends, effects[strongest], size, head)
    if len(strongest) < len(effects):
        title += f"\nThe strongest {len(strongest):,} are drawn"
    heading(ax, title)
    add_legend(ax, order, effects[strongest], effect_name(edges.result) == "weight")
    if x is None:
        ax.set_aspect("equal")
        ax.set_axis_off()
    else:
        ax.set(xlabel=name_of(x), ylabel=name_of(y))
    return ax


def warn_of_unplaced(placed: np.ndarray) -> None:
    """Say that a picture lacks the nodes that have no position."""
    if not placed.all():
        warn([f"Left out {counted((~placed).sum(), 'node')} with no position, and their edges."])


def node_colours(order: Ordering) -> np.ndarray:
    """Each node's colour: that of its group, or grey if there are no groups."""
    if order.grouped:
        return np.take(GROUP_COLOURS, order.group, mode="wrap")
    return np.full(len(order.group), "#9aa1ab")


def _ring(order: Ordering) -> Floats:
    turns = (order.rank + 0.5) / len(order.rank)
    return np.column_stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])


def _stated_places(nodes: pd.DataFrame, x: str | None, y: str | None) -> Floats:
    numeric = nodes.select_dtypes("number").columns.tolist()
    if x not in numeric or y not in numeric:
        raise InputError(f"x and y must both name numeric node columns, among {numeric}.")
    places = nodes[[x, y]].to_numpy(dtype=float)
    if not np.isfinite(places).all(axis=1).any():
        raise InputError(f"No node has both {x!r} and {y!r}. Choose other columns.")
    return places


def _pools(order: Ordering, places: Floats, placed: np.ndarray, on_ring: bool) -> tuple[Ints, str]:
    """The pool of each placed node, numbered without gaps, and what arrows then join."""
    if order.grouped and len(order.names) > 1:
        pool = order.group
        what = "between groups"
    elif on_ring:
        pool = order.rank * 24 // len(order.rank)
        what = "between runs of nodes"
    else:
        low = places[placed].min(axis=0)
        extent = np.ptp(places[placed], axis=0)
        cell = np.minimum((places - low) / np.where(extent > 0, extent, 1) * _GRID, _GRID - 1)
        pool = np.nan_to_num(cell).astype(int) @ [_GRID, 1]
        what = "between areas"
    return np.searchsorted(np.unique(pool[placed]), pool), what


def _pooled_edges(
    sources: Ints, targets: Ints, effects: Floats, n_pools: int
) -> tuple[Ints, Ints, Floats]:
    sums = np.bincount(sources * n_pools + targets, effects, n_pools**2).reshape(n_pools, n_pools)
    np.fill_diagonal(sums, 0)
    sources, targets = np.nonzero(sums)
    return sources, targets, sums[sources, targets].astype(float)


def _arrows(
    ax: Axes, tails: Floats, heads: Floats, effects: Floats, node_size: float, style: str
) -> None:
    from matplotlib.patches import FancyArrowPatch

    shares = np.abs(effects) / (np.abs(effects).max(initial=0) or 1)
    thickest = 2.4 if len(effects) <= 120 else 1.2
    gap = np.sqrt(node_size) / 2 + 1
    for tail, head, share, colour in zip(tails, heads, shares, sign_colours(effects), strict=True):
        arrow = FancyArrowPatch(
            tail,
            head,
            arrowstyle=style,
            connectionstyle="arc3,rad=0.15",
            mutation_scale=7 + 2 * thickest * share,
            shrinkA=gap,
            shrinkB=gap,
            linewidth=0.5 + thickest * share * 0.8,
            color=colour,
            alpha=0.5 + 0.4 * share,
            zorder=2,
        )
        ax.add_artist(arrow).set_in_layout(False)


def add_legend(ax: Axes, order: Ordering, effects: Floats, are_weights: bool) -> None:
    """Name the groups' colours and the signs that occur, beside the axes."""
    from matplotlib.lines import Line2D

    entries = []
    if order.grouped and len(order.names) <= len(GROUP_COLOURS):
        for name, colour in zip(order.names, GROUP_COLOURS, strict=False):
            entries.append((Line2D([], [], color=colour, marker="o", linestyle=""), name))
    kinds = ("excitatory", "inhibitory") if are_weights else ("positive", "negative")
    for name, colour, sign in zip(kinds, (EXCITATORY, INHIBITORY), (1, -1), strict=True):
        if (sign * effects > 0).any():
            entries.append((Line2D([], [], color=colour), name))
    if entries:
        handles, names = zip(*entries, strict=True)
        ax.legend(
            handles, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9
        )
