"""Choosing a target's penalty by five-fold cross-validation over consecutive stretches of time.

Refitting every fold at every penalty would take hundreds of passes over the data. Instead, a
quadratic model of each fold's loss gives the whole curve at no cost, and exact refits then walk
from its lowest point to a minimum of the true curve.
"""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.jobs.reading.integration_grid import FOLDS
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.group_penalty import GroupPenalty
from hawkesdask.numerics.solvers.proximal_newton import (
    Ending,
    Evaluation,
    Solution,
    as_metric,
    minimise,
)

# From one penalty to the next. The held-out loss is flat near its minimum on this scale.
RATIO = 0.75
# The ladder ends at this share of a score's noise, where the fit is as good as unpenalised.
_LOWEST = 0.02
# The tolerance, in standard errors, of the fit about which the folds are modelled.
_ROUGH = 0.5
# A fold's fit stops this near its optimum, in standard errors, and one model step does the rest.
# It goes on to the next tolerance if that step changes the held-out log-likelihood by too much.
_TOLERANCES = 0.25, 0.08, 0.02
_TRUSTED_CHANGE = 0.06
# A fold starts beside its optimum, so one that needs more Newton steps is taken to have none.
_FOLD_STEPS = 12
# Below the noise, the curve is given up after so many penalties without a new minimum.
_RISES_TO_STOP = 4


def penalty_ladder(problem: TargetLoss, null: Solution) -> Floats:
    """Falling penalties, from one that keeps every source out to far below the scores' noise."""
    top = problem.group_norms(null.evaluation.gradients.sum(axis=0)).max() / RATIO
    bottom = _LOWEST * problem.typical_noise
    return top * RATIO ** np.arange(
        max(np.log(bottom / max(float(top), bottom)) / np.log(RATIO), 2)
    )


class PenaltyChoice(NamedTuple):
    """A penalty, a rough fit near it, and whether the next smaller one has no fit."""

    strength: float
    pilot: Solution
    limited: bool


def cross_validate(problem: TargetLoss) -> PenaltyChoice:
    """The penalty with the least held-out loss."""
    null = problem.null_fit()
    ladder = penalty_ladder(problem, null)
    pilot, usable = _pilot(problem, ladder, null)
    curve = _HeldOutCurve(problem, ladder[:usable], pilot)
    exact = cache(lambda rung: curve.exact(rung) if rung < usable else np.inf)
    best = curve.lowest_of_model()
    while best > 0 and not np.isfinite(exact(best)):
        best -= 1
    for direction in (-1, 1):
        while best + direction >= 0 and exact(best + direction) < exact(best):
            best += direction
    limited = best + 1 < len(ladder) and not np.isfinite(exact(best + 1))
    return PenaltyChoice(float(ladder[best]), pilot, limited)


def _pilot(problem: TargetLoss, ladder: Floats, null: Solution) -> tuple[Solution, int]:
    """A fit near the noise level, where the choice tends to fall, and the rungs that have a fit."""
    usual = min(int(np.sum(ladder > problem.typical_noise)), len(ladder) - 1)
    pilot = problem.solve(ladder[usual], null, tolerance=_ROUGH)
    if pilot.outcome is Ending.CONVERGED:
        return pilot, len(ladder)
    pilot = null
    for rung in range(1, usual):
        lower = problem.solve(ladder[rung], pilot, tolerance=_ROUGH)
        if lower.outcome is not Ending.CONVERGED:
            return pilot, rung
        pilot = lower
    return pilot, max(usual, 1)


def _quadratic_model(problem: TargetLoss, anchor: Floats) -> Evaluation:
    """With the true Hessians if they are positive definite in training, else the expected ones."""
    if not problem.has_exact_curvature:
        state = problem.evaluate(anchor)._replace(curvatures=problem.hessians(anchor))
        with suppress(np.linalg.LinAlgError):
            for folds in 1 - np.eye(FOLDS):
                np.linalg.cholesky(as_metric(problem, state, folds))
            return state
    return problem.evaluate(anchor, curvature=True)


class _HeldOutCurve:
    """The held-out loss at each rung of the ladder. Training sees 4/5 of the time and penalty."""

    def __init__(self, problem: TargetLoss, ladder: Floats, pilot: Solution) -> None:
        self._problem = problem
        self._anchor = pilot.coefficients
        self._penalties = [problem.penalty(strength * (1 - 1 / FOLDS)) for strength in ladder]
        self._training = 1 - np.eye(FOLDS)
        self._state = _quadratic_model(problem, self._anchor)
        assert self._state.curvatures is not None
        self._curvatures = self._state.curvatures
        self._metrics = [as_metric(problem, self._state, folds) for folds in self._training]
        self._accuracy = 0.01 * problem.noise
        # By rung, the folds' fits under the model, and how far the exact fits lay from the last.
        self._modelled: list[Floats] = []
        self._corrections = np.zeros((FOLDS, len(self._anchor)))

    def lowest_of_model(self) -> int:
        """The rung with the least held-out loss under the quadratic model."""
        losses: list[float] = []
        for rung in range(len(self._penalties)):
            steps = self._model_fits(rung) - self._anchor
            bends = np.einsum("fij,fj->fi", self._curvatures, steps) / 2
            losses.append(np.sum(steps * (self._state.gradients + bends)))
            below_noise = self._penalties[rung].strengths.min() < self._problem.typical_noise
            if below_noise and rung - np.argmin(losses) >= _RISES_TO_STOP:
                break
        return int(np.argmin(losses))

    def exact(self, rung: int) -> float:
        """The held-out loss after refitting each fold; infinite if one has no fit."""
        total = 0.0
        for fold, modelled in enumerate(self._model_fits(rung)):
            start = modelled + self._corrections[fold] * (modelled != 0)
            loss, fit = self._refit(self._penalties[rung], fold, start)
            if not np.isfinite(loss):
                return np.inf
            total = total + loss
            self._corrections[fold] = fit - modelled
        return total

    def _refit(self, penalty: GroupPenalty, fold: int, start: Floats) -> tuple[float, Floats]:
        """The loss on a fold of the fit to the others, and that fit."""
        problem = self._problem
        folds = self._training[fold]
        metric = self._metrics[fold]
        known = problem.evaluate(start)
        if not np.isfinite(known.losses).all():
            start = self._anchor
            known = self._state
        for tolerance in _TOLERANCES:
            start, known, metric, _, outcome = minimise(
                problem,
                penalty,
                start,
                tolerance=tolerance,
                metric=metric,
                folds=folds,
                known=known,
                max_steps=_FOLD_STEPS,
            )
            if outcome is not Ending.CONVERGED:
                return np.inf, start
            goal = penalty.minimise_model(metric, folds @ known.gradients, start, self._accuracy)
            step = goal - start
            change = step @ (known.gradients[fold] + self._curvatures[fold] @ step / 2)
            if abs(change) < _TRUSTED_CHANGE * problem.dispersion:
                break
        return known.losses[fold] + change, goal

    def _model_fits(self, rung: int) -> Floats:
        while len(self._modelled) <= rung:
            penalty = self._penalties[len(self._modelled)]
            fits = (
                self._modelled[-1].copy() if self._modelled else np.tile(self._anchor, (FOLDS, 1))
            )
            for fit, folds, metric in zip(fits, self._training, self._metrics, strict=True):
                gradient = folds @ self._state.gradients + metric @ (fit - self._anchor)
                fit[:] = penalty.minimise_model(metric, gradient, fit, self._accuracy)
            self._modelled.append(fits)
        return self._modelled[rung]
