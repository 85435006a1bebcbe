"""The lasso of one target's row, from moments."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.linear.model import Design, LinearTerms
from hawkesdask.estimators.linear.moments import Moments, centre, centre_folds
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.solvers.lasso import solve_lasso, validation_losses
from hawkesdask.numerics.solvers.projection import Debiased, exact_projection

# Near the precision of the moments, which a well-conditioned row reaches in a few dozen sweeps.
_TOLERANCE = 1e-10
_MOST_SWEEPS = 5_000
#: A fit that stops short of this violation has not converged.
ACCEPTED_VIOLATION = 1e-6
# Cross-validation tries these shares of the smallest penalty that leaves no edge.
PENALTY_SHARES = np.geomspace(1, 1e-3, 25)


class Row(NamedTuple):
    """A target's coefficients by column, its baseline by stretch, and its penalty in Hz²."""

    coefficients: Floats
    baselines: Floats
    penalty: float
    violation: float


class Problem:
    """The least-squares problems of the targets that share one design."""

    def __init__(self, model: LinearTerms, design: Design, moments: Moments) -> None:
        self.model = model
        self.design = design
        self.moments = moments
        self.centred = centre(moments, model.has_drift)
        self.exposure = float(moments.exposures.sum())

    @cached_property
    def groups(self) -> tuple[Ints, Floats]:
        """The bounds of the groups of columns, and 1 for those that are penalised, else 0."""
        bounds = self.design.bounds
        n_columns = len(self.centred.gram)
        factors = (self.design.kinds < len(self.model.kernels.kernels)).astype(float)
        if n_columns > bounds[-1]:
            return np.append(bounds, n_columns), np.append(factors, 0.0)
        return bounds, factors

    @cached_property
    def _scales(self) -> Floats:
        """Signals come in any unit, so the solver sees them scaled to norm one."""
        scales = np.ones(len(self.centred.gram))
        if self.model.signals:
            norms = np.sqrt(np.diagonal(self.centred.gram)[self.design.bounds[-1] :])
            scales[self.design.bounds[-1] :] = 1 / np.where(norms > 0, norms, 1)
        return scales

    def _scaled(self, grams: Floats) -> Floats:
        return grams * np.outer(self._scales, self._scales) if self.model.signals else grams

    @cached_property
    def _gram(self) -> Floats:
        return self._scaled(self.centred.gram)

    @cached_property
    def _running(self) -> tuple[Floats, Floats, Floats]:
        grams, sums = centre_folds(self.moments)
        exposures = self.moments.exposures.reshape(len(grams), -1).sum(axis=1)
        return self._scaled(grams.cumsum(axis=0)), sums.cumsum(axis=0), exposures.cumsum()

    def fit(self, place: int, penalty: float | str) -> Row:
        """Minimise (∫λ² dt − 2·Σλ)/T + penalty·Σ‖weights of a source‖ for a target."""
        bounds, factors = self.groups
        linear = self.centred.sums[place] * self._scales
        beta = np.zeros(len(linear))
        per_hertz = self.model.clock.unit**2 / 2
        if isinstance(penalty, str):
            penalty = self._cross_validate(place, linear, beta) / per_hertz
        penalties = factors * (penalty * per_hertz * self.exposure)
        violation = solve_lasso(
            self._gram, linear, bounds, penalties, beta, _TOLERANCE, _MOST_SWEEPS
        )
        beta *= self._scales
        return Row(beta, self.baselines(place, beta), penalty, violation)

    def baselines(self, place: int, beta: Floats) -> Floats:
        """The best baseline for these coefficients: one, or with drift one a stretch.

        It includes the mean of the backgrounds, which look ahead and so never enter a prediction.
        """
        beta = beta.copy()
        beta[self.design.edges.bounds[-1] : self.design.bounds[-1]] = 0
        left = self.moments.counts[:, place] - self.moments.integrals @ beta
        if self.model.has_drift:
            return left / np.maximum(self.moments.exposures, 1e-300)
        return np.array([left.sum() / self.exposure])

    def signal_errors(self, place: int) -> Floats:
        """The standard errors of the signals' weights; infinite for one that never varies.

        Alone, their variance would be the sandwich G⁻¹·Σ c̃·c̃ᵀ·G⁻¹, summed over the target's events.
        The other columns add to it as they would under a constant rate.
        """
        first, moments = self.design.bounds[-1], self.moments
        if not self.model.signals:
            return np.empty(0)
        means = moments.integrals[:, first:].sum(axis=0) / self.exposure
        alone, whole = self._projections
        weighting = alone.covariance @ np.column_stack([np.eye(len(means)), -means])
        sandwich = (weighting @ moments.squares[place] * weighting).sum(axis=1)
        unit, rate = alone.covariance.diagonal(), moments.counts[:, place].sum() / self.exposure
        # A step without any event is not known exactly: it counts as holding up to one.
        noise = moments.squares[place, -1, -1] / self.exposure
        least = np.minimum(noise * unit, (unit * self.model.signals.peaks * noise / rate) ** 2)
        variances = np.maximum(sandwich, least) + noise * (
            whole.covariance.diagonal()[first:] - unit
        ).clip(0)
        return np.where(whole.confounded[first:], np.inf, np.sqrt(variances))

    @cached_property
    def _projections(self) -> tuple[Debiased, Debiased]:
        gram, first = self.centred.gram, self.design.bounds[-1]
        return exact_projection(gram[first:, first:], gram[0, first:]), exact_projection(
            gram, gram[0]
        )

    def _cross_validate(self, place: int, linear: Floats, beta: Floats) -> float:
        """The strength whose fits to the earlier folds best predict each next one."""
        bounds, factors = self.groups
        if not factors.all():
            without_edges = np.where(factors > 0, np.inf, 0.0)
            solve_lasso(self._gram, linear, bounds, without_edges, beta, _TOLERANCE, _MOST_SWEEPS)
        pulls = np.sqrt(np.add.reduceat((linear - self._gram @ beta) ** 2, bounds[:-1])) * factors
        strengths = PENALTY_SHARES * (pulls.max() * (1 + 1e-9) / self.exposure)
        grams, sums, exposures = self._running
        linears = sums[:, place] * self._scales
        losses = validation_losses(grams, linears, exposures, bounds, factors, strengths)
        return float(strengths[losses.argmin()])
