"""The edges on the nodes' positions: along a probe, in a plane or in a volume."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from hawkesdask.errors import InputError
from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.anatomy import Position, drawn_position, node_places, points_down
from hawkesdask.results.plots.canvas import (
    EXCITATORY,
    INHIBITORY,
    Axes,
    Ordering,
    heading,
    name_of,
    new_figure,
    prepare,
    sign_colours,
)
from hawkesdask.results.plots.graph import add_legend, node_colours, warn_of_unplaced
from hawkesdask.results.queries import check_count, node_table
from hawkesdask.results.selection import EdgeSelection, effect_name, region_column

_MOST_DOTS = 20_000
# More dots than this would hide the edges, so they go faintly behind them.
_MOST_CLEAR_DOTS = 2000
_POINTS_ON_AN_ARC = 25
_PIXELS = 400
# Shading takes so many points along the edges, whatever their number.
_SHADING_POINTS = 4_000_000
# Shading saturates here, so that a few hubs do not fade the rest.
_DARKEST_QUANTILE = 0.99
# A volume is at least this share of its length wide, so that a single probe leaves room for labels.
_THINNEST = 0.45


def draw_positions(
    edges: EdgeSelection, position: Position, by: str | None, max_edges: int, ax: Axes | None
) -> Axes:
    """Each edge is a line that thickens towards its target, or on a probe an arc."""
    check_count("max_edges", max_edges)
    position = drawn_position(edges.result) if position is None else position
    columns, places = node_places(edges.result, position)
    order = Ordering.of(node_table(edges.result), by or region_column(edges.result))
    placed = np.isfinite(places[:, 0])
    warn_of_unplaced(placed)
    shown = placed[edges.sources] & placed[edges.targets]
    ends = np.stack([places[edges.sources[shown]], places[edges.targets[shown]]], axis=1)
    effects = np.nan_to_num(edges.effects()[shown])

    ax = _axes(ax, len(columns))
    title = f"{counted(len(effects), 'edge')} among {counted(placed.sum(), 'node')}"
    shaded = len(effects) > max_edges and len(columns) < 3
    if shaded:
        _shade(ax, ends, effects)
        title += "\nDarker where more edges pass"
    else:
        strongest = np.argsort(np.abs(effects))[-max_edges:]
        _lines(ax, ends[strongest], effects[strongest])
        if len(strongest) < len(effects):
            title += f"\nThe strongest {len(strongest):,} are drawn"
    if shaded and len(columns) == 2:
        # Colour is taken by the signs, so the groups are named where they lie.
        _name_groups(ax, places[placed], order.group[placed], order)
        order = Ordering.of(pd.DataFrame(index=edges.labels), None)
    _dots(ax, places[placed], node_colours(order)[placed])
    _frame(ax, columns, places[placed])
    heading(ax, title)
    add_legend(ax, order, effects, effect_name(edges.result) == "weight")
    return ax


def _axes(ax: Axes | None, n_axes: int) -> Axes:
    if ax is not None and (ax.name == "3d") != (n_axes == 3):
        raise InputError(
            "Three columns of position need axes made with projection='3d', and fewer need plain "
            "ones. Give other axes, or choose the columns with position=."
        )
    if n_axes == 3:
        return ax or new_figure(7, 5.8).add_subplot(projection="3d")
    return prepare(ax, 5.4 if n_axes == 1 else 7, 5.8)


def _along(ends: Floats, effects: Floats, shares: Floats) -> Floats:
    """The points at these shares of the way along each edge, as (edges, points, drawn axes).

    Along a probe, an edge is an arc: to the right if it excites, and else to the left. Its width is
    the root of its length, which leaves room for the short ones.
    """
    tails = ends[:, :1]
    steps = ends[:, 1:] - ends[:, :1]
    if ends.shape[2] > 1:
        return tails + steps * shares[..., None]
    turns = np.pi * shares[..., None]
    sides = np.where(effects < 0, -1, 1)[:, None, None]
    across = sides * np.sqrt(np.abs(steps)) * np.sin(turns)
    return np.concatenate([across, tails + steps * (1 - np.cos(turns)) / 2], axis=2)


def _lines(ax: Axes, ends: Floats, effects: Floats) -> None:
    from matplotlib.collections import LineCollection
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    if not len(effects):
        return
    paths = _along(ends, effects, np.linspace(0, 1, _POINTS_ON_AN_ARC if ends.shape[2] == 1 else 5))
    strengths = np.sqrt(np.abs(effects) / (np.abs(effects).max() or 1))
    # The more lines there are, the finer and fainter each must be.
    boldness = float(np.clip(12 / np.sqrt(len(effects)), 0.45, 1))
    widths = boldness * (0.5 + 1.3 * strengths)
    heads = paths[:, -(paths.shape[1] // 4) - 1 :]
    for parts, scale in ((paths, 1), (heads, 2)):
        style: dict[str, Any] = {"colors": sign_colours(effects), "linewidths": scale * widths}
        style["alpha"] = 0.1 + 0.75 * boldness
        if ends.shape[2] == 3:
            ax.add_collection3d(Line3DCollection(list(parts), **style))
        else:
            ax.add_collection(LineCollection(list(parts), **style))


def _shade(ax: Axes, ends: Floats, effects: Floats) -> None:
    """An edge leaves ink as the root of its length, so both local and far wiring show."""
    from matplotlib.colors import to_rgb

    n_points = max(_SHADING_POINTS // len(effects), 2)
    shares = (np.arange(n_points) + np.random.default_rng(0).random((len(effects), 1))) / n_points
    points = _along(ends, effects, shares)
    limits = np.array([points.min(axis=(0, 1)), points.max(axis=(0, 1))]).T
    limits += np.where(np.diff(limits) > 0, 0, [-0.5, 0.5])
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    amounts = np.sqrt(lengths + (np.diff(limits).max() / _PIXELS)).repeat(n_points)
    negative = (effects < 0).repeat(n_points)
    inks = np.array(
        [
            np.histogramdd(points.reshape(-1, 2), _PIXELS, limits.tolist(), weights=own)[0].T
            for own in (amounts * ~negative, amounts * negative)
        ]
    )
    inks = ndimage.gaussian_filter(inks, 0.6, axes=(1, 2))
    total = inks.sum(axis=0)
    hues = np.einsum("syx,sc->yxc", inks, [to_rgb(EXCITATORY), to_rgb(INHIBITORY)])
    hues /= np.where(total > 0, total, 1)[..., None]
    darkness = np.sqrt(total / np.quantile(total[total > 0], _DARKEST_QUANTILE))
    image = np.dstack([hues, darkness]).clip(0, 1)
    ax.imshow(image, origin="lower", extent=limits.ravel(), aspect="auto", zorder=1)


def _dots(ax: Axes, places: Floats, colours: np.ndarray) -> None:
    kept = slice(None, None, 1 + len(places) // _MOST_DOTS)
    on_probe = places.shape[1] == 1
    crowded = len(places) > _MOST_CLEAR_DOTS and not on_probe
    points = np.column_stack([np.zeros(len(places)), places]) if on_probe else places
    ax.scatter(
        *points[kept].T,
        s=float(np.clip(4000 / len(places), 6 if on_probe else 1, 30)),
        c=colours[kept],
        linewidths=0,
        alpha=0.15 if crowded else 0.9,
        rasterized=len(places) > _PIXELS,
        zorder=0 if crowded else 3,
        **({"depthshade": False} if places.shape[1] == 3 else {}),
    )


def _name_groups(ax: Axes, places: Floats, groups: Ints, order: Ordering) -> None:
    if not order.grouped:
        return
    backing = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.7, "linewidth": 0}
    for group, middle in pd.DataFrame(places).groupby(groups).median().iterrows():
        ax.text(*middle, order.names[group], fontsize=8, ha="center", va="center", bbox=backing)


def _frame(ax: Axes, columns: list[str], places: Floats) -> None:
    """Label the axes, keep the tissue's proportions, and let depth point down."""
    names = [name_of(column) for column in columns]
    if len(columns) == 3:
        ax.set(xlabel=names[0], ylabel=names[1], zlabel=names[2])
        extents = np.ptp(places, axis=0)
        sides = np.maximum(extents, _THINNEST * (extents.max() or 1))
        middles = places.min(axis=0) + extents / 2
        for axis, middle, side in zip("xyz", middles, sides, strict=True):
            ax.set(**{f"{axis}lim": (middle - side / 2, middle + side / 2)})
        ax.set_box_aspect(sides, zoom=0.85)
        ax.locator_params(nbins=4)
        ax.tick_params(labelsize=7, pad=0)
    elif len(columns) == 2:
        ax.set(xlabel=names[0], ylabel=names[1])
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.set(ylabel=names[0], xticks=[])
        ax.spines["bottom"].set_visible(False)
    upright = ax.zaxis if len(columns) == 3 else ax.yaxis
    if points_down(columns[-1]):
        upright.set_inverted(True)
