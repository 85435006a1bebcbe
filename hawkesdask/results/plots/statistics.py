"""Intervals, the calibration of p-values, and the fit of the rescaled intervals."""

import numpy as np
import xarray as xr
from scipy import special

from hawkesdask.errors import InputError
from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.plots.canvas import (
    FAINT,
    GROUP_COLOURS,
    INHIBITORY,
    INK,
    Axes,
    heading,
    name_of,
    prepare,
    sign_colours,
)
from hawkesdask.results.queries import check_count
from hawkesdask.results.selection import (
    EdgeSelection,
    Nodes,
    arrow,
    effect_name,
    flagged_mask,
    found_mask,
    node_labels,
    node_mask,
)

_MOST_CURVES = 8
_WORST = 3
# The 95% point of √n times the Kolmogorov-Smirnov distance.
_KOLMOGOROV = 1.358


def draw_intervals(edges: EdgeSelection, n: int, ax: Axes | None) -> Axes:
    """The `n` largest weights. An unbounded interval runs off the side."""
    check_count("n", n)
    lower = edges.values("ci_lower")
    upper = edges.values("ci_upper")
    weights = edges.effects()
    top = np.argsort(-np.abs(weights), kind="stable")[:n]
    lower = lower[top]
    upper = upper[top]
    weights = weights[top]
    rows = np.arange(len(top))
    ends = np.r_[0.0, lower, upper, weights]
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = 0.06 * (high - low) or 1.0
    limits = low - margin, high + margin

    ax = prepare(ax, 6, 1.4 + 0.22 * max(len(top), 4))
    ax.axvline(0, color=INK, linewidth=0.6)
    if len(top):
        ax.hlines(rows, np.clip(lower, *limits), np.clip(upper, *limits), sign_colours(weights))
        ax.scatter(weights, rows, 18, sign_colours(weights), zorder=3)
    pairs = zip(edges.labels[edges.sources[top]], edges.labels[edges.targets[top]], strict=True)
    joint = arrow(edges.result)
    ax.set_yticks(rows, [f"{name_of(a)} {joint} {name_of(b)}" for a, b in pairs], fontsize=8)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color=FAINT, linewidth=0.4)
    ax.set_axisbelow(True)
    level = edges.result.attrs.get("level")
    interval = "interval" if level is None else f"{100 * level:g}% interval"
    label = f"{effect_name(edges.result)}, with its {interval}"
    ax.set(xlim=limits, ylim=(max(len(top), 1) - 0.4, -0.6), xlabel=label)
    heading(ax, f"Strongest {len(top):,} of {counted(len(edges), 'edge')}")
    return ax


def draw_calibration(result: xr.Dataset, ax: Axes | None) -> Axes:
    """Sorted p-values against those of as many null pairs, counting the untested ones.

    Flagged pairs are left out, since they are known to be neither edges nor unrelated.
    """
    flagged = flagged_mask(result)
    edges = EdgeSelection(result, significant_only=False, among=~flagged)
    pvalues = edges.values("pvalue")
    found = found_mask(result)[edges.mask]
    every_pair = len(edges.labels) * (len(edges.labels) - 1)
    n_pairs = max(min(every_pair, result.attrs.get("n_pairs", every_pair)) - flagged.sum(), 1)
    n_pairs = max(n_pairs, len(edges))
    tested = np.isfinite(pvalues)
    right = np.log10(n_pairs + 1) + 0.2
    ceiling = 2 * right + 1

    ax = prepare(ax, 5.4, 4.6)
    ranks = _spread_ranks(n_pairs)
    band = [special.betaincinv(ranks, n_pairs + 1 - ranks, level) for level in (0.025, 0.975)]
    expected = -np.log10(ranks / (n_pairs + 1))
    ax.fill_between(expected, *-np.log10(band), color=FAINT, lw=0, label="no edges, 95% band")
    ax.plot([0, right], [0, right], color=INK, linewidth=0.6)
    series = [("all pairs", INK, pvalues[tested], n_pairs)]
    if "significant" in result and found.any():
        series.append(
            (
                "without the edges",
                GROUP_COLOURS[0],
                pvalues[tested & ~found],
                n_pairs - int(found.sum()),
            )
        )
    for label, colour, values, total in series:
        ranks = _spread_ranks(len(values))
        observed = -np.log10(np.maximum(np.sort(values)[ranks - 1], 10**-ceiling))
        expected = -np.log10(ranks / (total + 1))
        off_scale = observed >= ceiling - 1e-9
        ax.plot(expected[~off_scale], observed[~off_scale], ".", color=colour, ms=4, label=label)
        ax.plot(expected[off_scale], observed[off_scale], "^", color=colour, ms=4)
    ax.set(xlim=(0, right), ylim=(0, 1.03 * ceiling))
    ax.set(xlabel="expected −log₁₀ p", ylabel="observed −log₁₀ p")
    ax.legend(frameon=False, fontsize=9, loc="best")
    heading(ax, f"P-values of {tested.sum():,} of {counted(n_pairs, 'pair')}")
    return ax


