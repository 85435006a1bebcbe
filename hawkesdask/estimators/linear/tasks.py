"""The tasks of `fit` and `score_test`: a block of targets from events to finished rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.linear.evidence import Evidence, Weighing, unweighted_evidence
from hawkesdask.estimators.linear.model import Design, LinearTerms
from hawkesdask.estimators.linear.moments import Moments, add_moments, reader_for, target_moments
from hawkesdask.estimators.linear.output import (
    by_component,
    row_values,
    row_variables,
)
from hawkesdask.estimators.linear.rows import ACCEPTED_VIOLATION, Problem
from hawkesdask.estimators.linear.scores import EdgeTests, project, score_edges, score_group
from hawkesdask.events.feed import Feed
from hawkesdask.events.windows import Window
from hawkesdask.jobs.collector import Collector
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS, TargetBlock, nodes_of
from hawkesdask.jobs.planning.groups import group_values, group_variables
from hawkesdask.jobs.reading.reader import Merger, without_folds
from hawkesdask.jobs.running.job import Block
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.marginals import add_train_marginals
from hawkesdask.numerics.streams.merge import merge_trains
from hawkesdask.results.variables.core import Status


class Testing(NamedTuple):
    """The options of the score test. `groups` holds positions of sources."""

    level: float
    projection: str = "auto"
    groups: tuple[Ints, ...] = ()


@dataclass(frozen=True, eq=False)
class Work:
    """What to do for each target: fit unless `penalty` is None, and test unless `testing` is.

    `common` holds the `Moments` of all pairs, where all are candidates and share a design. `pairs`
    holds the `pair_shares` of all nodes, where targets have many sources in common.
    """

    model: LinearTerms
    memory: int
    penalty: float | str | None
    testing: Testing | None
    common: Mapping[str, Floats] | None = None
    pairs: Floats | None = None


class _Target(NamedTuple):
    position: int
    design: Design
    slot: int
    weights: Floats  # the lasso's, by column


def common_moments(feed: Feed, model: LinearTerms, window: Window) -> Block:
    """The moments of all pairs in one window."""
    nodes = np.flatnonzero(feed.counts >= FEWEST_EVENTS)
    design = model.design(nodes)
    trains = feed.trains(nodes, window.start, window.stop)
    moments = Moments.empty(model, design, len(nodes))
    rows = np.searchsorted(nodes, design.nodes)
    stream = merge_trains(*trains, rows)
    add_moments(moments, model, design, np.arange(len(nodes)), trains, rows, stream, window.pieces)
    return moments._asdict()


def solve_block(feed: Feed, work: Work, block: TargetBlock) -> Block:
    """Fit and test a block of targets."""
    model = work.model
    testing = work.testing
    collector = _collector(feed, work, block)
    targets = []
    for position, sources, known in block.usable(feed):
        design = model.design(sources, position)
        slot = int(sources.searchsorted(position))
        targets.append(_Target(position, design, slot, _by_column(model, design, known)))
    if targets:
        solver = _BlockSolver(feed, work, targets, collector)
        # Within one window, a target is finished while its merged events are still in the cache.
        one_by_one = len(solver.reader.windows) == 1
        for batch in [[target] for target in targets] if one_by_one else [targets]:
            solver.solve(batch)
    return collector.arrays(testing and testing.level)


class _BlockSolver:
    """Takes a block's targets through the fit and the test, reading once for each of those."""

    def __init__(
        self, feed: Feed, work: Work, targets: list[_Target], collector: Collector
    ) -> None:
        model = work.model
        nodes = nodes_of([target.design.nodes for target in targets])
        self.reader = reader_for(feed, model, nodes, work.memory)
        self._work = work
        self._collector = collector
        self._merger = Merger()
        self._pieces = [without_folds(window.pieces) for window in self.reader.windows]
        self._marginals: Floats | None = None
        self._common: Problem | None = None

    def solve(self, targets: list[_Target]) -> None:
        """Fit and test some targets in the same passes through the windows."""
        work = self._work
        feed = self.reader.feed
        collector = self._collector
        if work.penalty is not None or not work.model.tau:
            for target, (problem, place) in zip(targets, self._problems(targets), strict=True):
                if work.penalty is not None:
                    target.weights[:] = _fit(collector, work, target, problem, place)
                if work.testing and not work.model.tau:
                    _test(collector, work, feed, target, unweighted_evidence(problem, place))
        if work.testing and work.model.tau:
            found = self._weighted_evidence(work.model.tau, targets)
            for target, evidence in zip(targets, found, strict=True):
                _test(collector, work, feed, target, evidence)

    def _problems(self, targets: list[_Target]) -> Iterator[tuple[Problem, int]]:
        """Each target's problem, and its place among the targets of that problem."""
        model = self._work.model
        reader = self.reader
        if self._work.common is None:
            designs = [target.design for target in targets]
            slots = [target.slot for target in targets]
            own = target_moments(model, designs, slots, reader, self._merger, self._work.pairs)
            for design, moments in zip(designs, own, strict=True):
                yield Problem(model, design, moments), 0
            return
        moments = Moments(**self._work.common)
        self._common = self._common or Problem(model, targets[0].design, moments)
        yield from ((self._common, target.slot) for target in targets)

    def _weighted_evidence(self, tau: float, targets: list[_Target]) -> Iterator[Evidence]:
        reader = self.reader
        feed = self.reader.feed
        tick = self._work.model.tick
        weighings = [
            Weighing(start, feed.counts[design.nodes], slot, feed.exposure, feed.n_nodes, tau, tick)
            for _, design, slot, start in targets
        ]
        rows = [reader.rows(target.design.nodes) for target in targets]
        is_first = self._marginals is None
        if self._marginals is None:
            self._marginals = np.zeros((2, len(reader.nodes)))
        for (_, trains), pieces in zip(reader, self._pieces, strict=True):
            if is_first:
                add_train_marginals(*trains, pieces, tau, tick, self._marginals)
            for weighing, own in zip(weighings, rows, strict=True):
                weighing.add(self._merger.stream(trains, own), pieces)
        for weighing, own in zip(weighings, rows, strict=True):
            yield weighing.evidence(self._marginals[:, own])


