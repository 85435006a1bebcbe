"""The tasks that take correlograms, and that test a block of targets on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hawkesdask.estimators.correlogram.edges import Edge, Null, Templates, judge_edge
from hawkesdask.estimators.correlogram.grid import HALF, LAGS
from hawkesdask.estimators.correlogram.profiles import Correlograms, Profile, Setup, profiles_of
from hawkesdask.estimators.linear.evidence import unweighted_evidence
from hawkesdask.estimators.linear.output import row_values, row_variables
from hawkesdask.estimators.linear.scores import score_edges
from hawkesdask.estimators.linear.tasks import Testing
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.lasso import solve_lasso
from hawkesdask.targets.blocks import TargetBlock
from hawkesdask.targets.collector import Collector
from hawkesdask.targets.groups import group_values, group_variables
from hawkesdask.targets.job import Block


@dataclass(frozen=True, eq=False)
class Judging:
    """How to test each target's edges on their correlograms."""

    setup: Setup
    templates: Templates
    null: Null
    testing: Testing
    penalty: float | str | None


def correlogram_block(feed: Feed, setup: Setup, block: TargetBlock) -> Block:
    """The `Correlograms` of a block's pairs, with their sources and targets."""
    profiles = list(profiles_of(feed, setup, block))
    empty = (np.empty((0, len(LAGS))),) * 4 + (np.empty((0, HALF)), np.empty(0))
    parts = zip(empty, *(profile.correlograms for profile in profiles), strict=True)
    sources = [profile.sources for profile in profiles]
    targets = np.array([profile.target for profile in profiles], dtype=np.int64)
    return dict(zip(Correlograms._fields, map(np.concatenate, parts), strict=True)) | {
        "source": np.concatenate([np.empty(0, np.int64), *sources]),
        "target": np.repeat(targets, [len(each) for each in sources]),
    }


def judge_block(feed: Feed, judging: Judging, block: TargetBlock) -> Block:
    """Test and estimate the edges of a block of targets."""
    templates, model = judging.templates, judging.setup.model
    edges: dict[str, tuple[int, ...]] = dict.fromkeys(
        ("weight", "stderr", "zscore", "lasso_weight"), ()
    )
    if templates.kernels.n_components > 1:
        edges["coefficient"] = (templates.kernels.n_components,)
        edges |= dict.fromkeys(("kernel", "kernel_stderr"), templates.shown.shape)
    if templates.priors is not None:
        edges["delay"] = ()
    nodes = row_variables(model) | group_variables(judging.testing.groups)
    collector = Collector(feed, block.targets, edges, nodes)
    known = {target: weights for target, _, weights in block.usable(feed)}
    for profile in profiles_of(feed, judging.setup, block):
        _judge_target(collector, feed, judging, profile, known[profile.target])
    return collector.arrays(judging.testing.level)


def _judge_target(
    collector: Collector, feed: Feed, judging: Judging, profile: Profile, known: Floats | None
) -> None:
    templates, (target, others, correlograms, problem, solution) = judging.templates, profile
    kinds, place = templates.kernels.index, int(np.searchsorted(others, target))
    edges = [
        judge_edge(templates, kinds[source], judging.null, correlograms.take(row))
        for row, source in enumerate(others)
    ]
    edges.insert(place, _own_edge(templates, profile))
    sources = np.insert(others, place, target)
    weights = np.array([edge.coefficients.sum() for edge in edges])
    errors = np.sqrt([edge.covariance.sum() for edge in edges])
    errors[np.insert(np.isinf(correlograms.confounding), place, False)] = np.inf
    zscores = np.array([edge.zscore for edge in edges])
    lasso, penalty = _lasso_weights(feed, judging, profile, edges, place)
    peaks = LAGS[np.abs(templates.shapes[0]).argmax(axis=1)] * templates.grid.seconds
    delays = np.where(sources == target, np.nan, peaks[[edge.best for edge in edges]])
    collector.add_edges(
        target,
        sources,
        weight=weights,
        stderr=errors,
        zscore=zscores,
        lasso_weight=lasso if known is None else known.sum(axis=1),
        coefficient=np.array([edge.coefficients for edge in edges]),
        delay=delays,
        kernel=np.array([edge.effect[templates.shown] for edge in edges]) / templates.grid.seconds,
        kernel_stderr=np.array([edge.effect_error[templates.shown] for edge in edges])
        / templates.grid.seconds,
    )
    baselines = problem.baselines(0, solution.estimates)
    values = row_values(problem.model, problem.design, target, solution.estimates, baselines)
    collector.set_node(target, penalty=penalty, **values)
    if groups := judging.testing.groups:
        members = [np.flatnonzero(np.isin(sources, group)) for group in groups]
        found = [
            (
                float(zscores[rows] @ zscores[rows]),
                len(rows),
                weights[rows],
                np.diag(errors[rows] ** 2),
            )
            for rows in members
        ]
        collector.set_node(target, **group_values(groups, sources, found))


