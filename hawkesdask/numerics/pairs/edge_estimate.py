"""An edge's weights from its correlogram, as an effect that adds to the background."""

import numpy as np

from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.pairs.background import Curve

# A further shape joins the estimate if its z-score is this large.
_FURTHER_SHAPE, _MOST_SHAPES = 3.5, 5
_REWEIGHTINGS = 2


def estimate_edge(
    observed: Floats, full: Curve, forward: Flags, heights: Floats, used: Ints, excess: float
) -> tuple[Floats, Floats, Floats]:
    """The background, the weight of each of the (shapes, lags) `heights`, and their covariance.

    The start is the `full` fit, whose `forward` terms multiply the background. The shapes `used`
    are always fitted. One shape that misses a strong edge's delay would lose much of its mass, so
    others join while they stand out. Variances are `excess` times the Poisson ones.
    """
    rest = ~forward
    background = full.fitted * np.exp(-full.coefficients[forward] @ full.rows[forward])
    surplus, floor = observed - background, np.maximum(background / 4, 1e-12)
    nuisances, priors = full.rows[rest] * background, (full.ridges * full.coefficients)[rest]
    variances, is_clear = np.maximum(full.fitted, floor), forward.any()
    while True:
        columns = np.concatenate([heights[used], nuisances])
        ridges = np.diag(np.concatenate([np.full(len(used), 1e-9), full.ridges[rest]]))
        # Variances from the additive fit itself make this the Poisson maximum likelihood.
        for _ in range(1 + _REWEIGHTINGS * is_clear):
            precisions = 1 / variances
            weighted = columns * precisions
            pull = weighted @ surplus
            pull[len(used) :] -= priors
            inverse = np.linalg.inv(weighted @ columns.T + ridges)
            solution = inverse @ pull
            variances = np.maximum(background + solution @ columns, floor)
        if not is_clear or len(used) >= min(_MOST_SHAPES, len(heights)):
            break
        shared, alone = heights @ weighted.T, heights**2 @ precisions
        left = np.maximum(alone - (shared @ inverse * shared).sum(axis=1), 1e-3 * alone + 1e-300)
        squares = (heights @ ((surplus - solution @ columns) * precisions)) ** 2 / left
        if squares.max() < _FURTHER_SHAPE**2 * excess:
            break
        used = np.append(used, squares.argmax())
    weights, covariance = np.zeros(len(heights)), np.zeros((len(heights), len(heights)))
    weights[used] = solution[: len(used)]
    covariance[used[:, None], used] = excess * inverse[: len(used), : len(used)]
    return background, weights, covariance
