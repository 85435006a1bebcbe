"""Learning from the bulk of pairs what shared input does to a correlogram."""

from functools import cache

import numpy as np
from scipy import interpolate, special

from hawkesdask.estimators.correlogram.edges import Null, Templates, judge_edge, look_at
from hawkesdask.estimators.correlogram.grid import HALF, LAGS, Grid, all_shapes, dictionary
from hawkesdask.estimators.correlogram.profiles import Correlograms
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.background import (
    Background,
    burst_factors,
    fit_curve,
    pick_shapes,
    shape_scores,
)
from hawkesdask.numerics.probability.tails import deviance_z

NO_BACKGROUND = Background(np.zeros(len(LAGS)), np.zeros((0, len(LAGS))))

_KNOT_SPACING, _RANK, _ROUNDS = 4, 14, 8
_MOST_PAIRS = 1000
# The variances of a level and of waves, and the waves' length in cells: from nothing to much.
_STARTS = (
    (1e-4, 0, 30),
    (0.1, 0, 30),
    (0.1, 0.02, 30),
    (0.5, 0.25, 30),
    (0.1, 0.02, 12),
    (0.5, 0.25, 12),
)


@cache
def _splines() -> Floats:
    """(splines, lags): cubic B-splines with evenly spaced knots."""
    knots = np.arange(-HALF - 3 * _KNOT_SPACING, HALF + 3 * _KNOT_SPACING + 1, _KNOT_SPACING)
    return interpolate.BSpline.design_matrix(LAGS, knots, 3).toarray().T


def _covariance(level: float, waves: float, length: float) -> Floats:
    """Of the splines' coefficients: a level and waves with these variances, and a little more."""
    apart = _KNOT_SPACING * np.subtract.outer(*[np.arange(len(_splines()))] * 2)
    rough = waves / 100 * (12 / length) ** 4 + 1e-5
    return level + waves * np.exp(-((apart / length) ** 2) / 2) + rough * (apart == 0)


def _root(covariance: Floats, rank: int) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 1e-12))).T


def _background(mean: Floats, covariance: Floats, rank: int = _RANK) -> Background:
    return Background(mean @ _splines(), _root(covariance, rank) @ _splines())


@cache
def smooth_background() -> Background:
    """Any smooth correlogram: the null where there is no bulk to learn from."""
    return _background(np.zeros(len(_splines())), _covariance(*_STARTS[-1]))


def learn_background(grid: Grid, observed: Floats, expected: Floats, dead: int) -> Background:
    """The mean and covariance of the bulk's log correlograms, by expectation maximisation.

    Shapes that stand out are fitted alongside, so that edges do not become background. The start
    decides what stands out: it is the one of `_STARTS` that explains the pairs most cheaply.
    """
    rows = np.unique(np.linspace(0, len(observed) - 1, _MOST_PAIRS).astype(int))
    alive, shapes, size = np.abs(LAGS) > dead, all_shapes(grid), len(_splines())
    n_forward = len(dictionary(grid).shapes)
    pairs = list(zip(observed[rows] * alive, expected[rows] * alive, strict=True))

    def evidence(start: tuple[float, float, float]) -> float:
        background = _background(np.zeros(size), _covariance(*start))
        fits = (
            pick_shapes(*pair, background, shapes, n_forward)
            for pair in pairs[:: len(pairs) // 300 or 1]
        )
        return sum(curve.evidence - len(picked) * np.log(len(shapes)) for picked, curve in fits)

    mean, covariance = np.zeros(size), _covariance(*max(_STARTS, key=evidence))
    for round_ in range(_ROUNDS):
        if round_ % 4 == 0:
            background = _background(mean, covariance)
            edges = [shapes[pick_shapes(*pair, background, shapes, n_forward)[0]] for pair in pairs]
        background, root = _background(mean, covariance, size), _root(covariance, size)
        curves = [fit_curve(*pair, background, own) for pair, own in zip(pairs, edges, strict=True)]
        scales = np.array([curve.scale for curve in curves])
        deviations = np.array([curve.coefficients[:size] for curve in curves])
        shift = (1 / scales) @ deviations / (scales**-2).sum()
        deviations -= shift / scales[:, None]
        spread = deviations.T @ deviations + sum(curve.inverse[:size, :size] for curve in curves)
        mean, covariance = mean + shift @ root, root.T @ (spread / len(curves)) @ root
    return _background(mean, covariance)


def with_spreads(templates: Templates, null: Null, bulk: Correlograms, kinds: Ints) -> Null:
    """The null with the spread of the bulk's z-scores on either side, which is at least 1.

    Paths through hidden nodes leave weak, sharp bumps that no smooth background explains.
    """
    rows = np.unique(np.linspace(0, len(kinds) - 1, 3 * _MOST_PAIRS).astype(int))
    z = np.array(
        [judge_edge(templates, int(kinds[row]), null, bulk.take(row)).zscore for row in rows]
    )
    return null._replace(spreads=(_spread(z[z > 0]), _spread(-z[z < 0])))


def _spread(sizes: Floats) -> float:
    """The standard deviation of a half-normal that fits the sizes below three times itself."""
    kept_variance = 1 - 6 * np.exp(-4.5) / np.sqrt(2 * np.pi) / special.erf(3 / np.sqrt(2))
    spread = 1.0
    for _ in range(8):
        inside = sizes[sizes < 3 * spread]
        spread = max(float(np.sqrt(inside @ inside / max(len(inside), 1) / kept_variance)), 1.0)
    return spread


def dictionary_scores(grid: Grid, null: Null, pairs: Correlograms) -> Floats:
    """(pairs, shapes): the z-score of each shape of the dictionary."""
    shapes = dictionary(grid).shapes
    scores = np.empty((len(pairs.observed), len(shapes)))
    for row in range(len(scores)):
        look = look_at(grid, null, pairs.observed[row], pairs.expected[row])
        scores[row] = shape_scores(look.observed, look.without, shapes)[1]
        best = [np.argmax(np.abs(scores[row]))]
        bursts = burst_factors(look.without, shapes[best], pairs.clustering[row])[1]
        scores[row] /= np.sqrt(bursts * pairs.confounding[row])
    return scores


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
    flanks = [
        pairs.observed[:, (side * LAGS >= 4) & (side * LAGS <= 6)].mean(axis=1) for side in (-1, 1)
    ]
    low, high = np.sort(np.maximum(flanks, 1.0), axis=0)[:, :, None]
    gaps = pairs.observed < np.minimum(0.6 * low, low - 3 * np.sqrt(low))
    doubles = pairs.observed > np.maximum(2 * high, high + 6 * np.sqrt(high))
    for dead in range(min(int(0.002 / grid.seconds + 1e-6), 3), 0, -1):
        near = np.abs(LAGS) <= dead
        affected = gaps[:, near].all(axis=1) | doubles[:, near].all(axis=1)
        if affected.sum() >= max(4, 0.01 * len(affected)):
            return dead
    return 0