def _own_edge(templates: Templates, profile: Profile) -> Edge:
    """The node's effect on itself, from the least-squares fit: a joint test, and the total."""
    problem, size = profile.problem, templates.kernels.n_components
    model, design = problem.model, problem.design
    slot = int(np.searchsorted(design.nodes, profile.target))
    tests = score_edges(
        model, design, unweighted_evidence(problem, 0), profile.solution, np.array([slot])
    )
    columns = np.arange(*design.bounds[slot : slot + 2])
    estimates, covariance = profile.solution.estimates[columns], tests.covariance(columns)
    heights = np.zeros((len(LAGS), len(columns)))
    shown = model.heights[design.kinds[slot]][:HALF]
    heights[HALF + 1 : HALF + 1 + len(shown)] = shown
    variance = abs(covariance.sum()) if tests.ranks[slot] else np.inf
    return Edge(
        float(tests.zscores[slot]),
        0,
        np.full(size, estimates.sum() / size),
        np.full((size, size), variance / size**2),
        heights @ estimates,
        np.sqrt(np.abs((heights @ covariance * heights).sum(axis=1))),
    )


def _lasso_weights(
    feed: Feed, judging: Judging, profile: Profile, edges: Sequence[Edge], place: int
) -> tuple[Floats, float]:
    """The lasso of the clear sources, each in its fitted shape, and its penalty in Hz².

    Unless a penalty is given, it is the one at which a source of the target's own rate and of the
    widest shape passes by chance once among all the nodes.
    """
    problem, templates = profile.problem, judging.templates
    design, heights = problem.design, problem.model.heights[0]
    sources = np.insert(profile.sources, place, profile.target)
    rows, size = np.searchsorted(sources, design.nodes), len(problem.centred.gram)
    mixes, factors = [], []
    for slot, row in enumerate(rows):
        columns = np.eye(size)[slice(*design.bounds[slot : slot + 2])]
        if row != place:
            shape = (
                edges[row].coefficients @ templates.profiles[templates.kernels.index[sources[row]]]
            )
            total = edges[row].coefficients.sum()
            columns = (shape[HALF + 1 :] @ (heights > 0) / (total or 1.0))[None] @ columns
        mixes.append(columns)
        factors += [float(row != place)] * len(columns)
    mix = np.concatenate([*mixes, np.eye(size)[design.bounds[-1] :]])
    per_hertz, penalty = problem.model.unit**2 / 2 * problem.exposure, judging.penalty
    if not isinstance(penalty, float):
        count, square = feed.counts[profile.target], (templates.profiles[0] ** 2).sum(axis=1).min()
        penalty = count * np.sqrt(2 * np.log(feed.n_nodes) * square / problem.exposure) / per_hertz
    penalties = np.pad(factors, (0, len(mix) - len(factors))) * penalty * per_hertz
    beta, gram = np.zeros(len(mix)), mix @ problem.centred.gram @ mix.T
    solve_lasso(
        gram, mix @ problem.centred.sums[0], np.arange(len(mix) + 1), penalties, beta, 1e-8, 1000
    )
    weights = np.zeros(len(sources))
    weights[rows] = np.add.reduceat(beta[: len(factors)], np.cumsum([0, *map(len, mixes[:-1])]))
    return weights, float(penalty)
