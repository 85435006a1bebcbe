"""The de-correlated score test of one target's sources, under any link.

The score is the likelihood's, U = ∫ (h′/h)·x·(dN − h dt), with information I = ∫ (h′²/h)·xxᵀ dt.
For the columns J under test, D takes out of x_J what the other columns explain under I. The
de-correlated score DᵀU then has the variance DᵀID, and to first order does not depend on errors in
the other coefficients. Its tail comes from the distribution of its jumps under the null intensity.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.probability import tails
from hawkesdask.numerics.probability.score_atoms import N_BINS, add_atoms, atoms
from hawkesdask.numerics.solvers.link_loss import intensities
from hawkesdask.numerics.solvers.proximal_newton import Ending, Solution, minimise

# A direction that keeps less than this share of its information is explained by the other columns.
_COLLINEAR = 1e-4
# Keeps the scaled information invertible with copies, and is far below `_COLLINEAR`.
_RIDGE = 1e-7
# In standard errors. The de-correlated score does not feel an error of the null fit to first order.
_NULL_TOLERANCE = 0.3


class ColumnTest(NamedTuple):
    """The one-step estimate of some columns, and the test that they are zero.

    `statistic` is chi-squared with `dof` degrees of freedom, far into the tail. The covariance is
    infinite if the other columns explain some combination of these.
    """

    estimate: Floats
    covariance: Floats
    statistic: float
    dof: int

    @classmethod
    def unknown(cls, size: int) -> "ColumnTest":
        return cls(np.full(size, np.nan), np.full((size, size), np.nan), np.nan, 0)

    @property
    def log_pvalue(self) -> float:
        return float(tails.chi_squared_log_pvalue(np.array(self.statistic), max(self.dof, 1)))


class _Projected(NamedTuple):
    """D, DᵀU, and the inverse of DᵀID on the `rank` directions that hold information."""

    directions: Floats
    scores: Floats
    inverse: Floats
    rank: int


class _Scores:
    """The score and the information at some coefficients."""

    def __init__(self, likelihood: TargetLoss, coefficients: Floats) -> None:
        self._problem = likelihood
        self._coefficients = coefficients
        _, gradients, curvatures = likelihood.evaluate(coefficients, curvature=True)
        assert curvatures is not None
        self._scores = -gradients.sum(axis=0)
        self._information = curvatures.sum(axis=0)
        diagonal = self._information.diagonal()
        self._sizes = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        scaled = self._information / np.outer(self._sizes, self._sizes)
        self._precision = np.linalg.inv(scaled + _RIDGE * np.eye(len(scaled)))
        self._precision /= np.outer(self._sizes, self._sizes)

    def project(self, columns: Ints) -> _Projected:
        precision = self._precision[:, columns]
        directions = np.linalg.solve(precision[columns], precision.T).T
        variance = directions.T @ self._information @ directions
        sizes = self._sizes[columns]
        values, axes = np.linalg.eigh(variance / np.outer(sizes, sizes))
        kept = values > _COLLINEAR
        axes = axes[:, kept] / sizes[:, None]
        inverse = (axes / values[kept]) @ axes.T
        return _Projected(directions, self._scores @ directions, inverse, int(kept.sum()))

    def statistics(self, tests: Sequence[_Projected]) -> list[float]:
        """Each test's statistic, corrected by the law of the jumps along its score's direction."""
        sizes = np.sqrt(np.maximum([t.scores @ t.inverse @ t.scores for t in tests], 1e-300))
        rays = np.array([t.directions @ t.inverse @ t.scores for t in tests]) / sizes[:, None]
        moments = np.zeros((len(tests), N_BINS, 2))
        for slab in self._problem.slabs():
            predictors = slab.rows.predict(self._coefficients)
            _, slopes, weights = intensities(self._problem.loss, predictors)
            jumps = slab.rows.combine(rays)
            jumps *= weights.astype(np.float32)
            # h′/W is the intensity, floored if the link is linear.
            add_atoms(jumps, slab.durations * slopes / np.maximum(weights, 1e-300), moments)
        return [
            _statistic(*row) for row in zip(sizes, [t.rank for t in tests], moments, strict=True)
        ]


def _statistic(size: float, dof: int, moments: Floats) -> float:
    if dof == 0 or size < 1e-6:
        return 0.0
    masses, jumps = atoms(moments)
    if dof == 1:
        return tails.tail_z(size, masses, jumps) ** 2
    return tails.joint_deviance(np.array([size]), np.ones((1, 1)), masses, jumps[:, None])


def score_tests(
    problem: TargetLoss, fit: Solution, strength: float, groups: Sequence[Ints]
) -> list[ColumnTest]:
    """Test each group of columns.

    Where the fit gives a group a weight, its null model is the fit repeated without it.
    """
    likelihood = problem.reweighted("likelihood")
    coefficients = fit.coefficients
    at_fit = _Scores(likelihood, coefficients)
    projected = [at_fit.project(columns) for columns in groups]
    absent = [place for place, columns in enumerate(groups) if not coefficients[columns].any()]
    statistics = at_fit.statistics([projected[place] for place in absent]) if absent else []
    known = dict(zip(absent, statistics, strict=True))

    tests = []
    for place, (columns, here) in enumerate(zip(groups, projected, strict=True)):
        statistic = known.get(place)
        dof = here.rank
        if statistic is None:
            at_null = _Scores(
                likelihood, _without(problem, coefficients, strength, columns, fit.metric)
            )
            null = at_null.project(columns)
            (statistic,) = at_null.statistics([null])
            dof = null.rank
        covariance = (
            here.inverse if here.rank == len(columns) else np.full_like(here.inverse, np.inf)
        )
        tests.append(
            ColumnTest(
                coefficients[columns] + here.inverse @ here.scores, covariance, statistic, dof
            )
        )
    return tests


def _without(
    problem: TargetLoss, coefficients: Floats, strength: float, columns: Ints, metric: Floats
) -> Floats:
    """The fit at the same penalty with `columns` left out."""
    start = coefficients.copy()
    reduced = metric.copy()
    start[columns] = reduced[columns] = reduced[:, columns] = 0.0
    reduced[columns, columns] = metric[columns, columns]
    # The constant takes over the mean effect of what was removed, which saves a step.
    if abs(shift := metric[0] @ (coefficients - start) / metric[0, 0]) < 1:
        start[0] += shift
    problem, penalty = problem.without(columns), problem.penalty(strength)
    fit = minimise(problem, penalty, start, tolerance=_NULL_TOLERANCE, metric=reduced)
    return start if fit.outcome is Ending.UNBOUNDED else fit.coefficients
