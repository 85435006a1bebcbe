"""Finding the one penalty, shared by all targets, that leaves a wanted number of edges.

In each round the targets are fitted at the current penalty. Each reports how many edges it has, and
for every candidate the penalty at which it would enter or leave, were the others held still. Those
give the next penalty, within the bracket that the counts so far have set.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.nonlinear.blocks import (
    Arrays,
    nonlinear_blocks,
    targets_of,
)
from hawkesdask.estimators.nonlinear.model import NonlinearModel
from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.estimators.nonlinear.resampling import Bootstrap
from hawkesdask.estimators.nonlinear.target_fit import obstacle
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import TargetBlock
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.running.job import Job
from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.solvers.proximal_newton import Ending, Solution

# Each round refits every target. Bisection alone narrows the bracket 16,000-fold in this many.
_MAX_ROUNDS = 14
# The share by which the number of edges may miss the one wanted.
_CLOSE_ENOUGH = 0.01
# Logarithms of a penalty over the current one: fine near zero, and reaching any plausible scale.
_OFFSETS = 1e-3 * np.sinh(np.linspace(-11.3, 11.3, 1501))


class _Round(NamedTuple):
    """The penalty of each replicate, infinite at first, and whether it is still searched for."""

    model: NonlinearModel
    bootstrap: Bootstrap | None
    penalties: Floats
    unsettled: Flags


def penalties_for_sparsity(
    job: Job,
    model: NonlinearModel,
    candidates: Candidates,
    sparsity: float,
    bootstrap: Bootstrap | None = None,
) -> Floats:
    """For each replicate, or the data themselves, the penalty that connects this share of pairs."""
    wanted = _wanted_edges(candidates, sparsity)
    blocks = nonlinear_blocks(job, model, candidates)
    size = 1 if bootstrap is None else bootstrap.replicates
    penalties = np.full(size, np.inf)
    low = np.zeros(size)
    high = np.full(size, np.inf)
    best = penalties.copy()
    miss = np.full(size, np.inf)
    unsettled = np.ones(size, bool)
    for number in range(_MAX_ROUNDS):
        shared = _Round(model, bootstrap, penalties, unsettled)
        found = job.sum(f"sparsity-{number}", count_edges, shared, blocks)
        excess = found["edges"] - wanted
        closer = unsettled & np.isfinite(penalties) & (np.abs(excess) <= miss)
        best = np.where(closer, penalties, best)
        miss = np.where(closer, np.abs(excess), miss)
        unsettled = miss > _CLOSE_ENOUGH * wanted
        if not unsettled.any():
            return best
        low, high = np.where(excess > 0, penalties, low), np.where(excess < 0, penalties, high)
        guesses = _reference(penalties) * np.exp([_offset(row, wanted) for row in found["above"]])
        middle = np.where(low == 0, high / 2, np.where(np.isinf(high), 2 * low, (low + high) / 2))
        penalties = np.where((low < guesses) & (guesses < high), guesses, middle)
    job.warn(
        f"No penalty was found that leaves {wanted:,} edges, as sparsity={sparsity:g} asks. "
        f"The closest, which is used, misses by up to {miss.max():,.0f}."
    )
    return best


def _wanted_edges(candidates: Candidates, sparsity: float) -> int:
    n_nodes = candidates.n_nodes
    pairs = candidates.n_pairs
    offered = int(candidates.sizes.sum()) - n_nodes
    wanted = round(sparsity * pairs)
    if wanted < 1:
        raise InputError(
            f"sparsity={sparsity:g} of {pairs:,} pairs is less than one edge. Raise it."
        )
    if wanted > offered:
        raise InputError(
            f"sparsity={sparsity:g} asks for {wanted:,} edges, but only {offered:,} pairs are "
            "candidates. Lower it, or give more with candidates=."
        )
    return wanted


def _reference(penalties: Floats) -> Floats:
    return np.where(np.isfinite(penalties), penalties, 1.0)


def _offset(above: Floats, wanted: int) -> float:
    """The middle of the offsets above which the count of entry penalties is nearest `wanted`."""
    gaps = np.abs(above - min(wanted, above[0] - 1))
    nearest = _OFFSETS[gaps == gaps.min()]
    return float(max((nearest[0] + nearest[-1]) / 2, nearest[-1] - 1))


def count_edges(feed: Feed, shared: _Round, block: TargetBlock) -> Arrays:
    """By replicate, a block's edges and how many of its entry penalties lie above each offset."""
    model, bootstrap, penalties, unsettled = shared
    edges = np.zeros(len(penalties))
    above = np.zeros((len(penalties), len(_OFFSETS)))
    for target in targets_of(feed, model, block):
        if obstacle(target) is not None:
            continue
        original = TargetLoss(target, target.first_step)
        near = None
        others = ~target.own & original.varies
        to_strength = target.to_strength
        for replicate in np.flatnonzero(unsettled).tolist():
            problem = original if bootstrap is None else bootstrap.problem(original, replicate)
            penalty = penalties[replicate]
            near = (
                problem.solve(penalty * to_strength, near)
                if penalty < np.inf
                else problem.null_fit()
            )
            edges[replicate] += np.count_nonzero(problem.group_norms(near.coefficients)[others])
            entries = np.sort(_entry_strengths(problem, near, penalty * to_strength)[others])
            rungs = _reference(penalties)[replicate] * to_strength * np.exp(_OFFSETS)
            above[replicate] += len(entries) - np.searchsorted(entries, rungs, side="right")
    return {"edges": edges, "above": above}


def _entry_strengths(problem: TargetLoss, fit: Solution, strength: float) -> Floats:
    """The size of each source's score if its weight were zero and the constant refitted."""
    variances = fit.metric.diagonal() - fit.metric[0] ** 2 / fit.metric[0, 0]
    entries = problem.group_norms(
        variances * fit.coefficients - fit.evaluation.gradients.sum(axis=0)
    )
    if fit.outcome is Ending.CONVERGED:
        return entries
    return np.where(problem.group_norms(fit.coefficients) > 0, 2 * strength, 0.0)
