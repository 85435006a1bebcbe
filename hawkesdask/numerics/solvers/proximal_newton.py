"""Proximal Newton for a smooth loss with a group penalty, stopped on the optimality violation."""

from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.group_penalty import GroupPenalty

# Newton's method takes a handful of steps where there is an optimum to find.
MAX_STEPS = 100
# A step that has been shortened this often no longer moves the fit.
_MAX_SHORTENINGS = 25
# Added to the metric's diagonal, relatively, so that copies of a source leave it invertible.
_RIDGE = 1e-6


class Evaluation(NamedTuple):
    """A loss and its derivatives, by fold: shapes (f,), (f, d) and (f, d, d) or None."""

    losses: Floats
    gradients: Floats
    curvatures: Floats | None


class Objective(Protocol):
    """A loss that adds over folds of the time."""

    @property
    def noise(self) -> Floats:
        """The standard error of each entry of the gradient, above zero."""

    @property
    def dispersion(self) -> float:
        """The gradient's variance over the curvature: 1 for a log-likelihood."""

    def evaluate(self, coefficients: Floats, *, curvature: bool = False) -> Evaluation: ...

    def runs_away(self, coefficients: Floats, folds: Floats, cost: float) -> bool:
        """Whether the objective is best at infinite multiples of `coefficients`, which `cost`."""


class Ending(Enum):
    CONVERGED = auto()
    STALLED = auto()
    UNBOUNDED = auto()


class Solution(NamedTuple):
    """Where the solver stopped, with the loss there and its last estimate of the Hessian."""

    coefficients: Floats
    evaluation: Evaluation
    metric: Floats
    violation: float
    outcome: Ending


def minimise(
    objective: Objective,
    penalty: GroupPenalty,
    start: Floats,
    *,
    tolerance: float,
    metric: Floats | None = None,
    folds: Floats | None = None,
    known: Evaluation | None = None,
    max_steps: int | None = None,
) -> Solution:
    """Minimise the loss of `folds` (a 0 or 1 for each; default all) plus the penalty.

    Each step minimises the penalised quadratic model, and is shortened until the objective falls.
    A Hessian costs several passes over the data, so the model keeps `metric`, with BFGS updates,
    while that makes good progress. `tolerance` is in standard errors of the gradient, and `known`
    is the evaluation at `start`.
    """
    here = start
    state = known or objective.evaluate(here, curvature=metric is None)
    folds = np.ones(len(state.losses)) if folds is None else folds
    if metric is None:
        metric = as_metric(objective, state, folds)
    violation = penalty.violation(here, folds @ state.gradients, objective.noise)
    moved = 0.0
    outcome = Ending.STALLED
    for _ in range(max_steps or MAX_STEPS):
        if violation <= tolerance or not np.isfinite(violation + metric.sum()):
            break
        gradient = folds @ state.gradients
        accuracy = max(0.1 * tolerance, 1e-3 * violation)
        goal = penalty.minimise_model(metric, gradient, here, accuracy * objective.noise)
        found = _line_search(objective, penalty, folds, here, state, goal - here)
        if found is None and state.curvatures is not None:
            break
        before = violation
        slow = True
        if found is not None:
            step = found[0] - here
            (here, state) = found
            metric = _bfgs(metric, step, folds @ state.gradients - gradient)
            violation = penalty.violation(here, folds @ state.gradients, objective.noise)
            moved += np.sqrt(max(float(step @ metric @ step), 0.0) / objective.dispersion)
            slow = violation > max(0.25 * before, 3 * tolerance) and moved > 3
        if slow:
            if objective.runs_away(here, folds, penalty.value(here)):
                outcome = Ending.UNBOUNDED
                break
            state = objective.evaluate(here, curvature=True)
            moved = 0.0
            metric = as_metric(objective, state, folds)
    if violation <= tolerance:
        outcome = Ending.CONVERGED
    return Solution(here, state, metric, violation, outcome)


def as_metric(objective: Objective, state: Evaluation, folds: Floats) -> Floats:
    """The curvature of `folds`, made positive definite."""
    assert state.curvatures is not None
    metric = state.curvatures[folds > 0].sum(axis=0)
    floor = 1e-3 * objective.noise**2 / objective.dispersion
    metric.flat[:: len(metric) + 1] += _RIDGE * (metric.diagonal() + floor)
    return metric


def _line_search(
    objective: Objective,
    penalty: GroupPenalty,
    folds: Floats,
    here: Floats,
    state: Evaluation,
    step: Floats,
) -> tuple[Floats, Evaluation] | None:
    """The first point along `step` with a sufficient decrease, if there is one."""
    loss = folds @ state.losses
    cost = penalty.value(here)
    promised = folds @ state.gradients @ step + penalty.value(here + step) - cost
    # Near the optimum the decrease is lost in the rounding of the loss.
    slack = 1e-11 * (np.abs(state.losses).sum() + objective.dispersion)
    length = 1.0
    for _ in range(_MAX_SHORTENINGS):
        there = here + length * step
        trial = objective.evaluate(there)
        if not (np.isfinite(trial.losses).all() and np.isfinite(trial.gradients).all()):
            length *= 0.1
            continue
        change = folds @ trial.losses + penalty.value(there) - loss - cost
        if change <= 1e-2 * length * promised + slack:
            return there, trial
        lowest_of_parabola = length * promised / (2 * (length * promised - change))
        length *= min(max(float(lowest_of_parabola), 0.2), 0.5)
    return None


def _bfgs(metric: Floats, step: Floats, change: Floats) -> Floats:
    """The update that maps `step` to the gradient's `change`, damped to stay positive definite."""
    image = metric @ step
    expected = step @ image
    found = step @ change
    if not expected > 0:
        return metric
    if found < 0.2 * expected:
        change = image + (change - image) * 0.8 * expected / (expected - found)
        found = 0.2 * expected
    return metric + np.outer(change, change / found) - np.outer(image, image / expected)
