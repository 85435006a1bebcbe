"""The tasks of `fit` and `score_test`: a block of targets from events to finished rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.linear.evidence import Evidence, Weighing, unweighted_evidence
from hawkesdask.estimators.linear.model import Design, Model
from hawkesdask.estimators.linear.moments import Moments, add_moments, target_moments
from hawkesdask.estimators.linear.output import (
    by_component,
    row_values,
    row_variables,
)
from hawkesdask.estimators.linear.rows import ACCEPTED_VIOLATION, Problem
from hawkesdask.estimators.linear.scores import EdgeTests, project, score_edges, score_group
from hawkesdask.events.feed import Feed
from hawkesdask.events.windows import Window
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.marginals import add_train_marginals
from hawkesdask.numerics.streams.merge import merge_trains
from hawkesdask.results.variables.core import Status
from hawkesdask.targets.blocks import FEWEST_EVENTS, TargetBlock, nodes_of
from hawkesdask.targets.collector import Collector
from hawkesdask.targets.groups import group_values, group_variables
from hawkesdask.targets.job import Block
from hawkesdask.targets.reading import Reader, merged, without_folds


class Testing(NamedTuple):
    """The options of the score test. `groups` holds positions of sources."""

    level: float
    projection: str = "auto"
    groups: tuple[Ints, ...] = ()


@dataclass(frozen=True, eq=False)
class Work:
    """What to do for each target: fit unless `penalty` is None, and test unless `testing` is.

    `common` holds the `Moments` of all pairs, where all are candidates.
    """

    model: Model
    memory: int
    penalty: float | str | None
    testing: Testing | None
    common: Mapping[str, Floats] | None = None


class _Target(NamedTuple):
    position: int
    design: Design
    slot: int


def common_moments(feed: Feed, model: Model, window: Window) -> Block:
    """The moments of all pairs in one window."""
    nodes = np.flatnonzero(feed.counts >= FEWEST_EVENTS)
    design, trains = model.common_design(nodes), feed.trains(nodes, window.start, window.stop)
    moments, rows = Moments.empty(model, design, len(nodes)), np.searchsorted(nodes, design.nodes)
    stream = merge_trains(*trains, rows)
    add_moments(moments, model, design, np.arange(len(nodes)), trains, rows, stream, window.pieces)
    return moments._asdict()


def solve_block(feed: Feed, work: Work, block: TargetBlock) -> Block:
    """Fit and test a block of targets."""
    model, testing = work.model, work.testing
    collector = _collector(feed, work, block)
    targets, weights = [], []
    for position, sources, known in block.usable(feed):
        design = model.design(sources, position)
        targets.append(_Target(position, design, int(np.searchsorted(sources, position))))
        weights.append(_by_column(model, design, known))
    if not targets:
        return collector.arrays(testing and testing.level)
    nodes = nodes_of([target.design.nodes for target in targets])
    reader = Reader(feed, nodes, work.memory, model.reach, folds=model.n_stretches)

    if work.penalty is not None or not model.tau:
        for number, (problem, place) in enumerate(_problems(work, reader, targets)):
            target = targets[number]
            if work.penalty is not None:
                weights[number] = _fit(collector, work, target, problem, place)
            if testing and not model.tau:
                evidence = unweighted_evidence(problem, place)
                _test(collector, work, feed, target, evidence, weights[number])
    if testing and model.tau:
        found = _weighted_evidence(model.tau, reader, targets, weights)
        for target, evidence, start in zip(targets, found, weights, strict=True):
            _test(collector, work, feed, target, evidence, start)
    return collector.arrays(testing and testing.level)


def _collector(feed: Feed, work: Work, block: TargetBlock) -> Collector:
    model, size = work.model, work.model.kernels.n_components
    edges: dict[str, tuple[int, ...]] = {"weight": (), "lasso_weight": ()}
    nodes = {} if work.penalty is None else row_variables(model)
    if size > 1:
        edges |= {"coefficient": (size,), "kernel": model.lags.shape}
    if work.testing:
        edges |= {"stderr": (), "zscore": ()}
        nodes |= group_variables(work.testing.groups)
        if size > 1:
            edges |= {"lasso_coefficient": (size,), "kernel_stderr": model.lags.shape}
    return Collector(feed, block.targets, edges, nodes)


def _by_column(model: Model, design: Design, known: Floats | None) -> Floats:
    """An earlier fit's weights. Unpenalised columns are projected out exactly, and need none."""
    values = np.zeros(design.bounds[-1] + len(model.covariates.names))
    if known is not None:
        is_source = design.kinds < len(model.kernels.kernels)
        values[design.bounds[:-1][is_source, None] + np.arange(known.shape[1])] = known[is_source]
    return values


