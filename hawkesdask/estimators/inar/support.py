"""The support that minimises AIC (Kirchner's section 4.1)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hawkesdask.errors import InputError
from hawkesdask.estimators.inar.equations import Regression, binned_sources, gram_matrices
from hawkesdask.estimators.inar.grid import Bins
from hawkesdask.estimators.inar.least_squares import (
    SolvedRegression,
    columns_of,
    solve,
    usable_sources,
)
from hawkesdask.estimators.inar.sandwich import robust_variances
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.running.job import Job
from hawkesdask.numerics.arrays import Floats

# Each curve has this many lags, and the next one a bin that is finer or coarser by this factor.
_N_LAGS = 32
_ZOOM = 4
# Effects may be thousands of times shorter than the time between events, but are seldom much
# longer.
_MOST_ZOOMS_IN = 6
_MOST_ZOOMS_OUT = 2
# Scaled falls in AIC below which longer lags or any lags at all are in doubt.
_SLIGHT_GAIN = 6.0
_CLEAR_GAIN = 12.0
# A minimum beyond this share of the lags may be only the end of the curve.
_NEAR_END = 0.75
# A trial has only so many lags that each coefficient has at least this many bins.
_BINS_PER_COLUMN = 5


class AicCurve(NamedTuple):
    """AIC at 0, 1, 2, ... lags of `width` clock units, all on the same rows.

    A difference in `aic` times `scale` is on the scale of a chi-squared statistic.
    """

    width: float
    aic: Floats
    scale: float

    @property
    def n_lags(self) -> int:
        return 1 + int(np.argmin(self.aic[1:]))

    @property
    def is_cut_short(self) -> bool:
        return self.n_lags > _NEAR_END * (len(self.aic) - 1)

    def gain_beyond(self, n_lags: int) -> float:
        return float(self.scale * (self.aic[: n_lags + 1].min() - self.aic.min()))


def choose_support(
    job: Job,
    pilot: Sequence[Regression],
    bin_width: float | None,
    longest: float | None,
    robust: bool,
) -> AicCurve:
    """Start at about one event to a bin, and change scale until the minimum lies well inside.

    The preliminary bin is never finer than `bin_width`, nor the support above `longest`. With
    `robust`, a coefficient is charged for its robust variance, as in Takeuchi's criterion.
    """
    feed = job.feed
    limit = longest or _longest_support(feed)
    finest = bin_width or float(feed.clock.sampled)
    counts = np.concatenate([feed.counts[each.targets] for each in pilot])
    width = limit / _N_LAGS if longest else min(feed.exposure / max(counts.mean(), 1), limit / 8)
    if finest:
        width = finest * _ZOOM ** max(0, math.ceil(math.log(width / finest, _ZOOM)))
    n_sources = max(len(each.sources) for each in pilot)

    def curve_at(zoom: int) -> AicCurve | None:
        trial = width * float(_ZOOM) ** zoom
        n_lags = int(
            min(
                _N_LAGS,
                limit / trial * (1 + 1e-9),
                feed.exposure / trial / n_sources / _BINS_PER_COLUMN,
            )
        )
        grid = Bins.over(feed.intervals, feed.clock.sampled, trial, n_lags)
        if trial < finest or n_lags < 1 or grid.n_rows < 2 * n_sources * (n_lags + 1):
            return None
        found = job.map(f"support{zoom:+d}", _aic, (pilot, robust, job.memory), [grid])[0]
        return AicCurve(trial, found["aic"], grid.n_rows / float(found["charge"]))

    curves: list[AicCurve] = []
    for zoom in range(0, -_MOST_ZOOMS_IN - 1, -1):
        if curve := curve_at(zoom):
            curves.append(curve)
            if curve.gain_beyond(_N_LAGS // _ZOOM // 2) > _SLIGHT_GAIN:
                break
    if not curves:
        raise InputError(
            "The recording is too short to choose a support from. Give support=, or a smaller "
            "bin_size=."
        )
    best = max(curve.gain_beyond(0) for curve in curves)
    if best < _CLEAR_GAIN:
        job.warn("AIC finds no clear dependence at any lag, so the support is arbitrary.")
        return curves[0]
    chosen = [curve for curve in curves if curve.gain_beyond(0) >= best / 2][-1]
    if chosen.width == width:
        for zoom in range(1, _MOST_ZOOMS_OUT + 1):
            wider = chosen.is_cut_short and len(chosen.aic) > _N_LAGS and curve_at(zoom)
            if not wider or wider.gain_beyond(0) < _CLEAR_GAIN:
                break
            chosen = wider
    if chosen.n_lags >= max(len(chosen.aic) - 2, 2):
        job.warn(
            f"AIC still falls at {chosen.n_lags * chosen.width * feed.clock.unit:.3g} s, about the "
            "longest support tried. Slow changes of rate do that: give support=, or a larger "
            "max_support= to look further."
        )
    return chosen


def _residual_spread(gram: Floats, regression: Regression) -> tuple[Floats, int]:
    """log det Σ(p) for each p from 0, from one factorisation, and the coefficients a lag adds."""
    d = len(regression.sources)
    n_rows = gram[-1, -1]
    usable, factor = usable_sources(gram, d)
    n_lags = (len(gram) - 1) // d - 1
    n_sources = int(usable.sum())
    slots = regression.target_slots[usable[regression.target_slots]]
    products = gram[np.ix_(d + columns_of(usable, len(gram) - d), slots)]
    explained = solve_triangular(factor, products, lower=True)
    squares = gram[np.ix_(slots, slots)]
    # The ridge keeps the determinant finite when a node is an exact function of the past.
    left = squares + 1e-12 * np.diag(squares.diagonal()) - np.outer(explained[0], explained[0])
    spread = np.empty(n_lags + 1)
    for order in range(n_lags + 1):
        spread[order] = np.linalg.slogdet(left / n_rows)[1]
        step = explained[1 + order * n_sources : 1 + (order + 1) * n_sources]
        left -= step.T @ step
    return spread, n_sources * len(slots)


def _aic(
    feed: Feed, shared: tuple[Sequence[Regression], bool, int], grid: Bins
) -> dict[str, np.ndarray]:
    """The criterion summed over the pilot, and what it charges for a coefficient against AIC."""
    pilot, robust, memory = shared
    trains = binned_sources(feed, grid, pilot, memory // 2)
    grams = gram_matrices(trains, pilot)
    log_determinants, sizes = zip(*map(_residual_spread, grams, pilot), strict=True)
    charge = 1.0
    if robust:
        solutions = list(map(solve, grams, pilot))
        variances = robust_variances(trains, pilot, solutions, memory // 8)
        ratios = np.concatenate(list(map(_variance_ratios, solutions, variances)))
        charge = max(float(ratios.mean()), 1.0) if len(ratios) else 1.0
    penalty = 2 * charge * sum(sizes) * np.arange(grid.n_lags + 1) / grid.n_rows
    return {"aic": np.sum(log_determinants, axis=0) + penalty, "charge": np.array(charge)}


def _variance_ratios(solution: SolvedRegression, robust: Floats) -> Floats:
    """Each lagged coefficient's robust variance over the one that constant noise would give."""
    plain = np.outer(solution.inverse.diagonal()[:-1], solution.residual_variance)
    return robust[: len(plain)][plain > 0] / plain[plain > 0]


def _longest_support(feed: Feed) -> float:
    """A tenth of the observed time, and at most half of a typical interval."""
    lengths = np.diff(feed.intervals).ravel()
    return min(feed.exposure / 10, float(np.average(lengths, weights=lengths)) / 2)
