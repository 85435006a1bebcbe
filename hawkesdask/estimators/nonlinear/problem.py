"""One target's loss on its design, as the solver needs it."""

import copy
from collections.abc import Iterator

import numpy as np

from hawkesdask.estimators.nonlinear.design import GridDesign, NonlinearTarget, Slab
from hawkesdask.jobs.reading.integration_grid import FOLDS
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.solvers.group_penalty import GroupPenalty
from hawkesdask.numerics.solvers.link_loss import (
    LEAST_SQUARES,
    LIKELIHOOD,
    UNWEIGHTED,
    intensities,
    loss_and_residuals,
    loss_table,
)
from hawkesdask.numerics.solvers.links import EXP, LINEAR
from hawkesdask.numerics.solvers.proximal_newton import Ending, Evaluation, Solution, minimise

# The largest optimality violation of a reported fit, in standard errors of the score.
TOLERANCE = 1e-4
# A column whose variance is this small a share of its mean square is constant.
_CONSTANT = 1e-9
# The step in the predictor of a central difference: about the cube root of a double's precision.
_NUDGE = 1e-5
# Coefficients beyond this are checked for running away.
_FAR = 20.0


class TargetLoss:
    """The loss summed over the time, not averaged, so that a log-likelihood's unit is one.

    Attributes
    ----------
    noise : array
        The standard error of each column's centred score, were the target a Poisson process.
    varies : array
        Whether each source has a component that is not constant. The others get no weight.
    """

    def __init__(self, target: NonlinearTarget, step: float) -> None:
        self.target = target
        self.design = GridDesign(target, step)
        self.n_free = target.columns.n_free
        self.group_size = target.columns.n_components
        self._draws: Floats | None = None
        self._removed: Ints | None = None

        self.start = np.zeros(target.width)
        constant = target.model.constant_for(target.rate)
        self.reachable = bool(np.isfinite(constant))
        self.start[0] = constant if self.reachable else 0.0

        sums, squares = np.zeros((2, target.width))
        for slab in self.design:
            sums += slab.rows.correlate(slab.durations)
            squares += slab.rows.squares(slab.durations)
        spread = squares - sums**2 / target.seconds
        varies = spread > _CONSTANT * squares
        self.varies = self.group_norms(varies.astype(float)) > 0
        self._poisson_noise = np.sqrt(target.rate * np.where(varies, spread, target.seconds))
        self._weigh(target.model.options.weighting)

    def _weigh(self, weighting: str) -> None:
        self.loss = self.target.model.loss(self.target.rate, weighting)
        self._table = loss_table(self.loss)
        _, slope, weight = intensities(self.loss, self.start[:1])[:, 0]
        self.dispersion = weight * self.target.rate / slope
        self.noise = weight * self._poisson_noise
        noises = self.group_norms(self.noise)[self.varies]
        self.typical_noise = float(np.median(noises)) if len(noises) else 1.0

    def reweighted(self, weighting: str) -> "TargetLoss":
        """Another loss on the same design."""
        problem = copy.copy(self)
        problem._weigh(weighting)
        return problem

    def resampled(self, draws: Floats) -> "TargetLoss":
        """The loss with the i-th of equal segments of the time counted `draws[i]` times."""
        problem = copy.copy(self)
        problem._draws = draws
        return problem

    def without(self, columns: Ints) -> "TargetLoss":
        """The loss with no slope along some columns, so that they stay at zero."""
        problem = copy.copy(self)
        problem._removed = columns
        return problem

    def slabs(self) -> Iterator[Slab]:
        for slab in self.design:
            if self._draws is None:
                yield slab
                continue
            segments = (self.design.grid.elapsed(slab.times) * len(self._draws)).astype(np.int64)
            draws = self._draws.take(segments, mode="clip")
            yield slab._replace(masses=slab.masses * draws)

    def evaluate(self, coefficients: Floats, *, curvature: bool = False) -> Evaluation:
        """The loss, its gradient and perhaps its expected Hessian, for each fold."""
        width = len(coefficients)
        losses = np.zeros(FOLDS)
        gradients = np.zeros((FOLDS, width))
        curvatures = np.zeros((FOLDS, width, width)) if curvature else None
        # A trial step may overflow, which the solver sees and answers with a shorter one.
        with np.errstate(invalid="ignore", over="ignore"):
            for slab in self.slabs():
                values = slab.rows.predict(coefficients)
                if curvatures is not None:
                    _, slopes, weights = intensities(self.loss, values)
                    curvatures[slab.fold] += slab.rows.gram(slopes * weights * slab.durations)
                losses[slab.fold] += loss_and_residuals(self.loss, self._table, slab.masses, values)
                gradients[slab.fold] += slab.rows.correlate(values)
        if self._removed is not None:
            gradients[:, self._removed] = 0.0
            if curvatures is not None:
                curvatures[:, self._removed] = curvatures[:, :, self._removed] = 0.0
        return Evaluation(losses, gradients, curvatures)

    @property
    def has_exact_curvature(self) -> bool:
        """Whether W is constant, so that the expected Hessian is the Hessian itself."""
        code, _, _, weighting = self.loss
        return weighting in (UNWEIGHTED, {EXP: LIKELIHOOD, LINEAR: LEAST_SQUARES}.get(code))

    def hessians(self, coefficients: Floats) -> Floats:
        """Each fold's own Hessian, which need not be positive definite."""
        hessians = np.zeros((FOLDS, len(coefficients), len(coefficients)))
        for fold, _, masses, rows in self.slabs():
            above, below = rows.predict(coefficients) + np.array([[_NUDGE], [-_NUDGE]])
            for values in above, below:
                loss_and_residuals(self.loss, self._table, masses, values)
            bends = (above - below) / (2 * _NUDGE)
            hessians[fold] += rows.gram(np.maximum(bends, 0)) - rows.gram(np.maximum(-bends, 0))
        return hessians

    def runs_away(self, coefficients: Floats, folds: Floats, cost: float) -> bool:
        """Whether the data ask for more than a bounded link can give, along this ray.

        Far out, H(η) is high·η or low·η, so the unweighted loss is linear along any ray. The other
        losses level off as the link becomes a step, which only a penalty prevents.
        """
        _, low, high, weighting = self.loss
        if np.isinf(high):
            return False
        if weighting != UNWEIGHTED:
            spreads = self._poisson_noise / np.sqrt(self.target.rate * self.target.seconds)
            if cost > 0 or np.linalg.norm(coefficients * spreads) < 2:
                return False
            near, far = (folds @ self.evaluate(k * coefficients).losses for k in (1, 10))
            return bool(far < near + self.dispersion)
        slope = cost
        for fold, _, masses, rows in self.slabs():
            predictors = rows.predict(coefficients)
            limits = np.where(masses < 0, 1.0, np.where(predictors > 0, high, low))
            slope += folds[fold] * predictors @ (limits * masses)
        return bool(slope < 0)

    def groups(self, columns: Floats) -> Floats:
        """The sources' entries, with shape (sources, components)."""
        return columns[self.n_free :].reshape(-1, self.group_size)

    def group_norms(self, columns: Floats) -> Floats:
        return np.linalg.norm(self.groups(columns), axis=1)

    def penalty(self, strength: float | Floats) -> GroupPenalty:
        """The penalty of this strength, or of one for each source, on the summed loss."""
        on_baseline = self.target.model.options.penalize_baseline and np.isfinite(strength).all()
        return GroupPenalty(
            np.where(self.varies, strength, np.inf),
            self.group_size,
            self.n_free,
            float(np.median(strength)) if on_baseline and np.size(strength) else 0.0,
        )

    def null_fit(self) -> Solution:
        """The fit with no source."""
        tolerance = 0.01 if self.reachable else np.inf
        return minimise(self, self.penalty(np.inf), self.start, tolerance=tolerance)

    def solve(
        self,
        strength: float | Floats,
        near: Solution | None = None,
        *,
        tolerance: float = TOLERANCE,
        known: Evaluation | None = None,
    ) -> Solution:
        """The fit at this penalty, starting from another, or from the target's mean rate."""
        penalty = self.penalty(strength)
        if near is not None and near.outcome is Ending.CONVERGED:
            start = np.where(penalty.excluded, 0.0, near.coefficients)
            if known is None or (start != near.coefficients).any():
                known = self.evaluate(start)
            if np.isfinite(known.gradients).all():
                found = minimise(
                    self, penalty, start, tolerance=tolerance, metric=near.metric, known=known
                )
                # From far out in the link's flat part there may be no way back.
                if found.outcome is not Ending.STALLED:
                    return self._judged(found, penalty)
        return self._judged(minimise(self, penalty, self.start, tolerance=tolerance), penalty)

    def _judged(self, found: Solution, penalty: GroupPenalty) -> Solution:
        """Near a link's bound, a fit can run away along a slope that is within the tolerance."""
        here = found.coefficients
        far = np.abs(here).max() > _FAR and found.outcome is not Ending.UNBOUNDED
        if far and self.runs_away(here, np.ones(FOLDS), penalty.value(here)):
            return found._replace(outcome=Ending.UNBOUNDED)
        return found
