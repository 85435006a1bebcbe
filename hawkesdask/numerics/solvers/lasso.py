"""The lasso and the group lasso on a Gram matrix, by exact block coordinate descent.

The problem is min ½ βᵀGβ − cᵀβ + Σ_g penalty[g]·‖β_g‖, where group g is the coordinates
``bounds[g]:bounds[g + 1]``. A penalty of 0 leaves a group free, and one of infinity leaves it out.
"""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import borrowing, fast_loop, loop

# A direction with less than this share of a group's largest curvature is rounding error.
_FLAT = 1e-12
# Groups at zero rarely come back, so they are visited only once in so many sweeps.
_ACTIVE_SWEEPS = 8
# Cross-validation ends so many strengths after its best one: a factor of 2.4 on the usual grid.
_PATIENCE = 3
# Its fits are only compared with one another, which needs less precision than a reported one.
_ROUGH_TOLERANCE = 1e-5
_ROUGH_SWEEPS = 200


@loop
def solve_lasso(
    gram: Floats,
    linear: Floats,
    bounds: Ints,
    penalties: Floats,
    beta: Floats,
    tolerance: float,
    max_sweeps: int,
) -> float:
    """Improve `beta` in place, and return its violation of the optimality conditions.

    The violation is the largest of any coordinate's, with the columns scaled to unit norm, as a
    share of the largest such violation at β = 0 without penalties. It stops below `tolerance`.
    """
    widest = 1
    for group in range(len(penalties)):
        widest = max(widest, bounds[group + 1] - bounds[group])
    descent = linear.copy()
    scale = 0.0
    for column in range(len(beta)):
        if beta[column] != 0:
            _subtract_multiple(descent, gram, column, beta[column])
        if gram[column, column] > 0:
            scale = max(scale, abs(linear[column]) / np.sqrt(gram[column, column]))
    spectra = np.full((len(beta), widest + 1), np.nan)
    updated = np.empty(2 * widest)
    violation = 0.0
    for sweep in range(max_sweeps):
        every_group = sweep % _ACTIVE_SWEEPS == 0 or violation <= tolerance * scale
        violation = 0.0
        for group in range(len(penalties)):
            first = bounds[group]
            last = bounds[group + 1]
            penalty = penalties[group]
            if penalty == np.inf or not (every_group or beta[first] != 0):
                continue
            own = _violation(gram, descent, beta, first, last, penalty)
            violation = max(violation, own)
            if own <= 0.1 * tolerance * scale:
                continue
            if last - first == 1:
                pull = descent[first] + gram[first, first] * beta[first]
                updated[0] = np.sign(pull) * max(abs(pull) - penalty, 0.0) / gram[first, first]
            else:
                _minimise_group(gram, descent, beta, first, last, penalty, spectra, updated)
            for column in range(first, last):
                _subtract_multiple(descent, gram, column, updated[column - first] - beta[column])
                beta[column] = updated[column - first]
        if every_group and violation <= tolerance * scale:
            break
    return violation / scale if scale > 0 else 0.0


@loop
def validation_losses(
    trained_grams: Floats,
    trained_linears: Floats,
    trained_exposures: Floats,
    bounds: Ints,
    factors: Floats,
    strengths: Floats,
) -> Floats:
    """Sequential cross-validation along decreasing `strengths`, from running sums over the folds.

    Entry f of the first three holds the sum over folds 0 to f. A fit to it, with the penalties
    strength · exposure · `factors`, is scored by ½ βᵀGβ − cᵀβ on fold f + 1 alone. The search ends
    when the summed loss has stayed above its minimum for a while; the rest are infinite.
    """
    n_fits = len(trained_exposures) - 1
    betas = np.zeros((n_fits, trained_linears.shape[1]))
    losses = np.full(len(strengths), np.inf)
    penalties = np.empty(len(factors))
    for step, strength in enumerate(strengths):
        losses[step] = 0.0
        for fold in range(n_fits):
            if trained_exposures[fold] <= 0:
                continue
            gram = trained_grams[fold]
            linear = trained_linears[fold]
            beta = betas[fold]
            for group in range(len(factors)):
                penalties[group] = factors[group] * strength * trained_exposures[fold]
            solve_lasso(gram, linear, bounds, penalties, beta, _ROUGH_TOLERANCE, _ROUGH_SWEEPS)
            losses[step] += _loss(trained_grams[fold + 1], trained_linears[fold + 1], beta)
            losses[step] -= _loss(gram, linear, beta)
        best = np.argmin(losses)
        if step - best >= _PATIENCE and losses[step] > losses[best]:
            break
    return losses


