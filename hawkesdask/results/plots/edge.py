"""One edge's kernel, over the correlogram of its two nodes."""

from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.events.nodes import positions_of
from hawkesdask.model.kernels import KernelSet
from hawkesdask.model.links import link_from_json
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.evidence import shown_lag
from hawkesdask.results.plots.canvas import (
    FAINT,
    INK,
    Axes,
    heading,
    pair_name,
    prepare,
    sign_colours,
    time_unit,
)
from hawkesdask.results.recount import check_events, count_lags, events_of
from hawkesdask.results.selection import EdgeSelection

_BINS_AFTER = 40
_MOST_BINS = 10_000


def draw_kernel(
    result: xr.Dataset,
    source: Any,
    target: Any,
    events: Events | None,
    max_lag: float | None,
    bin_size: float | None,
    ax: Axes | None,
) -> Axes:
    """Both are drawn as the change in the target's rate after one event of the source."""
    for name, value in (("max_lag", max_lag), ("bin_size", bin_size)):
        if value is not None and not (isinstance(value, int | float) and 0 < value < np.inf):
            raise InputError(f"{name} must be a number of seconds above zero, not {value!r}.")
    edges = EdgeSelection(
        result, source=[source], target=[target], significant_only=False, self_edges=True
    )
    if len(edges) != 1:
        raise InputError(
            f"The result has no row from {source!r} to {target!r}: that pair was not fitted. "
            "Choose one from .hawkes.edges(), or fit again with it among the candidates."
        )
    row = result.isel(edge=int(edges.mask.argmax()), node=edges.targets[0]).compute()
    lags, curves = _shape(row, source, max_lag)
    curves, unit = _as_rate(row, curves)
    max_lag = max_lag or float(lags[-1])
    scale, lag_unit = time_unit(max_lag)

    ax = prepare(ax, 6.4, 4)
    if events is not None:
        bins, excess = correlogram(events_of(result, events), source, target, max_lag, bin_size)
        ax.stairs(excess, bins * scale, fill=True, color=FAINT, label="correlogram")
    (colour,) = sign_colours(np.atleast_1d(row["weight"].values))
    if len(curves) == 3:
        label = f"{100 * row.attrs.get('level', 0.95):g}% band"
        ax.fill_between(lags * scale, *curves[1:], color=colour, alpha=0.25, lw=0, label=label)
    ax.plot(lags * scale, curves[0], color=colour, label="kernel")
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.axvline(0, color=INK, linewidth=0.6, linestyle=":")
    ax.set_xlim(0 if events is None else -max_lag * scale / 2, max_lag * scale)
    ax.set(xlabel=f"lag after the source's event ({lag_unit})", ylabel=unit)
    corner = "lower right" if row["weight"] < 0 else "upper right"
    ax.legend(frameon=False, fontsize=9, loc=corner)
    title = f"{pair_name(row, source, target)}: weight {row['weight'].item():.3g}"
    heading(ax, title + (f", q = {row['qvalue'].item():.2g}" if "qvalue" in row else ""))
    return ax


def _shape(row: xr.Dataset, source: Any, max_lag: float | None) -> tuple[Floats, Floats]:
    """Lags, and in rows the kernel and, if it has errors, the two sides of its band."""
    if "kernel" in row and "kernel_stderr" in row:
        width = NormalDist().inv_cdf((1 + row.attrs.get("level", 0.95)) / 2)
        margins = np.outer([0, -width, width], row["kernel_stderr"].values)
        return row["lag"].values, row["kernel"].values + margins
    if "weight" not in row or "kernel" not in row.attrs:
        raise InputError("This result has no kernel to draw. Use a result of infer or of a fit.")
    (kernel,) = KernelSet.from_json(row.attrs["kernel"], [source]).kernels
    max_lag = max_lag or 1.1 * shown_lag(kernel)
    corners = np.outer(kernel.breakpoints, [1, 1 + 1e-6]).ravel()
    lags = np.union1d(
        np.linspace(0, max_lag, 500)[1:], corners[(corners > 0) & (corners < max_lag)]
    )
    if kernel.n_components > 1:
        return lags, (kernel.density(lags) @ row["coefficient"].values)[None]
    names = ["weight", "ci_lower", "ci_upper"] if "ci_lower" in row else ["weight"]
    weights = np.array([row[name].item() for name in names])
    return lags, np.outer(np.where(np.isfinite(weights), weights, np.nan), kernel.density(lags))


def _as_rate(row: xr.Dataset, curves: Floats) -> tuple[Floats, str]:
    """Under a link, the change of rate that the kernel makes in a target at its mean rate."""
    link = link_from_json(row.attrs.get("link"))
    label = "change in the target's rate (Hz)"
    if link is None:
        return curves, label
    rate = row["rate"].item()
    if link.needs_rate and "link_high" in row:
        link = type(link)(row["link_low"].item(), row["link_high"].item())  # type: ignore[call-arg]
    link = link.scaled(rate)
    with np.errstate(all="ignore"):
        level = link.inverse(rate)
    level = level if np.isfinite(level) else row["baseline"].item()
    return link(level + curves) - link(level), label


def correlogram(
    events: Events, source: Any, target: Any, max_lag: float, bin_size: float | None = None
) -> tuple[Floats, Floats]:
    """Bin edges from −max_lag/2 to max_lag, and the target's rate in each less its mean rate.

    Only pairs within one observation interval count, and bins are whole ticks on a sampled clock.
    """
    check_events(events)
    events = events.sel(node=[source, target])
    feed = events.feed()
    unit = feed.clock.unit
    step = (bin_size or max_lag / _BINS_AFTER) / unit
    step = max(1.0, float(round(step))) if feed.clock.sampled else step
    n_after = int(np.ceil(max_lag / unit / step - 1e-9))
    if n_after > _MOST_BINS:
        raise InputError(f"That makes {n_after:,} bins, over {_MOST_BINS:,}. Raise bin_size.")
    edges = np.arange(-((n_after + 1) // 2), n_after + 1) * step
    labels = events.nodes.index
    earlier, later = (feed.trains(positions_of(labels, [node])).times for node in (source, target))
    counts, exposure = count_lags(feed, earlier, earlier if source == target else later, edges)
    rates = counts / np.where(exposure > 0, exposure * unit, np.nan)
    # The bin (a, b] of whole ticks is drawn around the ticks that it holds.
    return (edges + feed.clock.sampled / 2) * unit, rates - len(later) / (feed.exposure * unit)
