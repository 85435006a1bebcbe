"""Fitting one target: a coarse grid for the search, then a grid whose error is negligible."""

from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.nonlinear.cross_validation import cross_validate
from hawkesdask.estimators.nonlinear.design import NonlinearTarget
from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.reading.integration_grid import IntegrationGrid
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.link_loss import intensities
from hawkesdask.numerics.solvers.projection import exact_projection
from hawkesdask.numerics.solvers.proximal_newton import Ending, Solution
from hawkesdask.results.variables.core import Status

STATUS_OF_OUTCOME = {
    Ending.CONVERGED: Status.OK,
    Ending.STALLED: Status.NOT_CONVERGED,
    Ending.UNBOUNDED: Status.UNBOUNDED,
}
# Each grid has this many times the points of the one before, whose midpoints it keeps.
_FINER = 3
# Two refinements already cost nine times the points.
_MAX_REFINEMENTS = 2
# The grid's error that is allowed in the worst column's score, in standard errors.
_GRID_ERROR = 0.4
# In standard errors. The fit on the coarse grid only starts the one on the fine grid.
_COARSE_TOLERANCE = 0.1


class TargetFit(NamedTuple):
    """A target's coefficients, which are NaN if it has no fit, and how they were found."""

    status: Status
    coefficients: Floats
    #: The standard errors of the signals' coefficients.
    errors: Floats
    penalty: float = np.nan
    grid_step: float = np.nan
    violation: float = np.nan
    limited: bool = False


def obstacle(target: NonlinearTarget) -> Status | None:
    """Why the target cannot be fitted, if that is plain from its count."""
    count = target.feed.counts[target.position]
    if count < FEWEST_EVENTS:
        return Status.TOO_FEW_EVENTS if count else Status.SILENT
    model = target.model
    if not (np.isfinite(model.constant_for(target.rate)) or model.options.penalize_baseline):
        return Status.UNBOUNDED
    return None


def fit_target(target: NonlinearTarget, penalty: float | None) -> TargetFit:
    """Fit at a penalty on the time-averaged loss, or with None, at a cross-validated one."""
    nothing = np.full(target.width, np.nan)
    if (status := obstacle(target)) is not None:
        return TargetFit(status, nothing, nothing[target.columns.of_signals])
    step = target.first_step
    is_final = (
        target.model.options.grid_step is not None
        or IntegrationGrid(target.feed, _FINER * step).exact
    )
    problem = TargetLoss(target, step if is_final else _FINER * step)

    solution = None
    limited = False
    if penalty is None:
        strength, solution, limited = cross_validate(problem)
        penalty = strength / target.to_strength
    strength = penalty * target.to_strength
    if is_final:
        solution = problem.solve(strength, solution)
    else:
        solution = problem.solve(strength, solution, tolerance=_COARSE_TOLERANCE)
        for _ in range(1 + _MAX_REFINEMENTS):
            problem = TargetLoss(target, step)
            known = problem.evaluate(solution.coefficients)
            error = _grid_error(problem, solution, known.gradients)
            solution = problem.solve(strength, solution, known=known)
            if (
                error < _GRID_ERROR
                or problem.design.grid.exact
                or solution.outcome is Ending.UNBOUNDED
            ):
                break
            step /= _FINER

    status = STATUS_OF_OUTCOME[solution.outcome]
    coefficients = nothing if status is Status.UNBOUNDED else solution.coefficients
    found = coefficients, _signal_errors(problem, coefficients)
    return TargetFit(status, *found, penalty, problem.design.grid.step, solution.violation, limited)


def _signal_errors(problem: TargetLoss, coefficients: Floats) -> Floats:
    """By the sandwich H⁻¹·∫W²·λ·x·xᵀ dt·H⁻¹, over the columns that the fit holds."""
    signals = problem.target.columns.of_signals
    if signals.start == signals.stop or not np.isfinite(coefficients).all():
        return np.nan * coefficients[signals]
    bread, meat = np.zeros((2, len(coefficients), len(coefficients)))
    for slab in problem.slabs():
        rates, slopes, weights = intensities(problem.loss, slab.rows.predict(coefficients))
        bread += slab.rows.gram(slopes * weights * slab.durations)
        meat += slab.rows.gram(weights**2 * np.maximum(rates, 0) * slab.durations)
    held = np.flatnonzero((coefficients != 0) | (np.arange(len(coefficients)) < problem.n_free))
    _, inverse, confounded = exact_projection(bread[np.ix_(held, held)], coefficients[held])
    variances = (inverse @ meat[np.ix_(held, held)] * inverse).sum(axis=1)
    return np.where(confounded, np.inf, np.sqrt(np.abs(variances)))[signals]


def _grid_error(fine: TargetLoss, coarse: Solution, gradients: Floats) -> float:
    """The fine grid's largest error in a centred score, from its gap to the coarse grid's score.

    The error falls at least in proportion to the step.
    """
    if not np.isfinite(gradients).all():
        return np.inf
    gap = (gradients - coarse.evaluation.gradients).sum(axis=0)
    means = coarse.metric[0, 1:] / coarse.metric[0, 0]
    variances = fine.dispersion * (np.diag(coarse.metric)[1:] - means * coarse.metric[0, 1:])
    errors = np.abs(gap[1:] - means * gap[0]) / np.sqrt(np.maximum(variances, fine.noise[1:] ** 2))
    first = (fine.n_free - 1) * fine.target.model.terms.has_backgrounds
    return float(errors[first:].max(initial=0.0)) / _FINER
