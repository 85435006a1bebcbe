"""The links from predictor to intensity, for loops.

Each helper takes a link's ``code, low, high`` and the predictor x. Only the sigmoid and the
arctangent read `low` and `high`, and the soft rectifier, whose `low` is its knee.
The linear link is rectified: max(x, 0).
"""

import math

import numpy as np

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import inline, loop

LINEAR, SIGMOID, ARCTAN, SOFTPLUS, EXP, SOFT_RECTIFIER = range(6)


@inline
def logistic(x: float) -> float:
    """1/(1 + exp(−x)), accurate in both tails."""
    small = math.exp(-abs(x))
    return (1.0 if x >= 0 else small) / (1.0 + small)


@inline
def softplus(x: float) -> float:
    """log(1 + exp(x)), without overflow."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inline
def link_value(code: int, low: float, high: float, x: float) -> float:
    """The intensity h(x)."""
    if code == SIGMOID:
        value = low + (high - low) * logistic(x)
    elif code == ARCTAN:
        value = low + (high - low) * math.atan2(1.0, -x) / math.pi
    elif code == SOFTPLUS:
        value = softplus(x)
    elif code == EXP:
        value = math.exp(x)
    elif code == SOFT_RECTIFIER:
        value = min(low * softplus(x / low), high) if low > 0 else max(x, 0.0)
    else:
        value = max(x, 0.0)
    return value


@inline
def link_derivative(code: int, low: float, high: float, x: float) -> float:
    """The slope h′(x)."""
    if code == SIGMOID:
        small = math.exp(-abs(x))
        value = (high - low) * small / ((1.0 + small) * (1.0 + small))
    elif code == ARCTAN:
        value = (high - low) / (math.pi * (1.0 + x * x))
    elif code == SOFTPLUS:
        value = logistic(x)
    elif code == EXP:
        value = math.exp(x)
    else:
        value = 1.0 if x > 0 else 0.0
    return value


@loop
def softplus_integral(x: float) -> float:
    """The integral of softplus from −∞ to x, which is −Li₂(−exp(x))."""
    # The dilogarithm's series in u = log(1 + exp(−|x|)) has Bernoulli numbers for coefficients.
    u = math.log1p(math.exp(-abs(x)))
    s = u * u
    tail = 1 / 526901760 - s * (691 / 16999766784000 - s / 1120863744000)
    series = 1 / 36 - s * (1 / 3600 - s * (1 / 211680 - s * (1 / 10886400 - s * tail)))
    left = u + s / 4 + u * s * series
    return left if x <= 0 else math.pi**2 / 6 + x * x / 2 - left


@inline
def link_integral(code: int, low: float, high: float, x: float) -> float:
    """An antiderivative H(x) of the link."""
    if code == SIGMOID:
        value = low * x + (high - low) * softplus(x)
    elif code == ARCTAN:
        value = low * x + (high - low) * (x * math.atan2(1.0, -x) - math.log1p(x * x) / 2) / math.pi
    elif code == SOFTPLUS:
        value = softplus_integral(x)
    elif code == EXP:
        value = math.exp(x)
    else:
        value = max(x, 0.0) ** 2 / 2
    return value


@loop
def link_values(code: int, low: Floats, high: Floats, predictors: Floats) -> Floats:
    """h at n predictors, under one pair of bounds or under one for each."""
    values = np.empty(len(predictors))
    for place in range(len(predictors)):
        own = min(place, len(low) - 1)
        values[place] = link_value(code, low[own], high[own], predictors[place])
    return values


@loop
def link_terms(code: int, low: float, high: float, predictors: Floats) -> Floats:
    """H, h and h′ at n predictors, with shape (3, n)."""
    terms = np.empty((3, len(predictors)))
    for place in range(len(predictors)):
        terms[0, place] = link_integral(code, low, high, predictors[place])
        terms[1, place] = link_value(code, low, high, predictors[place])
        terms[2, place] = link_derivative(code, low, high, predictors[place])
    return terms