@borrowing
def _subtract_multiple(vector: Floats, gram: Floats, row: int, multiple: float) -> None:
    for column in range(len(vector)):
        vector[column] -= multiple * gram[row, column]


@fast_loop
def _loss(gram: Floats, linear: Floats, beta: Floats) -> float:
    total = 0.0
    for row in range(len(beta)):
        if beta[row] != 0:
            product = 0.0
            for column in range(len(beta)):
                product += gram[row, column] * beta[column]
            total += beta[row] * (product / 2 - linear[row])
    return total


@borrowing
def _violation(
    gram: Floats, descent: Floats, beta: Floats, first: int, last: int, penalty: float
) -> float:
    size = 0.0
    pull = 0.0
    curvature = 0.0
    off = 0.0
    for column in range(first, last):
        size += beta[column] ** 2
        pull += descent[column] ** 2
        curvature = max(curvature, gram[column, column])
    if curvature <= 0:
        return 0.0
    if size == 0:
        return max(np.sqrt(pull) - penalty, 0.0) / np.sqrt(curvature)
    for column in range(first, last):
        if gram[column, column] > _FLAT * curvature:
            gap = descent[column] - penalty * beta[column] / np.sqrt(size)
            off = max(off, abs(gap) / np.sqrt(gram[column, column]))
    return off


@loop
def _minimise_group(
    gram: Floats,
    descent: Floats,
    beta: Floats,
    first: int,
    last: int,
    penalty: float,
    spectra: Floats,
    updated: Floats,
) -> None:
    """The group's exact minimiser with the others held fixed, in ``updated[:last - first]``.

    With G_gg = Σ d·v·vᵀ and the pull u = v·(c − Gβ + G_gg β_g) along each v, it is
    Σ v·u·r/(d·r + penalty), where the norm r solves Σ u²/(d·r + penalty)² = 1.
    """
    width = last - first
    axes = spectra[first:last]
    if np.isnan(axes[0, 0]):
        values, vectors = np.linalg.eigh(gram[first:last, first:last].copy())
        for axis in range(width):
            axes[axis, width] = values[axis] if values[axis] > _FLAT * values[-1] else 0.0
            for column in range(width):
                axes[axis, column] = vectors[column, axis]
    pull = updated[width:]
    total = 0.0
    for axis in range(width):
        pull[axis] = 0.0
        if axes[axis, width] > 0:
            for column in range(width):
                share = descent[first + column] + axes[axis, width] * beta[first + column]
                pull[axis] += axes[axis, column] * share
        total += pull[axis] ** 2
    updated[:width] = 0.0
    if total <= penalty**2:
        return
    norm = 0.0 if penalty > 0 else 1.0
    for _ in range(50 if penalty > 0 else 0):
        value = 0.0
        slope = 0.0
        for axis in range(width):
            spread = axes[axis, width] * norm + penalty
            value += (pull[axis] / spread) ** 2
            slope += pull[axis] ** 2 * axes[axis, width] / spread**3
        # Newton's method on 1/√value − 1, which is almost linear in the norm.
        step = value * (np.sqrt(value) - 1) / slope
        norm += step
        if abs(step) <= 1e-14 * norm:
            break
    for axis in range(width):
        if axes[axis, width] > 0:
            along = pull[axis] * norm / (axes[axis, width] * norm + penalty)
            for column in range(width):
                updated[column] += along * axes[axis, column]
