"""The task that tests a block of targets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.estimators.nonlinear.blocks import (
    Arrays,
    collect,
    edge_variables,
    targets_of,
)
from hawkesdask.estimators.nonlinear.design import NonlinearTarget
from hawkesdask.estimators.nonlinear.model import NonlinearModel
from hawkesdask.estimators.nonlinear.problem import TOLERANCE, TargetLoss
from hawkesdask.estimators.nonlinear.scores import ColumnTest, score_tests
from hawkesdask.estimators.nonlinear.target_fit import STATUS_OF_OUTCOME, obstacle
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.collector import Collector, with_interval
from hawkesdask.jobs.planning.blocks import TargetBlock
from hawkesdask.jobs.planning.groups import group_values
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.probability import tails
from hawkesdask.numerics.solvers.proximal_newton import minimise
from hawkesdask.results.variables.core import Status


class NonlinearTesting(NamedTuple):
    """`nodes` holds the fit's variables by position."""

    model: NonlinearModel
    nodes: dict[str, Floats]
    groups: tuple[Ints, ...]
    level: float


def score_block(feed: Feed, testing: NonlinearTesting, block: TargetBlock) -> Arrays:
    """Test each source, and each group of sources, of a block's targets."""
    known = {target: weights for target, _, weights in block.usable(feed)}
    collector = Collector(feed, block.targets)
    for target in targets_of(feed, testing.model, block):
        columns = target.columns
        node = {name: values[target.position] for name, values in testing.nodes.items()}
        lasso = known.get(target.position)
        lasso = np.empty((0, columns.n_components)) if lasso is None else lasso
        members = [np.flatnonzero(np.isin(target.sources, group)) for group in testing.groups]
        fitted = columns.coefficients(node, lasso, target.own)
        status, tests = _test_target(target, node, fitted, members)

        edges = _edge_tests(target, tests[: len(lasso)], testing.level)
        edges["lasso_weight"] = lasso.sum(axis=1)
        if columns.n_components > 1:
            edges["lasso_coefficient"] = lasso
        if members:
            joint = zip(tests[len(lasso) :], members, strict=True)
            node |= group_values(
                testing.groups, target.sources, [_joint(target, *each) for each in joint]
            )
        collect(collector, target, edges, node | {"status": int(status)})
    return collector.arrays()


def _test_target(
    target: NonlinearTarget, node: dict[str, Any], fitted: Floats, members: Sequence[Ints]
) -> tuple[Status, list[ColumnTest]]:
    """The tests of each source and then of each group."""
    columns = target.source_columns()
    none = np.empty(0, np.int64)
    columns += [np.concatenate([none, *(columns[place] for place in group)]) for group in members]
    unknown = [ColumnTest.unknown(len(each)) for each in columns]
    if (status := obstacle(target)) is not None:
        return status, unknown
    if not np.isfinite(fitted).all():
        return Status.UNBOUNDED if np.isfinite(node["penalty"]) else Status.NOT_FITTED, unknown

    # On the fit's own events and candidates this takes no step.
    problem = TargetLoss(target, node["grid_step"])
    strength = node["penalty"] * target.to_strength
    if target.model.options.weighting == "least_squares":
        # Least squares hardly minds a rate that is far too low, which would ruin the null model.
        squares = problem
        problem = problem.reweighted("likelihood")
        strength = strength * problem.noise[0] / squares.noise[0]
        fitted = problem.start
    penalty = problem.penalty(strength)
    fit = minimise(
        problem, penalty, np.where(penalty.excluded, 0, fitted), tolerance=10 * TOLERANCE
    )
    if (status := STATUS_OF_OUTCOME[fit.outcome]) is Status.UNBOUNDED:
        return status, unknown
    try:
        with np.errstate(over="raise", invalid="raise"):
            tests = score_tests(problem, fit, strength, columns)
    except (np.linalg.LinAlgError, FloatingPointError):
        return Status.FAILED, unknown
    own = int(np.flatnonzero(target.own)[0])
    is_copy = problem.varies[own] and not tests[own].dof
    return Status.COLLINEAR if status is Status.OK and is_copy else status, tests


def _edge_tests(target: NonlinearTarget, tests: list[ColumnTest], level: float) -> Arrays:
    estimates = np.zeros(target.width)
    for columns, test in zip(target.source_columns(), tests, strict=True):
        estimates[columns] = test.estimate
    edges = edge_variables(target, estimates)
    errors = np.sqrt([test.covariance.sum() for test in tests])
    log_pvalues = np.array([test.log_pvalue for test in tests])
    edges |= with_interval(edges["weight"], errors, level)
    edges |= {"zscore": tails.zscore(log_pvalues, edges["weight"]), "pvalue": np.exp(log_pvalues)}
    if "kernel" in edges:
        variances = [
            _variances(densities, test.covariance)
            for densities, test in zip(target.densities(), tests, strict=True)
        ]
        edges["kernel_stderr"] = np.sqrt(variances).reshape(edges["kernel"].shape)
    return edges


def _variances(mixes: Floats, covariance: Floats) -> Floats:
    if np.isinf(covariance).any():
        return np.full(len(mixes), np.inf)
    return np.abs(np.sum(mixes @ covariance * mixes, axis=1))


def _joint(
    target: NonlinearTarget, test: ColumnTest, members: Ints
) -> tuple[float, int, Floats, Floats]:
    """A group's statistic and degrees of freedom, and its members' weights and their covariance."""
    columns = target.source_columns()
    sizes = [len(columns[place]) for place in members]
    totals = np.repeat(np.eye(len(members)), sizes, axis=1)
    if not np.isfinite(test.covariance).all():
        unknown = np.full((len(members), len(members)), np.nan)
        return test.statistic, test.dof, unknown.diagonal(), unknown
    return test.statistic, test.dof, totals @ test.estimate, totals @ test.covariance @ totals.T
