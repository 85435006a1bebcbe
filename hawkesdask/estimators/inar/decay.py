"""Exponentials and power laws through estimated kernel values, by nonlinear least squares."""

from dataclasses import dataclass

import numpy as np

from hawkesdask.numerics.arrays import Flags, Floats

# The grid of rates is fine enough to bracket the best, and bisection narrows that by 2^30.
_N_RATES = 96
_N_REFINEMENTS = 30
# The curve may fall by e^0.01 over all lags at the slowest, and by e^10 in one bin at the fastest.
_SLOWEST = 0.01
_FASTEST = 10.0


@dataclass(frozen=True, eq=False)
class DecayFit:
    """Fits height·exp(−rate·x) at the `used` lags.

    x is the lag, or for a power law log(offset + lag), counted from the first lag that is used.
    """

    lags: Floats
    used: Flags
    is_power: bool
    offset: float
    min_lag: float
    bin_size: float

    def __call__(self, values: Floats, errors: Floats) -> tuple[Floats, ...]:
        """By edge: amplitude and tau or exponent, each with its error; mass, misfit and curve."""
        axis = np.log(self.offset + self.lags) if self.is_power else self.lags
        zero = axis[self.used][0]
        x = axis[self.used] - zero
        values = values[:, self.used]
        errors = errors[:, self.used]
        height, rate = _least_squares(x, values)
        curve = np.full((len(values), len(self.lags)), np.nan)
        curve[:, self.used] = fitted = height[:, None] * np.exp(-rate[:, None] * x)
        by_height, by_rate = _sensitivities(x, height, rate)
        amplitude = height * np.exp(rate * zero)
        by_amplitude = amplitude[:, None] * (by_height / height[:, None] + zero * by_rate)
        amplitude_stderr = np.linalg.norm(by_amplitude * errors, axis=1)
        rate_stderr = np.linalg.norm(by_rate * errors, axis=1)
        misfit = np.sum((values - fitted) ** 2, axis=1) / np.mean(errors**2, axis=1) / (len(x) - 2)
        if self.is_power:
            cutoff = (self.offset + self.min_lag) or self.bin_size / 2
            mass = amplitude * np.where(rate <= 1, np.inf, cutoff ** (1 - rate) / (rate - 1))
            return amplitude, amplitude_stderr, rate, rate_stderr, mass, misfit, curve
        mass = height * np.exp(rate * (zero - self.min_lag)) / rate
        return amplitude, amplitude_stderr, 1 / rate, rate_stderr / rate**2, mass, misfit, curve


def _least_squares(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The height and rate of height·exp(−rate·x) nearest to each line of `values`.

    The height is linear, which leaves a search over the rate: on a grid, then by bisection.
    """
    rates = np.geomspace(_SLOWEST / x[-1], _FASTEST / x[1], _N_RATES)
    curves = np.exp(-np.outer(x, rates))
    best = np.argmax((values @ curves) ** 2 / np.sum(curves**2, axis=0), axis=1)
    inside = (best > 0) & (best < _N_RATES - 1)
    low, high = rates[np.maximum(best - 1, 0)], rates[np.minimum(best + 1, _N_RATES - 1)]
    for _ in range(_N_REFINEMENTS):
        rate = (low + high) / 2
        curve = np.exp(-rate[:, None] * x)
        height = np.sum(values * curve, axis=1) / np.sum(curve**2, axis=1)
        too_fast = height * (((values - height[:, None] * curve) * curve) @ x) > 0
        low, high = np.where(too_fast, low, rate), np.where(too_fast, rate, high)
    return np.where(inside, height, np.nan), np.where(inside, rate, np.nan)


def _sensitivities(x: Floats, height: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """The derivatives of the fitted height and rate by each value: the rows of (JᵀJ)⁻¹Jᵀ."""
    first = np.exp(-rate[:, None] * x)
    second = -height[:, None] * x * first
    a, b, c = (
        np.sum(product, axis=1, keepdims=True) for product in (first**2, first * second, second**2)
    )
    return (c * first - b * second) / (a * c - b**2), (a * second - b * first) / (a * c - b**2)
