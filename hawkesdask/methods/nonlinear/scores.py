"""The de-correlated score test of one target's sources, under any link.

The score is the likelihood's, U = ∫ (h′/h)·x·(dN − h dt), with the information I = ∫ (h′²/h)·xxᵀ dt.
For the columns J under test, D takes out of x_J what the other columns explain under I. The
de-correlated score DᵀU then has the variance DᵀID, and to first order does not depend on errors in
the other coefficients. Its tail comes from the distribution of its jumps under the null intensity.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.methods.nonlinear.problem import Problem
from hawkesdask.numerics import tails
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.link_loss import intensities
from hawkesdask.numerics.proximal_newton import Outcome, as_metric, minimise
from hawkesdask.numerics.score_atoms import N_BINS, add_atoms, atoms

# A direction that keeps less than this share of its information is explained by the other columns.
_COLLINEAR = 1e-4
_RIDGE = 1e-7
_NULL_TOLERANCE = 0.3


class Test(NamedTuple):
    """The test of some columns, and their one-step estimate. NaN where they cannot be told apart.

    `scores` and `variance` are the de-correlated score and its covariance under the null.
    """

    estimate: Floats
    covariance: Floats
    scores: Floats
    variance: Floats
    dof: int
    log_pvalue: float


class _Projected(NamedTuple):
    """D, DᵀU, DᵀID, and the inverse of that on the `rank` directions that hold information."""

    directions: Floats
    scores: Floats
    variance: Floats
    inverse: Floats
    rank: int


class _Scores:
    """The score and the information at some coefficients."""

    def __init__(self, likelihood: Problem, coefficients: Floats) -> None:
        self._problem, self._coefficients = likelihood, coefficients
        _, gradients, curvatures = likelihood.evaluate(coefficients, curvature=True)
        assert curvatures is not None
        self._scores, self._information = -gradients.sum(axis=0), curvatures.sum(axis=0)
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
        return _Projected(directions, self._scores @ directions, variance, inverse, int(kept.sum()))

    def log_pvalues(self, tests: Sequence[_Projected]) -> Floats:
        """Each test's tail probability, from the jumps along the direction of its score."""
        sizes = np.array([np.sqrt(max(t.scores @ t.inverse @ t.scores, 1e-300)) for t in tests])
        rays = np.array([t.directions @ t.inverse @ t.scores for t in tests]) / sizes[:, None]
        moments = np.zeros((len(tests), N_BINS, 2))
        for slab in self._problem.slabs():
            predictors = slab.rows.predict(self._coefficients)
            _, slopes, weights = intensities(self._problem.loss, predictors)
            jumps = slab.rows.combine(rays)
            jumps *= weights.astype(np.float32)
            # h′/W is the intensity, floored if the link is linear.
            add_atoms(jumps, slab.durations * slopes / np.maximum(weights, 1e-300), moments)
        return np.array(
            [_log_pvalue(*row) for row in zip(sizes, [t.rank for t in tests], moments, strict=True)]
        )


def _log_pvalue(size: float, dof: int, moments: Floats) -> float:
    if dof == 0:
        return np.nan
    masses, jumps = atoms(moments)
    if dof == 1:
        return float(tails.log_pvalue(np.array(tails.tail_z(size, masses, jumps))))
    deviance = tails.joint_deviance(np.array([size]), np.ones((1, 1)), masses, jumps[:, None])
    return float(tails.chi_squared_log_pvalue(np.array(deviance), dof))


def score_tests(
    problem: Problem, coefficients: Floats, strength: float, groups: Sequence[Ints]
) -> list[Test]:
    """Test each group of sources, given by their places among the target's candidates.

    Where the fit gives a group a weight, its null model is the fit repeated without it.
    """
    likelihood = problem.reweighted("likelihood")
    at_fit = _Scores(likelihood, coefficients)
    columns = [problem.groups(np.arange(len(coefficients)))[group].ravel() for group in groups]
    fitted = [at_fit.project(each) for each in columns]
    nulls, log_pvalues = list(fitted), np.full(len(groups), np.nan)

    has_weight = np.array([coefficients[each].any() for each in columns], dtype=bool)
    if len(absent := np.flatnonzero(~has_weight)):
        log_pvalues[absent] = at_fit.log_pvalues([fitted[test] for test in absent])
    if has_weight.any():
        state = problem.evaluate(coefficients, curvature=True)
        metric = as_metric(problem, state, np.ones(len(state.losses)))
    for test in np.flatnonzero(has_weight):
        null = _without(problem, coefficients, strength, groups[test], metric)
        at_null = _Scores(likelihood, null)
        nulls[test] = at_null.project(columns[test])
        log_pvalues[test] = at_null.log_pvalues([nulls[test]])[0]

    tests = []
    for each, fit, null_test, log_pvalue in zip(columns, fitted, nulls, log_pvalues, strict=True):
        covariance = fit.inverse if fit.rank == len(each) else np.full_like(fit.inverse, np.nan)
        estimate = coefficients[each] + covariance @ fit.scores
        null_parts = null_test.scores, null_test.variance, null_test.rank
        tests.append(Test(estimate, covariance, *null_parts, log_pvalue))
    return tests


def _without(
    problem: Problem, coefficients: Floats, strength: float, group: Ints, metric: Floats
) -> Floats:
    """The fit at the same penalty with the sources of `group` left out."""
    penalty = problem.penalty(strength)
    penalty.strengths[group] = np.inf
    start = np.where(penalty.excluded, 0.0, coefficients)
    # The constant takes over the mean effect of what was removed, which saves a step.
    if abs(shift := metric[0] @ (coefficients - start) / metric[0, 0]) < 1:
        start[0] += shift
    fit = minimise(problem, penalty, start, tolerance=_NULL_TOLERANCE, metric=metric)
    return start if fit.outcome is Outcome.UNBOUNDED else fit.coefficients
