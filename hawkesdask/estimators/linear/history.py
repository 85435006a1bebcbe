"""What a few targets show that the sources' kernel cannot describe: bursts, rests, slow input."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hawkesdask.estimators.linear.model import LinearTerms
from hawkesdask.estimators.linear.moments import reader_for, target_moments
from hawkesdask.estimators.linear.rows import Problem
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import TargetBlock, block_of, nodes_of
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.probability.tails import deviance_z
from hawkesdask.numerics.solvers.projection import exact_projection
from hawkesdask.terms.history import default_history
from hawkesdask.terms.statement import Terms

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


def needs_history(job: Job, model: LinearTerms, trial: Sequence[Block]) -> bool:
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
    checked = replace(model, history=history, n_folds=1)
    (found,) = job.map("history", misfit_block, (checked, job.memory), [block_of(sources)])
    return bool(found["misfit"].mean() > _MISFIT_SHARE)


def misfit_block(feed: Feed, shared: tuple[LinearTerms, int], block: TargetBlock) -> Block:
    """For each target, whether a fit without its own history misses at one of its steps."""
    model, memory = shared
    targets = [(target, sources) for target, sources, _ in block.usable(feed)]
    designs = [model.design_with_both(sources, target) for target, sources in targets]
    reader = reader_for(feed, model, nodes_of([design.nodes for design in designs]), memory)
    slots = [len(each.nodes) - 1 for each in designs]
    moments = target_moments(model, designs, slots, reader)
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


def last_component_scores(feed: Feed, shared: tuple[Terms, int], block: TargetBlock) -> Block:
    """For each other source's last component, a step: its `z`, and the `share` that it adds."""
    model, memory = LinearTerms.of(shared[0]), shared[1]
    targets = [(target, sources) for target, sources, _ in block.usable(feed)]
    designs = [model.design(sources, target) for target, sources in targets]
    slots = [int(sources.searchsorted(target)) for target, sources in targets]
    reader = reader_for(feed, model, nodes_of([design.nodes for design in designs]), memory)
    found = []
    for design, slot, moments in zip(
        designs, slots, target_moments(model, designs, slots, reader), strict=True
    ):
        gram, (sums,) = Problem(model, design, moments).centred
        estimates, covariance, confounded = exact_projection(gram, sums)
        last = np.delete(design.bounds[1:] - 1, slot)
        integrals = np.maximum(moments.integrals.sum(axis=0)[last], 1e-300)
        # The target's rate within the step, which sets the noise there, and the step's height.
        rates = np.maximum(
            moments.sums[0, 0, last] / integrals, moments.counts.sum() / feed.exposure
        )
        heights = gram.diagonal()[last] / integrals
        errors = np.sqrt(np.where(confounded[last], np.inf, covariance.diagonal()[last]) * rates)
        found.append([estimates[last] / errors, estimates[last] * heights / rates])
    return dict(zip(("z", "share"), np.hstack(found), strict=True))
