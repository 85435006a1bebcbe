"""Whether nodes burst or rest in ways that the sources' kernel cannot describe."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hawkesdask.estimators.linear.model import Model
from hawkesdask.estimators.linear.moments import target_moments
from hawkesdask.estimators.linear.rows import Problem
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.probability.tails import deviance_z
from hawkesdask.numerics.solvers.projection import exact_projection
from hawkesdask.targets.blocks import TargetBlock, block_of, nodes_of
from hawkesdask.targets.history import default_history
from hawkesdask.targets.job import Block, Job
from hawkesdask.targets.reading import Reader

# Enough targets to see a habit that a tenth of them have, each with its main sources, in one task.
_MOST_TARGETS = 24
_MOST_SOURCES = 8
# z-scores that chance does not reach among those targets' sources, and among their steps.
_CLEAR_EDGE = 4.0
_CLEAR_MISFIT = 5.0
# One odd target in a full sample is not worth a history for every node; two are.
_MISFIT_SHARE = 0.05
# Fewer events than this expected at a step count as so many, to keep its z-score finite.
_FEWEST_EXPECTED = 0.1


def needs_history(job: Job, model: Model, trial: Sequence[Block]) -> bool:
    """Check the busiest targets of a `trial` test, each given its clear sources.

    A target misfits if, at some lag after its own events, it clearly fires under half or over one
    and a half times as often as the model says.
    """
    nodes = np.concatenate([np.unique(block["target"]) for block in trial])
    ranked = nodes[np.argsort(-job.feed.counts[nodes], kind="stable")][
        : max(len(nodes) // 2, _MOST_TARGETS)
    ]
    chosen = ranked[:: -(-len(ranked) // _MOST_TARGETS) or 1]
    sources = {}
    for block in trial:
        for target in np.intersect1d(chosen, block["target"]).tolist():
            rows = np.flatnonzero(
                (block["target"] == target) & (np.abs(block["zscore"]) > _CLEAR_EDGE)
            )
            rows = rows[np.argsort(-np.abs(block["zscore"][rows]))[:_MOST_SOURCES]]
            sources[target] = np.union1d(block["source"][rows], [target]).astype(np.int64)
    if not sources:
        return False
    history = default_history(model.kernels, job.feed.clock)
    checked = replace(
        model, history=history, n_folds=1, n_stretches=model.n_stretches if model.drift else 1
    )
    (found,) = job.map("history", misfit_block, (checked, job.memory), [block_of(sources)])
    return bool(found["misfit"].mean() > _MISFIT_SHARE)


def misfit_block(feed: Feed, shared: tuple[Model, int], block: TargetBlock) -> Block:
    """For each target, whether a fit without its own history misses at one of its steps."""
    model, memory = shared
    targets = [(target, sources) for target, sources, _ in block.usable(feed)]
    designs = [model.design_with_both(sources, target) for target, sources in targets]
    reader = Reader(
        feed,
        nodes_of([design.nodes for design in designs]),
        memory,
        model.reach,
        folds=model.n_stretches,
    )
    slots = [len(each.nodes) - 1 for each in designs]
    rows = [reader.rows(each.nodes) for each in designs]
    moments = target_moments(model, designs, slots, rows, reader.pieces())
    return {
        "misfit": np.array(
            [_misfits(Problem(model, *each)) for each in zip(designs, moments, strict=True)]
        )
    }


def _misfits(problem: Problem) -> bool:
    gram, (sums,) = problem.centred
    own = np.arange(*problem.design.bounds[-2:])
    rest = np.delete(np.arange(len(gram)), own)
    beta = exact_projection(gram[np.ix_(rest, rest)], sums[rest]).estimates
    excess = sums[own] - gram[np.ix_(own, rest)] @ beta
    observed = problem.moments.sums[0, 0, own]
    squares = 2 * np.diagonal(problem.moments.gram[0])[own]
    # In these units a step's sum counts events.
    units = np.maximum(squares, 1e-300) / np.maximum(
        problem.moments.integrals.sum(axis=0)[own], 1e-300
    )
    for more, expected in zip(excess / units, (observed - excess) / units, strict=True):
        root = np.sqrt(max(expected, _FEWEST_EXPECTED))
        if abs(more) > expected / 2 and abs(deviance_z(more / root, 1 / root)) > _CLEAR_MISFIT:
            return True
    return False
