"""Maximum likelihood for one node whose intensity is linear in its parameters, λ = θᵀx.

    ℓ(θ) = Σ_events log θᵀx(t) − θᵀ∫x dt,    θ ≥ lower

The values of x at the events come as arrays of shape (D, events), whose first row is constant.
Every iterate has a positive intensity at every event.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import nnls

from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.jit import fast_loop
from hawkesdask.numerics.moments.design_rows import DenseRows

# Coordinate descent only warms Newton's method up, so it need not converge.
_MAX_SWEEPS = 40


class Precision(NamedTuple):
    """How the information is summed, and when Newton's method stops.

    `last_step` is a length in standard errors. The error that is left in the estimate is about its
    square, and the information is not summed again after it.
    """

    dtype: type
    ridge: float
    last_step: float
    max_steps: int


FINE = Precision(np.float64, 1e-12, 1e-6, 100)
# For many parameters whose information is well conditioned, and is the main cost.
QUICK = Precision(np.float32, 1e-4, 2e-2, 10)


@dataclass(frozen=True)
class Likelihood:
    """`chunks()` yields x at the events, as often as it is called, and `mass` is ∫x dt."""

    chunks: Callable[[], Iterable[Floats]]
    mass: Floats

    def value_and_score(self, theta: Floats) -> tuple[float, Floats]:
        """ℓ and its gradient; −∞ if the intensity is not positive at some event."""
        value = -float(theta @ self.mass)
        score = -self.mass
        for values in self.chunks():
            intensity = DenseRows(values).predict(theta)
            if not (intensity > 0).all():
                return -np.inf, score
            value += np.log(intensity).sum()
            score = score + DenseRows(values).correlate(1 / intensity)
        return value, score

    def information(self, theta: Floats, dtype: type = np.float64) -> Floats:
        """Σ_events x xᵀ/λ², which is minus the Hessian of ℓ."""
        total = np.zeros((len(theta), len(theta)))
        for values in self.chunks():
            scaled = values * (1 / DenseRows(values).predict(theta)).astype(dtype)
            total += scaled @ scaled.T
        return total

    def effective_events(self, theta: Floats) -> Floats:
        """How many equal terms each diagonal entry of the information is worth: (Σa)²/Σa²."""
        sums = np.zeros((2, len(theta)))
        for values in self.chunks():
            _add_powers(values, (1 / DenseRows(values).predict(theta)).astype(values.dtype), sums)
        return np.divide(sums[0] ** 2, sums[1], out=np.zeros(len(theta)), where=sums[1] > 0)


class Maximum(NamedTuple):
    """The estimate, with the score and the information there."""

    theta: Floats
    log_likelihood: float
    score: Floats
    information: Floats
    converged: bool


def maximise(
    likelihood: Likelihood, start: Floats, lower: Floats, free: Flags, precision: Precision = FINE
) -> Maximum:
    """Newton's method over the `free` parameters, from a start of positive intensity."""
    theta = start.copy()
    value, score = likelihood.value_and_score(theta)
    for _ in range(precision.max_steps):
        information = likelihood.information(theta, precision.dtype)
        moving = free & ((theta > lower) | (score > 0))
        step = np.zeros_like(theta)
        step[moving] = _newton_step(
            information[moving][:, moving],
            score[moving],
            (lower - theta)[moving],
            likelihood.mass[moving] ** 2 / max(float(theta @ likelihood.mass), 1.0),
            precision.ridge,
        )
        gain = float(step @ score)
        for length in 0.5 ** np.arange(60):
            moved = np.where(length * step <= lower - theta, lower, theta + length * step)
            new_value, new_score = likelihood.value_and_score(moved)
            # ℓ is self-concordant, so a short step ascends even where rounding hides it.
            if new_value >= value + 0.1 * length * gain or (gain < 0.01 and new_value > -np.inf):
                theta = moved
                value = new_value
                score = new_score
                break
        else:
            break
        if gain <= precision.last_step**2:
            return Maximum(theta, value, score, information, True)
    return Maximum(theta, value, score, information, False)


