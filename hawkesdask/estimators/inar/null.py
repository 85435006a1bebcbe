"""The distribution of an estimate when its true value is zero.

A robust error is no basis for a test when coincidences are few: with none observed it is nearly
zero, and a chance deficit passes for certain inhibition. An estimate is in essence a count of
coincidences less its expectation, so its variance is rescaled here from the observed count to the
count expected under the null, and its skewness and kurtosis are those of such a count.
"""

import numpy as np

from hawkesdask.estimators.inar.grid import TrainsInBins
from hawkesdask.estimators.inar.least_squares import SolvedRegression
from hawkesdask.estimators.inar.sandwich import with_totals
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.bin_counts import add_moving_powers
from hawkesdask.numerics.probability.tails import log_pvalue, tail_scores

# A target that the past predicts exactly still gets this share of a Poisson variance.
_LEAST_DISPERSION = 0.01
# Two sizes of jump need some spread to differ, and a fourth moment beyond the upper limit is too
# noisy to trust.
_LEAST_SPREAD = 1.05
_MOST_SPREAD = 3.0
# A jump of this many standard deviations makes the score visibly discrete.
_SHARP_JUMP = 0.2


def count_shapes(trains: TrainsInBins) -> Floats:
    """How each node's count in one bin, and in the whole support, departs from a Poisson count.

    Returns (node, 2, 3): the ratios κ₂/κ₁, κ₃/κ₂ and κ₄κ₂/κ₃² of the cumulants, which are all 1
    for a Poisson count. The second is the typical size of a burst, the third the sizes' spread.
    """
    sums = np.zeros((2, len(trains.nodes), 4))
    for stretch in trains:
        for span, total in zip((1, trains.grid.n_lags), sums, strict=True):
            binned = stretch.trains
            add_moving_powers(*binned, binned.amplitudes, stretch.pieces, span, total)
    mean, second, third, fourth = sums.T / trains.grid.n_rows
    k2 = second - mean**2
    k3 = third - 3 * second * mean + 2 * mean**3
    k4 = fourth - 4 * third * mean + 6 * second * mean**2 - 3 * mean**4 - 3 * k2**2
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.stack([k2 / mean, k3 / k2, k4 * k2 / k3**2], axis=-1)
    ratios[~np.isfinite(ratios)] = 1
    return ratios.clip([_LEAST_DISPERSION, 0, 1], [np.inf, np.inf, _MOST_SPREAD])


def null_cumulants(
    solution: SolvedRegression, slots: Ints, robust: Floats, shapes: Floats
) -> Floats:
    """κ₂, κ₃ and κ₄ of each reported combination but the constant: ((p + 1)·d, target, 3).

    `slots` are the targets among the d sources, `robust` the combinations' robust variances, and
    `shapes` the sources' `count_shapes`.
    """
    d = len(solution.usable)
    n_lags = (len(solution.inverse) - 1) // d
    is_total = (np.arange((n_lags + 1) * d) >= n_lags * d).astype(np.intp)
    source = shapes[np.tile(np.arange(d), n_lags + 1), is_total][:, None]
    target = shapes[slots[None, :], is_total[:, None]]

    inverse_totals = with_totals(with_totals(solution.inverse, d)[-d - 1 : -1].T, d)[-d - 1 : -1]
    leverage = np.concatenate([solution.inverse.diagonal()[:-1], inverse_totals.diagonal()])[
        :, None
    ]
    per_coincidence = leverage / np.where(is_total, n_lags, 1)[:, None]
    exposure = with_totals(solution.column_sums, d)[:-1, None]
    observed = with_totals(solution.coincidences, d)[:-1]
    mean_count = solution.counts[slots] / solution.column_sums[-1]

    with np.errstate(divide="ignore", invalid="ignore"):
        # The fit with the combination held at zero expects this many coincidences. It is noisy
        # when they are few, so it may not fall below what independence would give.
        restricted = observed - with_totals(solution.coefficients, d)[:-1] / per_coincidence
        expected = np.maximum(restricted, mean_count * exposure)
        dispersion = np.maximum(solution.residual_variance / mean_count, _LEAST_DISPERSION)
        modelled = dispersion * leverage * expected / exposure
        # Regressing on a target's own past shrinks its bursts by as much as it shrinks its noise.
        burst = np.maximum(target[..., 1] * np.sqrt(dispersion / target[..., 0]), 1)
        jump = per_coincidence * source[..., 1] * burst
        spread = source[..., 2] * target[..., 2]
        # A larger robust variance prevails, as far as it is itself well determined.
        excess = np.maximum(
            robust * expected / np.maximum(observed, expected / 2) / modelled - 1, 0
        )
        inflation = 1 + excess / (1 + jump**2 * spread / modelled)
    variance = modelled * inflation
    jump = jump * inflation
    return np.stack([variance, variance * jump, variance * jump**2 * spread], axis=-1)


def null_test(value: Floats, cumulants: Floats) -> tuple[Floats, Floats]:
    """The two-sided p-value of each value, and its normal quantile, from the `null_cumulants`.

    An excess gets the saddlepoint tail of a compound Poisson sum with two sizes of jump. A deficit
    gets the normal tail, which is heavier than a count's and does not rest on the estimated skew.
    """
    variance, third, fourth = np.moveaxis(cumulants, -1, 0)
    z = value / np.sqrt(variance)
    skewed = (z > 0) & (third > 0)
    skew = third[skewed] / variance[skewed] ** 1.5
    spread = np.maximum(fourth[skewed] * variance[skewed] / third[skewed] ** 2, _LEAST_SPREAD)
    jumps = np.column_stack([skew / spread, skew * (1 + spread)])
    share_of_large = (spread - 1) / (spread**2 + spread - 1)
    masses = np.column_stack([1 - share_of_large, share_of_large]) / jumps**2
    # Half a jump corrects for continuity, where they are alike and stand out from the noise.
    half_jump = skew / 2 * np.minimum(skew / _SHARP_JUMP, 1) / spread**4
    z[skewed] = tail_scores(np.maximum(z[skewed] - half_jump, 0), masses, jumps)
    return np.exp(log_pvalue(z)), z