def _problems(work: Work, reader: Reader, targets: list[_Target]) -> Iterator[tuple[Problem, int]]:
    """Each target's problem, and its place among the targets of that problem."""
    model = work.model
    if work.common is None:
        designs, own_slots = [each.design for each in targets], [each.slot for each in targets]
        rows = [reader.rows(design.nodes) for design in designs]
        own = target_moments(model, designs, own_slots, rows, reader.pieces())
        for target, moments in zip(targets, own, strict=True):
            yield Problem(model, target.design, moments), 0
        return
    moments = Moments(**work.common)
    if model.history is None:
        problem = Problem(model, targets[0].design, moments)
        yield from ((problem, target.slot) for target in targets)
        return
    bounds = model.common_design(reader.nodes).bounds
    for _, design, slot in targets:
        slots = np.arange(len(design.nodes))
        slots[slot] += len(slots)
        columns = np.repeat(bounds[slots] - design.bounds[:-1], np.diff(design.bounds))
        columns = np.append(
            columns + np.arange(len(columns)), np.arange(bounds[-1], moments.gram.shape[1])
        )
        yield Problem(model, design, moments.of_target(slot, columns)), 0


def _weighted_evidence(
    tau: float, reader: Reader, targets: list[_Target], weights: list[Floats]
) -> Iterator[Evidence]:
    feed, tick = reader.feed, float(reader.feed.clock.sampled)
    exposure, marginals = feed.exposure, np.zeros((2, len(reader.nodes)))
    weighings = [
        Weighing(start, feed.counts[design.nodes], slot, exposure, feed.n_nodes, tau, tick)
        for (_, design, slot), start in zip(targets, weights, strict=True)
    ]
    rows = [reader.rows(target.design.nodes) for target in targets]
    for trains, folded in reader.pieces():
        pieces = without_folds(folded)
        add_train_marginals(*trains, pieces, tau, tick, marginals)
        for weighing, stream in zip(weighings, merged(trains, rows), strict=True):
            weighing.add(stream, pieces)
    for weighing, own in zip(weighings, rows, strict=True):
        yield weighing.evidence(marginals[:, own])


def _fit(collector: Collector, work: Work, target: _Target, problem: Problem, place: int) -> Floats:
    assert work.penalty is not None
    model, (position, design, _) = work.model, target
    row = problem.fit(place, work.penalty)
    values = row_values(model, design, position, row.coefficients, row.baselines)
    collector.set_node(position, penalty=row.penalty, **values)
    if not row.violation <= ACCEPTED_VIOLATION:
        collector.set_node(position, status=Status.NOT_CONVERGED)
    if work.testing is None:
        table = by_component(model, design, row.coefficients)
        total = table.sum(axis=1)
        shapes = _shapes(model, design, row.coefficients, None)
        collector.add_edges(
            position, design.nodes, weight=total, lasso_weight=total, coefficient=table, **shapes
        )
    return row.coefficients


def _test(
    collector: Collector, work: Work, feed: Feed, target: _Target, evidence: Evidence, start: Floats
) -> None:
    assert work.testing is not None
    model, (position, design, _) = work.model, target
    if not np.isfinite(evidence.information).all():
        collector.set_node(position, status=Status.FAILED)
        return
    debiased = project(model, design, evidence, start, feed.exposure, work.testing.projection)
    tests = score_edges(model, design, evidence, debiased)
    if tests.confounded[target.slot]:
        collector.set_node(position, status=Status.COLLINEAR)
    size, firsts = design.bounds[-1], design.bounds[:-1]
    scaled = debiased.covariance[:size, :size] * np.outer(
        tests.inflations[:size], tests.inflations[:size]
    )
    variances = np.diagonal(np.add.reduceat(np.add.reduceat(scaled, firsts), firsts, axis=1))
    table, lasso = (
        by_component(model, design, debiased.estimates),
        by_component(model, design, start),
    )
    collector.add_edges(
        position,
        design.nodes,
        weight=table.sum(axis=1),
        stderr=np.where(tests.ranks > 0, np.sqrt(np.abs(variances)), np.inf),
        zscore=tests.zscores,
        lasso_weight=lasso.sum(axis=1),
        coefficient=table,
        lasso_coefficient=lasso,
        **_shapes(model, design, debiased.estimates, tests),
    )
    if groups := work.testing.groups:
        slots = [
            np.searchsorted(design.nodes, group[np.isin(group, design.nodes)]) for group in groups
        ]
        found = [score_group(design, tests, members.tolist()) for members in slots]
        collector.set_node(position, **group_values(groups, design.nodes, found))


def _shapes(
    model: Model, design: Design, beta: Floats, tests: EdgeTests | None
) -> dict[str, Floats]:
    """Each edge's effect by lag, and its standard error, where the kernel is a basis."""
    if model.kernels.n_components == 1:
        return {}
    densities = {kind: model.kinds[kind].density(model.lags) for kind in np.unique(design.kinds)}
    values, errors = np.zeros((2, len(design.nodes), len(model.lags)))
    for slot, kind in enumerate(design.kinds):
        columns = np.arange(*design.bounds[slot : slot + 2])
        values[slot] = densities[kind] @ beta[columns]
        if tests is not None:
            variances = (densities[kind] @ tests.covariance(columns) * densities[kind]).sum(axis=1)
            errors[slot] = np.sqrt(np.abs(variances)) if tests.ranks[slot] else np.inf
    return {"kernel": values, "kernel_stderr": errors}
