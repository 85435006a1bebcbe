"""The loss of Lyu, Wang and Lin, ∫ A(η) dt − Σ_events B(η), as a function of the predictor η.

Its gradient is ∫ W(η)·x·(h(η) dt − dN), so B′ = W and A′ = W·h:

    weighting       W        A        B
    none            1        H        η        (H′ = h)
    likelihood      h′/h     h        log h
    least squares   h′       h²/2     h

The linear link is h(η) = η here, without rectifying. Its likelihood weight is 1/max(η, `low`),
which keeps the loss convex and finite when inhibition takes η below zero.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import inline, loop
from hawkesdask.numerics.solvers.links import (
    EXP,
    LINEAR,
    link_derivative,
    link_integral,
    link_value,
)

UNWEIGHTED, LIKELIHOOD, LEAST_SQUARES = range(3)
# The table covers the predictors within this distance of zero.
_TABLE_END = 24
# A cubic's error falls as the fourth power of its cell, here to about 1e-10.
_CELLS_PER_UNIT = 64


class Loss(NamedTuple):
    """A link's code and bounds, and a weighting."""

    code: int
    low: float
    high: float
    weighting: int


@inline
def _link(loss: Loss, x: float) -> tuple[float, float, float]:
    """h, h′ and W at the predictor x."""
    code, low, high, weighting = loss
    if code == LINEAR:
        return x, 1.0, 1 / max(x, low) if weighting == LIKELIHOOD else 1.0
    rate = link_value(code, low, high, x)
    slope = rate if code == EXP else link_derivative(code, low, high, x)
    if weighting == LIKELIHOOD:
        return rate, slope, slope / rate if rate > 0 else 1.0
    return rate, slope, slope if weighting == LEAST_SQUARES else 1.0


@loop
def _term(loss: Loss, x: float, at_event: bool) -> tuple[float, float]:
    """B and B′ at an event, else A and A′."""
    code, low, high, weighting = loss
    rate, _, weight = _link(loss, x)
    if weighting == LIKELIHOOD and code == LINEAR and x < low:
        value = math.log(low) + x / low - 1 if at_event else (x * x / low + low) / 2
    elif weighting == LIKELIHOOD:
        value = math.log(rate) if at_event else rate
    elif weighting == LEAST_SQUARES or code == LINEAR:
        value = rate if at_event else rate * rate / 2
    else:
        value = x if at_event else link_integral(code, low, high, x)
    return value, weight if at_event else weight * rate


@loop
def link_at(loss: Loss, predictors: Floats, out: Floats) -> None:
    """Set the rows of `out` to h, h′ and W at each predictor."""
    # With a sparse design, most points share the predictor of the one before.
    known = np.nan
    rate = slope = weight = 0.0
    for point in range(len(predictors)):
        if predictors[point] != known:
            known = predictors[point]
            rate, slope, weight = _link(loss, known)
        out[0, point] = rate
        out[1, point] = slope
        out[2, point] = weight


def intensities(loss: Loss, predictors: Floats) -> Floats:
    """h, h′ and W at n predictors, with shape (3, n)."""
    out = np.empty((3, len(predictors)))
    link_at(loss, predictors, out)
    return out


@lru_cache(maxsize=8)
def loss_table(loss: Loss) -> Floats:
    """A and B as cubic pieces that match their values and slopes, with shape (2, cells, 4).

    Looking them up is several times faster than the link's own functions, and the slopes are
    right to about 1e-7. The linear link has no need of it.
    """
    if loss.code == LINEAR:
        return np.empty((2, 0, 4))
    knots = np.arange(-_TABLE_END * _CELLS_PER_UNIT, _TABLE_END * _CELLS_PER_UNIT + 1)
    values, slopes = _knot_values(loss, knots / _CELLS_PER_UNIT)
    rise = np.diff(values)
    left = slopes[:, :-1]
    right = slopes[:, 1:]
    left, right = left / _CELLS_PER_UNIT, right / _CELLS_PER_UNIT
    cubic = values[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise
    return np.stack(cubic, axis=-1)


@loop
def _knot_values(loss: Loss, knots: Floats) -> tuple[Floats, Floats]:
    values = np.empty((2, len(knots)))
    slopes = np.empty((2, len(knots)))
    for side in range(2):
        for knot in range(len(knots)):
            values[side, knot], slopes[side, knot] = _term(loss, knots[knot], side == 1)
    return values, slopes


@loop
def loss_and_residuals(loss: Loss, table: Floats, masses: Floats, predictors: Floats) -> float:
    """The loss over some points. Each predictor is replaced by the loss's derivative in it.

    A point's mass is the duration that it stands for on the grid, or minus its count of events.
    """
    total = 0.0
    n_cells = table.shape[1]
    for point in range(len(predictors)):
        mass = masses[point]
        place = (predictors[point] + _TABLE_END) * _CELLS_PER_UNIT
        if place >= 0 and place < n_cells:
            side = np.uint64(mass < 0)
            cell = np.uint64(np.int64(place))
            u = place - np.int64(place)
            linear = table[side, cell, 1]
            square = table[side, cell, 2]
            cube = table[side, cell, 3]
            value = table[side, cell, 0] + u * (linear + u * (square + u * cube))
            slope = (linear + u * (2 * square + 3 * u * cube)) * _CELLS_PER_UNIT
        else:
            value, slope = _term(loss, predictors[point], mass < 0)
        total += mass * value
        predictors[point] = mass * slope
    return total