def _newton_step(
    information: Floats, score: Floats, least: Floats, typical: Floats, ridge: float
) -> Floats:
    """The step s ≥ least that maximises sᵀscore − sᵀ·information·s/2.

    The ridge, relative to a `typical` diagonal, sends a parameter with no curvature to its bound.
    """
    if not len(score):
        return score
    scale = np.sqrt(np.diag(information) + typical)
    matrix = information * (1 / scale) * (1 / scale)[:, None]
    matrix[np.diag_indices_from(matrix)] += ridge
    factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    step = cho_solve((factor, True), score / scale, check_finite=False) / scale
    if (step >= least).all():
        return step
    wanted = solve_triangular(factor, score / scale, lower=True) - factor.T @ (least * scale)
    try:
        return least + nnls(factor.T, wanted, maxiter=30 * len(scale))[0] / scale
    except RuntimeError as error:
        raise ArithmeticError(error) from error


def warm_start(values: Floats, mass: Floats, start: Floats, lower: Floats, free: Flags) -> Floats:
    """A point near the maximum, by sweeps that each cost one pass over `values`."""
    theta = start.copy()
    intensity = DenseRows(values).predict(theta).astype(values.dtype)
    for sweep in range(_MAX_SWEEPS):
        # Most parameters that have reached their bound stay there, and are seldom looked at.
        active = free if sweep % 3 == 0 else free & (theta > lower)
        gain = _sweep(values, mass, lower, active, theta, intensity)
        if gain < QUICK.last_step**2 / 2 and (active == free).all():
            break
    # Rounding in single precision could let an intensity that is nearly zero cross it.
    return theta if (DenseRows(values).predict(theta) > 0).all() else start


@fast_loop
def _sweep(
    values: Floats, mass: Floats, lower: Floats, free: Flags, theta: Floats, intensity: Floats
) -> float:
    """One Newton step in each parameter in turn. Returns the sum of their squared lengths.

    A weight moves together with the constant, along the direction that is uncorrelated with it.
    """
    constant = values[0, 0]
    size = len(intensity)
    inverse = np.empty_like(intensity)
    sum1, sum2, sum4 = _shift(values[0], 0.0, 0.0, intensity, inverse)
    zero: Any = values.dtype.type(0)
    gain = 0.0
    for row in range(len(theta)):
        if not free[row]:
            continue
        x = values[row]
        first = second = fourth = cross = zero
        for event in range(size):
            ratio = x[event] * inverse[event]
            first += ratio
            second += ratio * ratio
            fourth += (ratio * ratio) * (ratio * ratio)
            cross += ratio * inverse[event]
        centre = cross / sum2 if row > 0 and free[0] and theta[0] > lower[0] else 0.0
        slope = first - mass[row] - centre * (sum1 - mass[0] / constant)
        curvature = second - centre * cross
        if not curvature > 1e-9 * second:
            continue
        step = max(slope / curvature, lower[row] - theta[row])
        # A 4-norm bounds the largest term, so that no intensity falls by more than half.
        reach = 0.5 / (fourth**0.25 + abs(centre) * sum4**0.25)
        step = min(max(step, -reach), reach)
        if step * centre > (theta[0] - lower[0]) * constant:
            step = (theta[0] - lower[0]) * constant / centre
        if step != 0.0:
            theta[row] = lower[row] if step <= lower[row] - theta[row] else theta[row] + step
            theta[0] = max(theta[0] - step * centre / constant, lower[0])
            sum1, sum2, sum4 = _shift(x, step, centre, intensity, inverse)
            gain += step * step * curvature
    return gain


@fast_loop
def _shift(
    x: Floats, step: float, centre: float, intensity: Floats, inverse: Floats
) -> tuple[float, float, float]:
    """Add step·(x − centre) to the intensity. Returns the sums of λ⁻¹, λ⁻² and λ⁻⁴."""
    number: Any = x.dtype.type
    step = number(step)
    centre = number(centre)
    one = number(1)
    sum1 = sum2 = sum4 = number(0)
    for event in range(len(x)):
        intensity[event] += step * (x[event] - centre)
        value = one / intensity[event]
        inverse[event] = value
        sum1 += value
        sum2 += value * value
        sum4 += (value * value) * (value * value)
    return sum1, sum2, sum4


@fast_loop
def _add_powers(values: Floats, inverse: Floats, sums: Floats) -> None:
    """Add the sums of (x/λ)² and (x/λ)⁴ over the events."""
    for row in range(len(values)):
        x = values[row]
        second = fourth = 0.0
        for event in range(len(x)):
            square = np.float64(x[event] * inverse[event]) ** 2
            second += square
            fourth += square * square
        sums[0, row] += second
        sums[1, row] += fourth
