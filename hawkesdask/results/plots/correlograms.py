"""A grid of correlograms with what the test made of them, for a paper."""

from typing import Any

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.evidence import BACKGROUNDS
from hawkesdask.results.plots.canvas import (
    FAINT,
    GROUP_COLOURS,
    INK,
    Axes,
    name_of,
    new_figure,
    pair_name,
    prepare,
    sign_colours,
    time_unit,
)
from hawkesdask.results.queries import check_count

_PANEL_WIDTH = 2.5
_PANEL_HEIGHT = 2.0
# More would not fit on a page, and would take minutes to lay out.
_MOST_PANELS = 200
_NODE_PANELS = 3
_END_COLOURS = {"source": GROUP_COLOURS[0], "target": GROUP_COLOURS[1]}
# Above this share of the highest count, the lowest leaves a small effect invisible on bars from 0.
_HIGH_FLOOR = 0.5


def draw_correlograms(
    curves: xr.Dataset, columns: int, nodes: bool, max_lag: float | None, figure: Any
) -> Any:
    """One panel an edge, or with `nodes` one row."""
    check_count("columns", columns)
    if max_lag is not None and not (isinstance(max_lag, int | float) and max_lag > 0):
        raise InputError(f"max_lag must be a number of seconds above zero, not {max_lag!r}.")
    n_edges = curves.sizes["edge"]
    each = 1 + _NODE_PANELS * nodes
    if not 0 < n_edges * each <= _MOST_PANELS:
        raise InputError(
            f"There are {n_edges:,} edges to draw, and a grid takes 1 to {_MOST_PANELS // each}. "
            "Choose them with pairs=, or browse them all in .hawkes.report()."
        )
    columns = each if nodes else min(columns, n_edges)
    rows = -(-n_edges * each // columns)
    if figure is None:
        figure = new_figure(max(columns, 2) * _PANEL_WIDTH, rows * _PANEL_HEIGHT + 0.4)
    axes = [figure.add_subplot(rows, columns, 1 + place) for place in range(n_edges * each)]
    for place, ax in enumerate(axes):
        prepare(ax, _PANEL_WIDTH, _PANEL_HEIGHT).tick_params(labelsize=7, length=2)
        edge = curves.isel(edge=place // each)
        if place % each == 0:
            _correlogram(ax, edge, max_lag)
            ax.set_ylabel("count" if place % columns == 0 else "", fontsize=8)
        elif place % each < _NODE_PANELS:
            _autocorrelogram(ax, edge, "source" if place % each == 1 else "target")
        else:
            _rates(ax, edge)
    _legend(figure, axes[::each])
    return figure


def _legend(figure: Any, axes: list[Axes]) -> None:
    handles = {
        label: handle
        for ax in reversed(axes)
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    constrained = figure.get_constrained_layout()
    place = "outside lower center" if constrained else "lower center"
    figure.legend(handles.values(), handles, loc=place, ncols=4, frameon=False, fontsize=7)


def _correlogram(ax: Axes, edge: xr.Dataset, max_lag: float | None) -> None:
    ax.set_title(_caption(edge), loc="left", fontsize=8)
    width = edge["bin_width"].item()
    kept = np.isfinite(edge["correlogram"].values)
    kept &= np.abs(edge["lag"].values) <= (max_lag or np.inf) + width / 2
    if not kept.any():
        ax.text(0.5, 0.5, "no correlogram kept", ha="center", fontsize=8, transform=ax.transAxes)
        return
    edge = edge.isel(bin=slice(kept.argmax(), len(kept) - kept[::-1].argmax()))
    lags = edge["lag"].values
    scale, unit = time_unit(np.abs(lags).max())
    bounds = np.r_[lags - width / 2, lags[-1] + width / 2] * scale
    counts = edge["correlogram"].values
    ax.stairs(counts, bounds, fill=True, color=FAINT, label="observed")
    lowest = np.nanmin(counts)
    if "correlogram_background" in edge:
        background = edge["correlogram_background"].values
        label = BACKGROUNDS[edge.attrs["origin"]]
        ax.plot(lags * scale, background, color=INK, linewidth=0.9, label=label, zorder=3)
        lowest = np.fmin(lowest, np.fmin.reduce(background))
        if "correlogram_effect" in edge and np.isfinite(edge["weight"].item()):
            (colour,) = sign_colours(np.atleast_1d(edge["weight"].values))
            label = "with fitted " + ("inhibition" if edge["weight"] < 0 else "excitation")
            fitted = background + edge["correlogram_effect"].values
            ax.plot(lags * scale, fitted, color=colour, linewidth=1.3, label=label)
    ax.axvline(0, color=INK, linewidth=0.5, linestyle=":")
    highest = np.nanmax(counts)
    floor = lowest - 0.3 * (highest - lowest) if highest > lowest > _HIGH_FLOOR * highest else 0
    ax.set(xlim=bounds[[0, -1]], ylim=(floor, None))
    ax.set_xlabel(f"lag ({unit})", fontsize=8)


def _caption(edge: xr.Dataset) -> str:
    facts = []
    if "weight" in edge and np.isfinite(edge["weight"].item()):
        facts.append(f"weight {edge['weight'].item():.2g}")
    if "flag" in edge and edge["flag"].item():
        facts.append(f"flagged: {name_of(edge['flag'].item()).replace('_', ' ')}")
    elif "qvalue" in edge and np.isfinite(qvalue := edge["qvalue"].item()):
        facts.append(f"q = {qvalue:.1g}" if qvalue > 1e-99 else "q < 1e-99")
    pair = pair_name(edge, edge["source"].item(), edge["target"].item())
    return f"{pair}\n{', '.join(facts)}"


def _bounds_around(middles: Floats) -> Floats:
    if len(middles) == 1:
        return middles * [0.5, 1.5]
    between = (middles[:-1] + middles[1:]) / 2
    return np.r_[max(2 * middles[0] - between[0], 0), between, 2 * middles[-1] - between[-1]]


def _autocorrelogram(ax: Axes, edge: xr.Dataset, end: str) -> None:
    label = edge[end].item()
    ax.set_title(f"{end} {name_of(label)}\nautocorrelogram (Hz)", loc="left", fontsize=8)
    if "autocorrelogram" not in edge:
        return
    rates = np.nan_to_num(edge["autocorrelogram"].sel(node=label).values)
    bounds = _bounds_around(edge["own_lag"].values)
    scale, unit = time_unit(bounds[-1])
    for side in (scale, -scale):
        ax.stairs(rates, side * bounds, fill=True, color=_END_COLOURS[end], linewidth=0)
    ax.set_xlabel(f"lag ({unit})", fontsize=8)


def _rates(ax: Axes, edge: xr.Dataset) -> None:
    ax.set_title("rates (Hz)", loc="left", fontsize=8)
    if "rate_course" not in edge:
        return
    for end, colour in _END_COLOURS.items():
        rates = edge["rate_course"].sel(node=edge[end].item())
        ax.plot(edge["period"], rates, color=colour, linewidth=0.9, drawstyle="steps-post")
    ax.set_ylim(0, None)
    ax.set_xlabel("time (s)", fontsize=8)
