"""From the lengths that the user gave, or left out, to the bins of a fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.inar.bin_size import choose_bin_width
from hawkesdask.estimators.inar.blocks import InarSettings
from hawkesdask.estimators.inar.grid import Bins, lags_to_cover
from hawkesdask.estimators.inar.pilot import pilot_regressions
from hawkesdask.estimators.inar.support import choose_support
from hawkesdask.estimators.inar.windows import intervals_within
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import Steps
from hawkesdask.numerics.arrays import Floats
from hawkesdask.terms.statement import Terms

# Below this many chance coincidences at one lag, robust errors are often far too small.
_FEW_COINCIDENCES = 5


def check_order(
    bin_size: float | None,
    support: float | None,
    coarse_bin_size: float | None,
    max_support: float | None,
) -> None:
    """Refuse lengths that contradict each other."""
    if support and max_support:
        raise InputError("max_support bounds the search for a support. Give only one of the two.")
    if bin_size and (longest := support or max_support) and bin_size > longest * (1 + 1e-9):
        raise InputError(
            f"bin_size ({bin_size:g} s) is longer than the support ({longest:g} s). "
            "The order is fit_inar(events, bin_size, support)."
        )
    if bin_size and coarse_bin_size and coarse_bin_size < bin_size:
        raise InputError(
            f"coarse_bin_size ({coarse_bin_size:g} s) is finer than bin_size ({bin_size:g} s). "
            "Swap them."
        )


def tidy(seconds: Floats) -> Floats:
    """Without rounding noise, so that the ninth lag of 0.001 can be selected as 0.009."""
    return np.array([float(f"{value:.13g}") for value in seconds])


def bin_width(job: Job, name: str, seconds: float) -> float:
    """A bin size in clock units. Bins of unequal numbers of ticks would make a rhythm."""
    clock = job.feed.clock
    if not clock.sampled:
        return float(seconds)
    ticks = max(round(seconds / clock.unit), 1)
    if abs(ticks * clock.unit - seconds) > 1e-6 * seconds:
        job.warn(
            f"{name} is {ticks * clock.unit:.8g} s instead of {seconds:.8g} s, to make it a whole "
            f"number of the clock's steps of {clock.unit:.6g} s."
        )
    return float(ticks)


def resolve_bins(
    job: Job,
    bin_size: float | None,
    support: float | None,
    max_support: float | None,
    criterion: str,
) -> tuple[float, int, dict[str, Any], dict[str, Any]]:
    """The bin width and the number of lags, and the coordinates and values of the two curves."""
    unit = job.feed.clock.unit
    coords: dict[str, Any] = {}
    curves: dict[str, Any] = {}
    width = None if bin_size is None else bin_width(job, "bin_size", bin_size)
    pilot = pilot_regressions(job) if bin_size is None or support is None else []
    if support is None:
        longest = max_support and max_support / unit
        curve = choose_support(job, pilot, width, longest, robust=criterion == "robust_aic")
        reach = curve.n_lags * curve.width
        coords["trial_support"] = tidy(np.arange(len(curve.aic)) * curve.width * unit)
        curves["aic"] = curve.aic
    else:
        reach = support / unit
    if width is None:
        settling = choose_bin_width(job, pilot, reach)
        width = float(settling.widths[-1])
        coords["trial_bin_size"] = tidy(settling.widths * unit)
        units = 1.0 if job.feed.units is None else job.feed.units[:, None]
        curves["trial_baseline"] = settling.baseline * units
        curves["trial_baseline_stderr"] = settling.stderr * units
    return width, lags_to_cover(reach, width), coords, curves


def window_bins(job: Job, bounds: Floats, width: float, n_lags: int) -> list[Bins]:
    """The bins of each window, whose first and last instants are the rows of `bounds`."""
    feed = job.feed
    windows = [intervals_within(feed, *ends) for ends in bounds]
    if n_short := sum(np.sum(np.diff(each) <= (n_lags + 1) * width) for each in windows):
        job.warn(
            f"{n_short:,} observation intervals, or parts of them within a window, are no longer "
            f"than the support and one bin ({(n_lags + 1) * width * feed.clock.unit:.3g} s), and "
            "are left out. A shorter support= would use them."
        )
    return [Bins.over(each, feed.clock.sampled, width, n_lags) for each in windows]


def beyond_support(terms: Terms, edges: Floats) -> tuple[Terms, Steps | None]:
    """The terms with only the own history that the lags do not cover, and the whole history."""
    if terms.history is None:
        return terms, None
    later = tidy(np.unique(np.rint(np.array(terms.history.breakpoints) / edges[1])) * edges[1])
    later = np.append(edges[-1], later[later > edges[-1]])
    return replace(terms, history=Steps(later)), Steps(np.union1d(edges, later))


def warn_of_limits(job: Job, settings: InarSettings, radius: float) -> None:
    """Say if the fit is unstable, or its bins too fine for its intervals."""
    counts = job.feed.counts
    grid = settings.grids[0]
    if radius >= 1:
        job.warn(
            f"The spectral radius of the weights is {radius:.3g}. At 1 or more the fitted model "
            "may not be stationary, and cannot be simulated. If rates change over time, give "
            "window=."
        )
    expected = np.median(counts[counts > 0]) ** 2 * grid.width / job.feed.exposure
    if expected < _FEW_COINCIDENCES:
        job.warn(
            f"A typical pair has only {expected:.2g} chance coincidences at each lag, so intervals "
            "are too narrow where none occurred. P-values are not affected. A larger bin_size= "
            "gives more."
        )
