"""Summaries of the wiring that need no positions: delays, regions, and each source's signs."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.binning import bin_bounds, bin_coords, binned, sign_masks
from hawkesdask.results.queries import group_summary
from hawkesdask.results.selection import EdgeSelection, region_column, variables_along

# Where the longest delay is this many times the median, even bins would hide the short ones.
_WIDE_RANGE = 20


def delays(edges: EdgeSelection, bins: int | ArrayLike) -> xr.DataArray:
    """The number of edges of each sign in each range of delay."""
    if "delay" not in variables_along(edges.result, "edge"):
        raise InputError(
            "This result has no `delay`, since one given kernel has the same delay for every "
            "edge. Run infer without a kernel."
        )
    values = edges.values("delay")
    finest = 0.0
    if "bin_width" in edges.result and len(edges):
        finest = np.nan_to_num(np.fmin.reduce(edges.values("bin_width")))
    bounds = bin_bounds(bins, lambda count: _delay_bounds(count, values, finest))
    signs = sign_masks(edges)
    counts = [binned(values[mask], bounds) for mask in signs.values()]
    names = np.array(list(signs), dtype=object)
    coords = {"sign": names, **bin_coords("delay", bounds, {"units": "s"})}
    return xr.DataArray(counts, coords, ("sign", "delay"), "n_edges")


def _delay_bounds(count: int, values: Floats, finest: float) -> Floats:
    """Up to `count` bins of a round width, or over a wide range, in constant ratio.

    Bins narrower than the `finest` that delays were measured in would be full and empty by turns.
    """
    positive = values[values > 0]
    if not len(positive):
        return np.array([0.0, 1e-3])
    longest = positive.max()
    if longest > _WIDE_RANGE * np.median(positive):
        return np.r_[0, np.geomspace(positive.min(), longest, count)[: count - 1], longest]
    least = max(longest / count, float(f"{finest:.1g}"))
    power = 10 ** np.floor(np.log10(least))
    width = next(power * each for each in (1, 2, 5, 10) if power * each >= least)
    return width * np.arange(np.ceil(np.round(longest / width, 6)) + 1)


def region_matrix(edges: EdgeSelection, by: str | None) -> xr.Dataset:
    """The summary between groups, over (source, target), and by sign where it has one."""
    column = by or region_column(edges.result) or "region"
    table = group_summary(edges, column)
    groups = table.index.get_level_values("source").unique().to_numpy()
    square = {name: table[name].to_numpy().reshape(len(groups), -1) for name in table}
    n_edges = np.array([square["n_excitatory"], square["n_inhibitory"]])
    probability = n_edges / np.where(square["n_pairs"] > 0, square["n_pairs"], np.nan)
    ends = ("source", "target")
    variables = {
        "probability": (("sign", *ends), probability, {"long_name": "Connection probability"}),
        "n_edges": (("sign", *ends), n_edges),
        "n_pairs": (ends, square["n_pairs"]),
        "total_weight": (ends, square["total_weight"]),
    }
    signs = np.array(["excitatory", "inhibitory"], dtype=object)
    return xr.Dataset(variables, {"sign": signs, **dict.fromkeys(ends, groups)}, {"by": column})


def source_signs(edges: EdgeSelection) -> xr.Dataset:
    """Each source's edges by sign, and how far the sources are from having one sign each.

    With k of a source's n edges excitatory, min(k, n − k) go against its usual sign. The minority
    share is Σ min(k, n − k) / Σ n over the sources with n ≥ 2. By chance, k is Binomial(n, p),
    where p is the excitatory share of all those sources' edges.
    """
    excitatory, inhibitory = (
        np.bincount(edges.sources[mask], minlength=len(edges.labels))
        for mask in sign_masks(edges).values()
    )
    totals = excitatory + inhibitory
    several = totals >= 2
    n_judged = totals[several].sum() or np.nan
    overall = excitatory[several].sum() / n_judged
    minority = np.minimum(excitatory, inhibitory).sum() / n_judged
    variables = {
        "excitatory_share": ("node", excitatory / np.where(totals > 0, totals, np.nan)),
        "n_excitatory": ("node", excitatory),
        "n_inhibitory": ("node", inhibitory),
        "minority_share": minority,
        "minority_share_by_chance": _minority_by_chance(totals[several], overall) / n_judged,
    }
    return xr.Dataset(variables, {"node": edges.labels.to_numpy()})


def chance_shares(totals: Ints, overall: float) -> tuple[Floats, Floats, Ints]:
    """Each possible excitatory share k/n, the sources expected at it by chance, and its n."""
    sizes, n_sources = np.unique(totals, return_counts=True)
    n = np.repeat(sizes, sizes + 1)
    k = np.concatenate([np.arange(0), *(np.arange(size + 1) for size in sizes)])
    return k / n, np.repeat(n_sources, sizes + 1) * stats.binom.pmf(k, n, overall), n


def _minority_by_chance(totals: Ints, overall: float) -> float:
    shares, expected, n = chance_shares(totals, overall)
    return float(expected @ (n * np.minimum(shares, 1 - shares)))