def _collector(feed: Feed, work: Work, block: TargetBlock) -> Collector:
    model = work.model
    size = model.kernels.n_components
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


def _by_column(model: LinearTerms, design: Design, known: Floats | None) -> Floats:
    """An earlier fit's weights. Unpenalised columns are projected out exactly, and need none."""
    values = np.zeros(design.bounds[-1] + model.signals.size)
    if known is not None:
        is_source = design.kinds < len(model.kernels.kernels)
        columns = design.bounds[:-1][is_source, None] + np.arange(known.shape[1])
        values[columns] = known[is_source[: len(known)]]
    return values


def _fit(collector: Collector, work: Work, target: _Target, problem: Problem, place: int) -> Floats:
    assert work.penalty is not None
    model = work.model
    position, design = target.position, target.design.edges
    row = problem.fit(place, work.penalty)
    collector.set_node(position, **row_values(problem, place, target.slot, row))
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
    collector: Collector, work: Work, feed: Feed, target: _Target, evidence: Evidence
) -> None:
    assert work.testing is not None
    model = work.model
    position, design, *_ = target
    if not np.isfinite(evidence.information).all():
        collector.set_node(position, status=Status.FAILED)
        return
    debiased = project(
        model, design, evidence, target.weights, feed.exposure, work.testing.projection
    )
    design = design.edges
    tests = score_edges(model, design, evidence, debiased)
    if tests.confounded[target.slot]:
        collector.set_node(position, status=Status.COLLINEAR)
    size = design.bounds[-1]
    firsts = design.bounds[:-1]
    inflations = tests.inflations[:size]
    scaled = debiased.covariance[:size, :size] * (inflations[:, None] * inflations)
    variances = np.add.reduceat(np.add.reduceat(scaled, firsts), firsts, axis=1).diagonal()
    table = by_component(model, design, debiased.estimates)
    lasso = by_component(model, design, target.weights)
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
    model: LinearTerms, design: Design, beta: Floats, tests: EdgeTests | None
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
