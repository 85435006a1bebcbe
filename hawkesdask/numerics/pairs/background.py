"""Testing one correlogram for an edge, against a background of shared input.

The count at each lag is Poisson with the mean expected·exp(mean + scale·Σ_r c_r·factor_r), where
the c_r are standard normal and the scale is a power of two. The factors say in what ways the
correlograms of unconnected pairs vary. An edge is what a template explains and they cannot.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop
from hawkesdask.numerics.probability.tails import deviance_z

# Shapes join the fit one by one: the first above this z-score, and further ones above the second.
_FIRST_SHAPE, _FURTHER_SHAPE, _MOST_SHAPES = 3.5, 3.0, 6
_SHAPE_RIDGE = 0.05
_RIVAL_ALLOWANCE = 2.0
_MOST_DOUBLINGS, _DOUBLING_COST = 4, 2.0


class Background(NamedTuple):
    """The `mean` (lags,) and the `factors` (rank, lags) of the log correlogram."""

    mean: Floats
    factors: Floats


class Curve(NamedTuple):
    """A fit of the factors, times `scale`, and of some shapes, which are the last of the `rows`."""

    fitted: Floats  # (lags,)
    rows: Floats  # (terms, lags)
    coefficients: Floats
    ridges: Floats
    inverse: Floats  # of the penalised information
    scale: float
    evidence: float  # log marginal likelihood, up to a term in the data and the mean alone


@loop
def fit_curve(observed: Floats, expected: Floats, background: Background, shapes: Floats) -> Curve:
    """The posterior mode, at the scale with the best evidence by Laplace's approximation."""
    rank = len(background.factors)
    rows = np.concatenate((background.factors, shapes))
    ridges = np.full(len(rows), _SHAPE_RIDGE)
    ridges[:rank] = 1.0
    base = expected * np.exp(background.mean)
    coefficients: Floats = np.zeros(len(rows))
    fitted, inverse, evidence = _newton(observed, base, rows, ridges, coefficients)
    best = Curve(fitted, rows, coefficients, ridges, inverse, 1.0, evidence)
    for _ in range(_MOST_DOUBLINGS if rank else 0):
        if np.sum(best.coefficients[:rank] ** 2) < 2 * _DOUBLING_COST:
            break
        rows, coefficients = best.rows.copy(), best.coefficients.copy()
        rows[:rank] *= 2
        coefficients[:rank] /= 2
        fitted, inverse, wider = _newton(observed, base, rows, ridges, coefficients)
        wider -= _DOUBLING_COST * np.log2(2 * best.scale)
        if wider < best.evidence:
            break
        best = Curve(fitted, rows, coefficients, ridges, inverse, 2 * best.scale, wider)
    return best


@fast_loop
def _newton(
    observed: Floats, base: Floats, rows: Floats, ridges: Floats, coefficients: Floats
) -> tuple[Floats, Floats, float]:
    size, n_lags = rows.shape
    exponent, change, fitted = np.zeros(n_lags), np.empty(n_lags), base.copy()
    inverse, slope, step = np.empty((size, size)), np.empty(size), coefficients.copy()
    coefficients[:] = 0
    log_determinant = 0.0
    for iteration in range(60):
        change[:] = 0
        for term in range(size):
            for lag in range(n_lags):
                change[lag] += step[term] * rows[term, lag]
        # A rise is limited, since the exponential overshoots; a fall is safe.
        share = 1.0 if iteration == 0 else 1.5 / max(np.max(change), 1.5)
        for lag in range(n_lags):
            exponent[lag] += share * change[lag]
            fitted[lag] = base[lag] * np.exp(exponent[lag])
        for term in range(size):
            coefficients[term] += share * step[term]
            total = -ridges[term] * coefficients[term]
            for lag in range(n_lags):
                total += rows[term, lag] * (observed[lag] - fitted[lag])
                change[lag] = rows[term, lag] * fitted[lag]
            slope[term] = total
            for other in range(term + 1):
                total = 0.0
                for lag in range(n_lags):
                    total += change[lag] * rows[other, lag]
                inverse[term, other] = inverse[other, term] = total
            inverse[term, term] += ridges[term]
        log_determinant, gain = _invert(inverse), 0.0
        for term in range(size):
            step[term] = 0.0
            for other in range(size):
                step[term] += inverse[term, other] * slope[other]
            gain += step[term] * slope[term]
        if gain < 1e-5:
            break
    evidence = -log_determinant / 2
    for lag in range(n_lags):
        evidence += observed[lag] * exponent[lag] - fitted[lag]
    for term in range(size):
        evidence += (np.log(ridges[term]) - ridges[term] * coefficients[term] ** 2) / 2
    return fitted, inverse, evidence


