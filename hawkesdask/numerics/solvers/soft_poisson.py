"""Poisson regression under the link λ = softplus(u), with a Gaussian prior on each coefficient.

    loss(β) = Σ_points mass·λ − Σ_events count·ln λ + ½ Σ precision·(β − mean)²,    u = βᵀx

It is convex. A point with a negative mass is an event, and stands for minus that many.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.jit import loop
from hawkesdask.numerics.moments.design_rows import DenseRows

# Newton's method stops once a step would gain under so many nats.
_ENOUGH = 0.05
_MOST_STEPS = 40
_MOST_HALVINGS = 20
# The Hessian is kept for the next step if this one gained under so many nats.
_SETTLED = 5.0
# Below this predictor, softplus is the exponential to all digits.
_FAR = -30.0


class Points(NamedTuple):
    """Some points, at which only these `columns` are other than zero."""

    rows: DenseRows
    columns: Ints
    masses: Floats


class SoftFit(NamedTuple):
    coefficients: Floats
    hessian: Floats
    converged: bool


@loop
def point_terms(predictors: Floats, masses: Floats) -> Floats:
    """(3, point): the loss, and its first and second derivative in the predictor."""
    terms = np.empty((3, len(masses)))
    for point, mass in enumerate(masses):
        u = predictors[point]
        small = math.exp(-abs(u))
        rate = max(u, 0.0) + math.log1p(small)
        slope = (1.0 if u >= 0 else small) / (1 + small)
        if mass >= 0:
            loss, first, second = rate, slope, slope * (1 - slope)
        elif u < _FAR:
            loss, first, second = u, 1.0, 0.0
        else:
            loss, first = math.log(rate), slope / rate
            second = min(first * (1 - slope - first), 0.0)
        terms[0, point], terms[1, point], terms[2, point] = mass * loss, mass * first, mass * second
    return terms


def terms_at(parts: Sequence[Points], coefficients: Floats) -> list[Floats]:
    """The `point_terms` of each part."""
    return [point_terms(rows.predict(coefficients[own]), masses) for rows, own, masses in parts]


def fit_softplus(
    parts: Sequence[Points], precisions: Floats, means: Floats, start: Floats, free: Flags
) -> SoftFit:
    """Newton's method over the `free` coefficients."""

    def loss(terms: list[Floats], at: Floats) -> float:
        return float(sum(each[0].sum() for each in terms) + precisions @ (at - means) ** 2 / 2)

    beta, terms, gain = start, terms_at(parts, start), np.inf
    for _ in range(_MOST_STEPS):
        gradient = precisions * (beta - means)
        if gain > _SETTLED:
            hessian = np.diag(precisions)
        for (rows, own, _), each in zip(parts, terms, strict=True):
            gradient[own] += rows.correlate(each[1])
            if gain > _SETTLED:
                hessian[np.ix_(own, own)] += rows.gram(each[2])
        step, value = np.zeros(len(beta)), loss(terms, beta)
        step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        if (gain := float(abs(gradient @ step)) / 2) < _ENOUGH:
            return SoftFit(beta, hessian, True)
        for halvings in range(_MOST_HALVINGS):
            moved = beta + step / 2**halvings
            if loss(terms := terms_at(parts, moved), moved) < value:
                beta, gain = moved, np.inf if halvings else gain
                break
        else:
            break
    return SoftFit(beta, hessian, False)