def _spread_ranks(count: int) -> np.ndarray:
    """Ranks from 1 to `count`, evenly spread on a logarithmic axis."""
    return np.unique(np.round(np.geomspace(1, count, 300)).astype(int)) if count else np.arange(0)


def draw_qq(result: xr.Dataset, node: Nodes, ax: Axes | None) -> Axes:
    """A curve for each node, or for over 8 their median, their spread and the three worst."""
    if "rescaled_quantile" not in result:
        raise InputError(
            "The QQ plot is of a check of the model: hd.goodness_of_fit(events, result).hawkes"
            ".plot.qq(). For the p-values of edges, use .plot.calibration()."
        )
    quantiles = result["rescaled_quantile"].transpose("node", ...).values
    chosen = node_mask(result, node) & np.isfinite(quantiles).all(axis=1)
    if not chosen.any():
        raise InputError("None of these nodes has enough events for a QQ plot. See its `status`.")
    quantiles = quantiles[chosen]
    labels = node_labels(result)[chosen]
    levels = result["probability"].values
    counts = result["n_intervals"].values[chosen]
    expected = _exponential_quantiles(levels)
    typical = np.median(counts)

    ax = prepare(ax, 5.4, 4.8)
    margin = _KOLMOGOROV / np.sqrt(typical)
    band = _exponential_quantiles(np.clip([levels - margin, levels + margin], 0, 1 - 1e-12))
    label = f"95% band for {typical:,.0f} intervals"
    ax.fill_between(expected, *band, color=FAINT, alpha=0.7, lw=0, label=label)
    ax.plot([0, expected[-1]], [0, expected[-1]], color=INK, linewidth=0.6)
    named = np.arange(len(labels))
    prefix = "node"
    if len(labels) > _MOST_CURVES:
        low, middle, high = np.quantile(quantiles, [0.05, 0.5, 0.95], axis=0)
        ax.fill_between(
            expected, low, high, color=INHIBITORY, alpha=0.25, lw=0, label="90% of nodes"
        )
        ax.plot(expected, middle, color=INHIBITORY, label="median node")
        distances = result["ks_statistic"].values[chosen] * np.sqrt(counts)
        named = np.argsort(-distances)[:_WORST]
        prefix = "among the worst:"
    for place, colour in zip(named, GROUP_COLOURS, strict=False):
        label = f"{prefix} {name_of(labels[place])}"
        ax.plot(expected, quantiles[place], color=colour, linewidth=1.1, label=label)
    ax.set(xlim=(0, expected[-1]), ylim=(0, 1.5 * expected[-1]))
    ax.set(xlabel="quantile of the unit exponential", ylabel="quantile of the rescaled intervals")
    ax.legend(frameon=False, fontsize=9, loc="upper left")
    heading(ax, f"Time rescaling of {counted(len(labels), 'node')}")
    return ax


def _exponential_quantiles(levels: Floats) -> Floats:
    return -np.log1p(-levels)
