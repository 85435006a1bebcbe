"""One edge's weight in each condition, from its correlograms there.

Per source event, the count at lag k is expected to be

    w·(h ∗ A)(k) + w′·h′(−k) + background(k),

where h is the edge's shape and A the source's own correlogram in that condition, so that the echoes
of its bursts are allowed for. The second term is any reverse edge. The
background is a line, peaks of several widths around lag zero, and that of the whole recording.
What is locked to the starts of trials shows between different trials too, and is subtracted first.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from hawkesdask.numerics.arrays import Floats

# In bins: from one spike seen twice, to the input that a whole region shares.
_PEAK_WIDTHS = np.array([0.4, 1.2, 3.0, 8.0, 20.0])
# Columns that others nearly span must leave the regression solvable.
_RIDGE = 1e-7
# No bin is taken to be emptier than this share of the mean one, when bins are weighed.
_LEAST_LEVEL = 0.2
# A condition's own scatter is averaged with that of all, which counts as so many degrees.
_PRIOR_DEGREES = 16
#: A condition with fewer of the source's events has no weight.
FEWEST_CAUSES = 5


class ConditionCounts(NamedTuple):
    """By (condition, share, bin). The source's `own` lags reach twice as far, in one share."""

    counts: Floats
    exposures: Floats
    own: Floats
    own_exposures: Floats
    #: With the source's events moved to other trials of their condition.
    shifted: Floats
    shifted_exposures: Floats


class Measured(NamedTuple):
    """By condition. A `weight` whose true value is w has the variance `floor` + w·`slope`."""

    weight: Floats
    floor: Floats
    slope: Floats
    #: The target's events a bin around the source's, and that level's squared relative error.
    level: Floats
    level_error: Floats


def measure(counted: ConditionCounts, shape: Floats, known: Floats, dispersion: Floats) -> Measured:
    """`known` holds further columns of the background, and `dispersion` the two nodes' Σa²/Σa."""
    counts, exposures = counted.counts.sum(axis=1), counted.exposures.sum(axis=1)
    half = len(shape) // 2
    lags = np.arange(-half, half + 1.0)
    peaks = np.exp(-((lags / _PEAK_WIDTHS[:, None]) ** 2) / 2)
    background = np.vstack([lags**0, lags / half, peaks, known])
    own = np.divide(
        counted.own, counted.own_exposures, where=counted.own_exposures > 0, out=0 * counted.own
    )[:, 0]
    effects = own @ linalg.convolution_matrix(shape, own.shape[1])[2 * half : 4 * half + 1].T
    columns = np.concatenate([effects[:, None], np.tile(background, (len(own), 1, 1))], axis=1)

    # Bins are weighed by the fit to all conditions, so that each one's estimate stays linear.
    total, seen = counts.sum(axis=0, keepdims=True), exposures.sum(axis=0, keepdims=True)
    mean = np.average(columns, axis=0, weights=exposures[:, half] + 1e-300)[None]
    whole = _filters(mean, seen, 1.0)[0] @ total[0]
    pooled, least = whole @ mean[0], _LEAST_LEVEL * (total.sum() + 1) / max(seen.sum(), 1)
    # A synapse may relay a burst's later events more or less, by about its own weight.
    echoes = effects - shape * dispersion[0]
    columns = np.concatenate([columns, echoes[:, None]], axis=1)
    precisions = np.append(0 * whole, dispersion.prod() / max(whole[0] ** 2, 1e-12))
    filters = _filters(columns, exposures, np.maximum(pooled, least), precisions)[:, 0]
    moved = counted.shifted_exposures.sum(axis=1)
    ratios = np.divide(exposures, moved, where=moved > 0, out=0 * moved)
    ratios *= ((moved >= exposures / 2).all(axis=1))[:, None]  # unless the trials' lengths differ
    parts = np.einsum("csk,ck->cs", counted.counts - counted.shifted * ratios[:, None], filters)
    weights, squares = parts.sum(axis=1), filters**2 * exposures

    is_flank = np.abs(shape) <= np.abs(shape).max() / 20
    flanks, reach = counts @ is_flank + dispersion.prod() / 2, exposures @ is_flank
    level = flanks / np.maximum(reach, 1)
    # The background's form is taken from all conditions, and its height from each.
    form = np.maximum(pooled - whole[0] * mean[0, 0], least)
    floor = level * (squares * (1 + ratios) @ form) / form[is_flank].mean()
    slope = (squares * np.maximum(effects, 0)).sum(axis=1)
    expected = np.maximum(floor + weights * slope, floor / 10) * dispersion.prod()
    scatter = _scatter(parts, counted.exposures[:, :, half], expected) * dispersion.prod()
    is_usable = exposures[:, half] >= FEWEST_CAUSES * dispersion[0]
    found = weights, floor * scatter, slope * scatter, level, scatter / flanks
    return Measured(*(np.where(is_usable, each, np.nan) for each in found))


def _filters(
    columns: Floats, exposures: Floats, levels: Floats | float, precisions: Floats | float = 0
) -> Floats:
    """(condition, column, bin): what turns counts into weighted least-squares coefficients."""
    weighed = columns / levels
    grams = (weighed * exposures[:, None]) @ columns.transpose(0, 2, 1)
    diagonals = grams.diagonal(axis1=1, axis2=2)
    ridges = np.where(diagonals > 0, _RIDGE * diagonals, 1) + precisions
    return np.linalg.solve(grams + ridges[:, :, None] * np.eye(grams.shape[1]), weighed)


def _scatter(parts: Floats, causes: Floats, expected: Floats) -> Floats:
    """How many times more than Poisson counts the estimates vary between shares of the time."""
    shares = causes / np.maximum(causes.sum(axis=1, keepdims=True), 1e-300)
    squares = ((parts - shares * parts.sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
    concentration = np.maximum((shares**2).sum(axis=1), 1 / shares.shape[1])
    degrees = (1 / concentration - 1) * (expected > 0)
    ratios = squares / np.maximum(expected * (1 - concentration), 1e-300) * (degrees > 1e-6)
    usual = (degrees @ ratios + 1) / (degrees.sum() + 1)
    return np.maximum((degrees * ratios + _PRIOR_DEGREES * usual) / (degrees + _PRIOR_DEGREES), 1)
