"""A group-lasso penalty on the columns that follow a constant and other free columns."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.jit import loop
from hawkesdask.numerics.solvers.lasso import solve_lasso

# Only nearly collinear columns need so many, and the Newton step that follows makes up for it.
_MAX_SWEEPS = 2000


@dataclass(frozen=True, eq=False)
class GroupPenalty:
    """Σ_g strengths[g]·‖β_g‖₂ + on_constant·|β₀|. An infinite strength holds a group at zero.

    The first `n_free` columns, from the constant on, belong to no group.
    """

    strengths: Floats
    group_size: int
    n_free: int
    on_constant: float = 0.0

    @property
    def excluded(self) -> Flags:
        """The columns held at zero."""
        in_groups = np.repeat(np.isinf(self.strengths), self.group_size)
        return np.concatenate([np.zeros(self.n_free, bool), in_groups])

    def value(self, coefficients: Floats) -> float:
        groups = _cost(coefficients[self.n_free :], self.strengths, self.group_size)
        return groups + self.on_constant * abs(coefficients[0])

    def violation(self, coefficients: Floats, gradient: Floats, noise: Floats) -> float:
        """The largest distance from −gradient to the subdifferential, in units of `noise`."""
        free = self.n_free
        on_free = np.zeros(free)
        on_free[0] = self.on_constant
        return max(
            _violation(coefficients[:free], gradient[:free], noise[:free], on_free, 1),
            _violation(
                coefficients[free:], gradient[free:], noise[free:], self.strengths, self.group_size
            ),
        )

    def minimise_model(
        self, metric: Floats, gradient: Floats, here: Floats, accuracy: Floats
    ) -> Floats:
        """The β that minimises gradient·(β − here) + ½‖β − here‖²_metric + the penalty.

        The free columns are solved for in closed form, which centres the others. With its sign
        known, the constant's penalty is linear; if neither sign holds, the constant is zero.
        """
        linear = metric @ here - gradient
        if not self.on_constant:
            return self._solve(metric, linear, here, accuracy)
        for sign in (1, -1) if here[0] >= 0 else (-1, 1):
            shifted = linear.copy()
            shifted[0] -= sign * self.on_constant
            found = self._solve(metric, shifted, here, accuracy)
            if sign * found[0] >= 0:
                return found
        rest = self._solve(metric[1:, 1:].copy(), linear[1:], here[1:], accuracy[1:])
        return np.concatenate([[0.0], rest])

    def _solve(self, metric: Floats, linear: Floats, start: Floats, accuracy: Floats) -> Floats:
        if not self.strengths.any():
            with suppress(np.linalg.LinAlgError):
                return np.linalg.solve(metric, linear)
        beta = start.copy()
        _lasso_with_free_columns(metric, linear, self.strengths, self.group_size, accuracy, beta)
        return beta


@loop
def _violation(
    coefficients: Floats, gradient: Floats, noise: Floats, strengths: Floats, size: int
) -> float:
    worst = 0.0
    for group in range(len(strengths)):
        columns = range(group * size, (group + 1) * size)
        norm = pull = 0.0
        for column in columns:
            norm += coefficients[column] ** 2
            pull += gradient[column] ** 2
        norm = np.sqrt(norm)
        pull = np.sqrt(pull)
        if not np.isfinite(pull):
            return np.inf
        for column in columns:
            if norm > 0:
                gap = gradient[column] + strengths[group] * coefficients[column] / norm
            elif pull > strengths[group]:
                gap = gradient[column] * (1 - strengths[group] / pull)
            else:
                gap = 0.0
            worst = max(worst, abs(gap) / noise[column])
    return worst


@loop
def _cost(coefficients: Floats, strengths: Floats, size: int) -> float:
    total = 0.0
    for group in range(len(strengths)):
        square = 0.0
        for column in range(group * size, (group + 1) * size):
            square += coefficients[column] ** 2
        if square > 0:
            total += strengths[group] * np.sqrt(square)
    return total


@loop
def _lasso_with_free_columns(
    metric: Floats, linear: Floats, strengths: Floats, size: int, accuracy: Floats, beta: Floats
) -> None:
    """Improve `beta` in place. The free columns are eliminated first, and found last."""
    width = len(beta)
    free = width - size * len(strengths)
    metric = metric.copy()
    linear = linear.copy()
    for pivot in range(free):
        for row in range(pivot + 1, width):
            slope = metric[row, pivot] / metric[pivot, pivot]
            linear[row] -= slope * linear[pivot]
            for column in range(width):
                metric[row, column] -= slope * metric[pivot, column]
    allowed = np.inf
    scale = 1e-300
    for column in range(free, width):
        if metric[column, column] > 0 and strengths[(column - free) // size] < np.inf:
            allowed = min(allowed, accuracy[column] / np.sqrt(metric[column, column]))
            scale = max(scale, abs(linear[column]) / np.sqrt(metric[column, column]))
    bounds = np.arange(0, width - free + 1, size)
    gram = metric[free:, free:].copy()
    solve_lasso(gram, linear[free:], bounds, strengths, beta[free:], allowed / scale, _MAX_SWEEPS)
    for pivot in range(free - 1, -1, -1):
        for column in range(pivot + 1, width):
            linear[pivot] -= metric[pivot, column] * beta[column]
        beta[pivot] = linear[pivot] / metric[pivot, pivot]
