"""Learning from the bulk of pairs what shared input does to a correlogram."""

from functools import cache

import numpy as np
from scipy import interpolate, special

from hawkesdask.methods.correlogram.edges import Null, look_at
from hawkesdask.methods.correlogram.grid import HALF, LAGS, Grid, all_shapes, dictionary
from hawkesdask.methods.correlogram.profiles import Correlograms
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.background import (
    Background,
    burst_factors,
    fit_curve,
    shape_scores,
)
from hawkesdask.numerics.tails import deviance_z

NO_BACKGROUND = Background(np.zeros(len(LAGS)), np.zeros((0, len(LAGS))))

_KNOT_SPACING, _RANK, _ROUNDS = 4, 14, 9
_MOST_PAIRS = 1200
# A pair in which some shape scores this high may hold an edge, and is not of the bulk.
_OUTLIER = 4.0


@cache
def _splines() -> Floats:
    """(splines, lags): cubic B-splines with evenly spaced knots."""
    knots = np.arange(-HALF - 3 * _KNOT_SPACING, HALF + 3 * _KNOT_SPACING + 1, _KNOT_SPACING)
    return interpolate.BSpline.design_matrix(LAGS, knots, 3).toarray().T


def _smooth_covariance() -> Floats:
    """Of the splines' coefficients, before anything is learnt: a level, and waves of 12 cells."""
    apart = _KNOT_SPACING * np.subtract.outer(*[np.arange(len(_splines()))] * 2)
    return 0.5 + 0.25 * np.exp(-((apart / 12) ** 2) / 2) + 0.002 * (apart == 0)


def _root(covariance: Floats, rank: int) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 1e-12))).T


@cache
def smooth_background() -> Background:
    """Any smooth correlogram: the null where there is no bulk to learn from."""
    return Background(np.zeros(len(LAGS)), _root(_smooth_covariance(), _RANK) @ _splines())


def learn_null(grid: Grid, bulk: Correlograms, dead: int) -> Null:
    """The mean and covariance of the log correlograms, by expectation maximisation.

    It starts from a broad prior, so that shared input is not taken for edges and left out.
    """
    if len(bulk.observed) > _MOST_PAIRS:
        bulk = bulk.take(np.linspace(0, len(bulk.observed) - 1, _MOST_PAIRS).astype(int))
    alive, shapes, splines = np.abs(LAGS) > dead, all_shapes(grid), _splines()
    pairs = list(zip(bulk.observed * alive, bulk.expected * alive, strict=True))
    mean, covariance, plain = (
        np.zeros(len(splines)),
        _smooth_covariance(),
        np.ones(len(pairs), bool),
    )
    for round_ in range(_ROUNDS):
        root = _root(covariance, len(splines))
        background = Background(mean @ splines, root @ splines)
        curves = [fit_curve(*pair, background, shapes[:0]) for pair in pairs]
        if round_ % 3 == 0:
            scores = (
                shape_scores(pair[0], curve, shapes)[1]
                for pair, curve in zip(pairs, curves, strict=True)
            )
            sizes = np.array([np.abs(each).max() for each in scores])
            plain = sizes <= max(_OUTLIER, np.median(sizes))
        curves = [curve for curve, kept in zip(curves, plain, strict=True) if kept]
        deviations = np.array([curve.coefficients * curve.scale for curve in curves])
        precisions = np.array([curve.scale**-2 for curve in curves])
        shift = precisions @ deviations / precisions.sum()
        deviations = (deviations - shift) * np.sqrt(precisions)[:, None]
        spread = deviations.T @ deviations + np.sum([curve.inverse for curve in curves], axis=0)
        mean, covariance = mean + shift @ root, root.T @ (spread / len(curves)) @ root
    null = Null(Background(mean @ splines, _root(covariance, _RANK) @ splines), 1.0, dead)
    return null._replace(spread=_leftover_spread(grid, null, bulk))


def dictionary_scores(grid: Grid, null: Null, pairs: Correlograms) -> Floats:
    """(pairs, shapes): the z-score of each shape of the dictionary."""
    shapes = dictionary(grid).shapes
    scores = np.empty((len(pairs.observed), len(shapes)))
    for row in range(len(scores)):
        look = look_at(grid, null, pairs.observed[row], pairs.expected[row])
        scores[row] = shape_scores(look.observed, look.without, shapes)[1]
        best = [np.argmax(np.abs(scores[row]))]
        bursts = burst_factors(look.without, shapes[best], pairs.clustering[row])[1]
        scores[row] /= np.sqrt(bursts * pairs.confounding[row]) * null.spread
    return scores


def _leftover_spread(grid: Grid, null: Null, bulk: Correlograms) -> float:
    """By how much the bulk's z-scores are still too wide, judged at their 90th percentile."""
    sizes = np.abs(dictionary_scores(grid, null, bulk))
    sizes = sizes[sizes.max(axis=1) <= max(_OUTLIER + 1, np.quantile(sizes.max(axis=1), 0.7))]
    return max(float(np.quantile(sizes, 0.9) / special.ndtri(0.95)), 1.0)


def broad_scores(pairs: Correlograms, dead: int) -> Floats:
    """Each pair's z-score for a slow decay, without a background: shared input shows most there."""
    shape = np.exp(-LAGS / (HALF / 4)) * (dead < LAGS)
    reach = np.correlate(shape, shape, "full")[len(shape) : len(shape) + HALF] / (shape @ shape)
    bursts = np.maximum(1 + 2 * pairs.clustering @ reach, 1)
    variances = np.maximum(pairs.expected @ shape**2, 1e-300)
    z = (pairs.observed - pairs.expected) @ shape / np.sqrt(variances * bursts * pairs.confounding)
    skews = pairs.expected @ shape**3 / np.sqrt(variances) / variances
    return np.array([deviance_z(*each) + each[1] / 6 for each in zip(z, skews, strict=True)])


def dead_cells(grid: Grid, pairs: Correlograms) -> int:
    """The lags either side of zero at which pairs show a spike sorter's gap or double counting.

    Such a pair has under half or over twice its usual count at zero and on both sides of it. Lag
    zero itself is always dead, and at most 2 ms are.
    """
    flanks = (np.abs(LAGS) >= 4) & (np.abs(LAGS) <= 6)
    level = np.maximum(pairs.observed[:, flanks].mean(axis=1), 1.0)[:, None]
    noise = 3 * np.sqrt(level)
    gaps = pairs.observed < np.minimum(0.6 * level, level - noise)
    doubles = pairs.observed > np.maximum(2 * level, level + 2 * noise)
    for dead in range(min(int(0.002 / grid.seconds + 1e-6), 3), 0, -1):
        near = np.abs(LAGS) <= dead
        affected = gaps[:, near].all(axis=1) | doubles[:, near].all(axis=1)
        if affected.sum() >= max(4, 0.01 * len(affected)):
            return dead
    return 0
