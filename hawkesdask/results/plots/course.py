"""One edge's weight over the conditions."""

from typing import Any

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.results.plots.canvas import (
    FAINT,
    INK,
    Axes,
    group_name,
    heading,
    pair_name,
    prepare,
    sign_colours,
)
from hawkesdask.results.selection import EdgeSelection, is_by_condition


def draw_course(result: xr.Dataset, source: Any, target: Any, ax: Axes | None) -> Axes:
    """The target's rate is drawn behind, since a weight may only follow it."""
    if not is_by_condition(result):
        raise InputError("Only a result of by_condition has a course to draw.")
    edges = EdgeSelection(result, source=[source], target=[target], significant_only=False)
    if len(edges) != 1:
        raise InputError(f"The result has no edge from {source!r} to {target!r}.")
    row, names = result.isel(edge=int(edges.mask.argmax())).compute(), result["condition"].values
    is_number = names.dtype.kind in "iuf"
    places = names if is_number else np.arange(len(names))
    ax = prepare(ax, 6, 3.5)
    weights = row["weight"].values
    margins = [weights - row["ci_lower"].values, row["ci_upper"].values - weights]
    (colour,) = sign_colours(np.nansum(weights, keepdims=True))
    ax.errorbar(places, weights, margins, color=colour, marker="o", markersize=4, linewidth=1.2)
    ax.axhline(0, color=INK, linewidth=0.6)
    if not is_number:
        ax.set_xticks(places, list(map(group_name, names.tolist())))
    ax.set(xlabel="condition", ylabel=f"weight, with its {100 * result.attrs['level']:g}% interval")
    behind = ax.twinx()
    behind.plot(places, row["target_rate"], color=FAINT, linewidth=2)
    behind.set(ylabel="target's rate (Hz), in grey", ylim=(0, None), zorder=ax.get_zorder() - 1)
    behind.spines["top"].set_visible(False)
    ax.patch.set_visible(False)
    heading(ax, f"{pair_name(row, source, target)}: q = {row['qvalue'].item():.2g} for a change")
    return ax