@fast_loop
def _invert(matrix: Floats) -> float:
    """Invert a small positive definite matrix in place, and return its log determinant."""
    log_determinant = 0.0
    for pivot in range(len(matrix)):
        value = matrix[pivot, pivot]
        log_determinant += np.log(value)
        matrix[pivot, pivot] = 1.0
        for column in range(len(matrix)):
            matrix[pivot, column] /= value
        for row in range(len(matrix)):
            if row != pivot:
                multiple, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= multiple * matrix[pivot, column]
    return log_determinant


@fast_loop
def shape_scores(observed: Floats, curve: Curve, shapes: Floats) -> tuple[Floats, Floats]:
    """Each shape's standardised score against the curve, as it is and corrected for skew."""
    fitted = curve.fitted
    products = shapes @ (curve.rows * fitted).T
    solved = products @ curve.inverse
    plain, corrected = np.zeros(len(shapes)), np.zeros(len(shapes))
    for shape in range(len(shapes)):
        score, square, cube, explained = 0.0, 0.0, 0.0, 0.0
        for lag in range(len(fitted)):
            height = shapes[shape, lag]
            score += height * (observed[lag] - fitted[lag])
            square += height * height * fitted[lag]
            cube += height * height * height * fitted[lag]
        for term in range(len(curve.rows)):
            explained += products[shape, term] * solved[shape, term]
        if square - explained > 1e-9 * square:
            plain[shape] = score / np.sqrt(square - explained)
            corrected[shape] = deviance_z(plain[shape], cube / (square * np.sqrt(square)))
    return plain, corrected


@loop
def pick_shapes(
    observed: Floats, expected: Floats, background: Background, shapes: Floats, n_forward: int
) -> tuple[Ints, Curve]:
    """The shapes that stand out from the background, picked greedily, and the fit with them.

    A step at lag zero may be a forward dip or a reverse peak, and a background that has bent to
    a strong edge hides which. So the best of the first `n_forward` shapes, the best of their
    rivals and the best against a rigid background are each fitted, and a rival wins a near tie.
    """
    picked, count = np.empty(_MOST_SHAPES, np.int64), 0
    curve = fit_curve(observed, expected, background, shapes[:0])
    while count < _MOST_SHAPES:
        sizes = np.abs(shape_scores(observed, curve, shapes)[1])
        bar = _FURTHER_SHAPE if count else _FIRST_SHAPE
        if sizes.max() < bar:
            break
        proposals = [np.argmax(sizes[:n_forward])]
        if len(shapes) > n_forward:
            proposals.append(n_forward + np.argmax(sizes[n_forward:]))
        proposals = [shape for shape in proposals if sizes[shape] >= 0.6 * sizes.max()]
        if count == 0 and len(background.factors):
            rigid = Background(background.mean, np.ones((1, len(observed))))
            flat = fit_curve(observed, expected, rigid, shapes[:0])
            proposals.append(np.argmax(np.abs(shape_scores(observed, flat, shapes)[1])))
        best, winner = -np.inf, proposals[0]
        for shape in proposals:
            picked[count] = shape
            trial = fit_curve(observed, expected, background, shapes[picked[: count + 1]])
            merit = trial.evidence + (_RIVAL_ALLOWANCE if shape >= n_forward else 0.0)
            if merit > best:
                best, winner, curve = merit, shape, trial
        picked[count], count = winner, count + 1
    return picked[:count], curve


@fast_loop
def burst_factors(curve: Curve, shapes: Floats, clustering: Floats) -> tuple[Floats, Floats]:
    """The contrasts that test the shapes, and by how much the source's bursts raise their variance.

    ``clustering[m]`` is the source's excess of events m + 1 cells after one of its own.
    """
    contrasts = shapes - (shapes @ (curve.rows * curve.fitted).T) @ curve.inverse @ curve.rows
    factors, n_lags, roots = np.ones(len(shapes)), len(curve.fitted), np.sqrt(curve.fitted)
    for shape in range(len(shapes)):
        noise, total, square = contrasts[shape] * roots, 0.0, 0.0
        for lag in range(n_lags):
            square += noise[lag] ** 2
        for apart in range(len(clustering)):
            later, product = noise[apart + 1 :], 0.0
            for lag in range(len(later)):
                product += noise[lag] * later[lag]
            total += 2 * clustering[apart] * product
        if square > 0:
            factors[shape] = max(1 + total / square, 1.0)
    return contrasts, factors
