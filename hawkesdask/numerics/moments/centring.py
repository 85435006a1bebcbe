"""Profiling the baselines out of least-squares moments."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop

# What is left of a constant column is rounding error, under this share of what was taken away.
_FLAT = 1e-11


@loop
def centred_moments(
    gram: Floats,
    sums: Floats,
    integrals: Floats,
    counts: Floats,
    exposures: Floats,
    n_parts: int,
    n_baselines: int,
) -> tuple[Floats, Floats]:
    """∫ (x − x̄)·(x − x̄)ᵀ dt and each target's Σ (x − x̄) over its events, in each part of the time.

    The arrays are those of `Moments`. Folds are joined evenly into `n_parts`, and stretches into
    `n_baselines` spans, in each of which x̄ is the mean of x.
    """
    n_folds, n_targets, size = sums.shape
    grams = np.zeros((n_parts, size, size))
    scores = np.zeros((n_parts, n_targets, size))
    for fold in range(n_folds):
        part = fold * n_parts // n_folds
        for row in range(size):
            for column in range(size):
                grams[part, row, column] += gram[fold, row, column] + gram[fold, column, row]
        for target in range(n_targets):
            for column in range(size):
                scores[part, target, column] += sums[fold, target, column]

    totals = np.zeros((n_baselines, size))
    events = np.zeros((n_baselines, n_targets))
    lengths = np.zeros(n_baselines)
    removed = np.zeros((n_parts, size))
    for stretch in range(len(exposures)):
        span = stretch * n_baselines // len(exposures)
        lengths[span] += exposures[stretch]
        for column in range(size):
            totals[span, column] += integrals[stretch, column]
        for target in range(n_targets):
            events[span, target] += counts[stretch, target]
    for span in range(n_baselines):
        part = span * n_parts // n_baselines
        per_length = 1 / lengths[span] if lengths[span] > 0 else 0.0
        for row in range(size):
            removed[part, row] += totals[span, row] ** 2 * per_length
            for column in range(size):
                grams[part, row, column] -= totals[span, row] * totals[span, column] * per_length
        for target in range(n_targets):
            for column in range(size):
                scores[part, target, column] -= (
                    events[span, target] * totals[span, column] * per_length
                )

    for part in range(n_parts):
        for flat in range(size):
            if grams[part, flat, flat] <= _FLAT * removed[part, flat]:
                for other in range(size):
                    grams[part, flat, other] = grams[part, other, flat] = 0.0
                for target in range(n_targets):
                    scores[part, target, flat] = 0.0
    return grams, scores


@fast_loop
def centred_by_stretch(rows: Floats, weights: Floats, starts: Ints) -> Floats:
    """w·(a − Σwa/Σw) for each row a, with the sums over stretches that begin at `starts`."""
    centred = np.empty_like(rows)
    for row in range(len(rows)):
        values, into = rows[row], centred[row]
        for stretch, start in enumerate(starts):
            stop = starts[stretch + 1] if stretch + 1 < len(starts) else len(weights)
            total = weight = np.float32(0)
            for place in range(np.uint64(start), np.uint64(stop)):
                total += weights[place] * values[place]
                weight += weights[place]
            mean = total / weight if weight > 0 else weight
            for place in range(np.uint64(start), np.uint64(stop)):
                into[place] = weights[place] * (values[place] - mean)
    return centred
