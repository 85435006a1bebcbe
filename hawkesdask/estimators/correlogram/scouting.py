"""Trying each time scale on a sample of pairs, from the finest up.

The finest scale is always searched, so a sample that shows nothing loses no synapse. A coarser one
joins it if the test itself finds edges there that the finer scales serve worse.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.cascade import SWEPT_BINS
from hawkesdask.estimators.correlogram.evidence import Finding, Search, Sides, part_sides, weigh
from hawkesdask.estimators.correlogram.flags import CERTAIN
from hawkesdask.estimators.correlogram.learning import (
    learn_backgrounds,
    learn_shapes,
    learn_spreads,
)
from hawkesdask.estimators.correlogram.passes import Screen, joined, sample_strip, tallies_in
from hawkesdask.estimators.correlogram.scale import BINS, Scale
from hawkesdask.estimators.correlogram.tally import Tally
from hawkesdask.estimators.correlogram.templates import Templates
from hawkesdask.estimators.correlogram.tiles import PairStrip, node_blocks
from hawkesdask.estimators.correlogram.verdicts import directed, log_pvalues
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.probability.tails import log_pvalue, zscore
from hawkesdask.targets.inflation import Inflation, measure_inflation
from hawkesdask.targets.job import Job
from hawkesdask.targets.pairs import PairFamily
from hawkesdask.targets.sampling import sample_runs

# The sample is every pair of some nodes: as many as have this many coincidences, about two seconds
# of counting, but no more than a fixed number and a share of the rest.
_COINCIDENCES = 1.5e9
_FEWEST_NODES = 8
# A coarser scale, which is seldom kept, gets this share of that.
_COARSE_EFFORT = 0.4
_MOST_NODES = 192
_NODE_SHARE = 1 / 16
# About so many of its pairs are judged at a coarser scale, and at the finest, twice to six times
# as many. That fixes the commoner backgrounds' shares to a few percent.
_JUDGED = 1500
# Each task reads the sampled nodes again, so there are few.
_TASKS = 8
# An edge of the sample passes Benjamini and Hochberg's rule at this rate. It is stricter than a
# run's, so that the priors are not learnt from the doubtful edges that they will decide.
_SAMPLE_FDR = 0.01
# A coarser scale serves an edge better if its evidence, in nats, is this many times the finer's.
_BETTER = 1.3
# It is worth its cost if it serves this share of the edges better...
_WORTHWHILE = 0.15
# ...and they have this many nats between them beyond what one chance edge would have.
_SURE = 8.0
# Slow shared input gives most pairs a peak somewhere. Edges join under this share of them.
_SPARSE = 0.1
# The finest scale keeps this share of the prior, whatever the sample shows.
_FINEST_SHARE = 0.1
# Paths through hidden nodes are wider than synapses, so shapes narrower and wider than these
# standard deviations, in bins, get spreads of their own.
_WIDTH_CLASSES = (1.1, 2.0)
# A recording's edges are decays from lag zero if this share of the sample's are, and so many.
_MOSTLY_DECAYS = 2 / 3
_FEWEST_DECAYS = 5
# Shared input is measured on the counts within this many bins of zero.
_NEAR = 10


class Scouting(NamedTuple):
    """The searches of a run, finest first, and how far the sample's counts are from chance."""

    searches: list[Search]
    tried: list[Scale]
    #: Of the ordered pairs, those that are clearly edges.
    edge_share: float
    inflation: Inflation


class _ScaleTrial(NamedTuple):
    """A scale's search, and the edges of the sample that it serves best."""

    search: Search
    edges: Finding
    stands_for: Floats
    share: float  # of all pairs


def sample_strips(
    feed: Feed, family: PairFamily, scale: Scale, effort: float = 1.0
) -> tuple[list[PairStrip], int]:
    """Tasks that hold every pair of a sample of the nodes, and the number of ordered pairs."""
    rate = feed.counts.sum() / feed.exposure
    affordable = effort * _COINCIDENCES / (feed.counts.mean() * rate * 2 * SWEPT_BINS * scale.step)
    most = min(_MOST_NODES + _NODE_SHARE * feed.n_nodes, 4 * _MOST_NODES)
    size = int(np.clip(affordable, _FEWEST_NODES, most))
    columns = np.concatenate([np.array(run) for run in sample_runs(feed, size)])
    columns = columns[feed.counts[columns] > 0][: 4 * _MOST_NODES]
    groups = np.zeros(feed.n_nodes, int) if family.groups is None else family.groups
    sampled = np.bincount(groups[columns], minlength=len(family.sizes))
    blocks = [block for block in node_blocks(family) if sampled[groups[block]].any()]
    n_pairs = int(sampled @ (2 * family.sizes - sampled - 1))
    parts = np.array_split(np.arange(len(blocks)), min(len(blocks), _TASKS))
    nothing = np.empty((0, 2), np.int64)
    strips = [PairStrip(columns, [blocks[number] for number in part], nothing) for part in parts]
    return strips, max(n_pairs, 1)


def sample_plan(
    feed: Feed, family: PairFamily, scale: Scale, number: int
) -> tuple[list[PairStrip], int, float]:
    """The tasks and the pairs of the `number`-th scale's sample, and how many are to be judged."""
    judged = _JUDGED if number else min(2 * _JUDGED + feed.n_nodes, 6 * _JUDGED)
    return *sample_strips(feed, family, scale, _COARSE_EFFORT if number else 1), judged


def scout(
    job: Job, screen: Screen, scales: Sequence[Scale], templates: Templates, seed: int, stage: str
) -> Scouting:
    """Learn the priors of each scale from a sample, and keep the scales that are worth a search."""
    kept: list[_ScaleTrial] = []
    learnt: list[Floats] = []
    for number, scale in enumerate(scales):
        strips, n_pairs, judged = sample_plan(job.feed, screen.family, scale, number)
        taken = [*(each.search.scale for each in kept), scale]
        search = Search.usual(scale, templates.at(scale, not number))
        shared = (
            replace(screen, searches=[search], keeps_even=True),
            taken,
            2 * judged / n_pairs,
            seed,
        )
        sample = joined(job.map(f"{stage}-{number + 1}", sample_strip, shared, strips))
        *finer, tally = tallies_in(sample, taken, job.feed)
        search, sides, found = _calibrated(tally, search, sample["stands_for"])
        stands_for = np.tile(sample["stands_for"], 2)

        n_tests = n_pairs * (len(scales) if number else 1)
        edges = np.flatnonzero(_passing(found.evidence, stands_for, n_tests) & ~sides.joined)
        for earlier, own in zip(kept, finer, strict=True):
            edges = edges[found.evidence[edges] > _BETTER * _evidence(own, earlier.search, edges)]
        trial = _ScaleTrial(
            search, found.take(edges), stands_for[edges], stands_for[edges].sum() / n_pairs
        )
        if not number:
            inflation = _inflation(tally, sample["stands_for"], seed)
        if not number or _is_worthwhile(trial, kept, stands_for @ sides.joined / n_pairs, n_tests):
            priors = learn_shapes(sides, search, edges, trial.edges, trial.stands_for)
            kept.append(trial)
            learnt.append(priors)

    shares = np.array([each.share for each in kept]) + np.finfo(float).tiny
    shares *= (1 - _FINEST_SHARE) / shares.sum()
    shares[0] += _FINEST_SHARE
    searches = [
        replace(each.search, shape_priors=share * priors, has_decays=_are_decays(each))
        for each, share, priors in zip(kept, shares, learnt, strict=True)
    ]
    return Scouting(searches, list(scales), sum(each.share for each in kept), inflation)


def _are_decays(trial: _ScaleTrial) -> bool:
    """Whether most of a scale's edges rise at lag zero and then fall slowly."""
    is_decay = trial.search.decays[trial.edges.shape]
    is_most = trial.stands_for @ is_decay > _MOSTLY_DECAYS * trial.stands_for.sum()
    return bool(is_most and is_decay.sum() >= _FEWEST_DECAYS and not trial.search.templates.n_given)


def _calibrated(tally: Tally, search: Search, stands_for: Floats) -> tuple[Search, Sides, Finding]:
    """The search with the sample's backgrounds and spreads, and its test of the sample."""
    sides = part_sides(tally, search)
    search = learn_backgrounds(sides, search, stands_for)
    if search.backgrounds.learnt:
        # What looked like an effect may now be seen to be the recording's usual background.
        search = learn_backgrounds(part_sides(tally, search), search, stands_for)
        sides = part_sides(tally, search)
    rows, weights = np.arange(len(sides.joined)), np.tile(stands_for, 2)
    found = directed(sides, search, rows)
    if max(learn_spreads(zscore(log_pvalues(found.evidence), found.size), weights)) == 1:
        return search, sides, found
    spreads = search.spreads.copy()
    classes = np.searchsorted(_WIDTH_CLASSES, search.templates.widths)
    for own in classes == np.unique(classes)[:, None]:
        priors = np.where(own[:, None], search.shape_priors, np.finfo(np.float32).tiny)
        part = weigh(sides.tally, replace(search, shape_priors=priors / priors.sum()), sides.bursts)
        is_edge = (found.evidence > -log_pvalue(np.array(CERTAIN))) | sides.joined
        z = zscore(log_pvalues(part.evidence), part.size)
        spreads[own] = learn_spreads(z[~is_edge], weights[~is_edge])
    search = replace(search, spreads=spreads)
    return search, sides, directed(sides, search, rows)


def _evidence(tally: Tally, search: Search, rows: Ints) -> Floats:
    """The evidence of some rows, which are numbered as in `Tally.both_ways`."""
    size = max(len(tally.counts), 1)
    pairs, places = np.unique(rows % size, return_inverse=True)
    places = places + len(pairs) * (rows >= size)
    return directed(part_sides(tally.take(pairs), search), search, places).evidence


def _passing(evidence: Floats, stands_for: Floats, n_tests: float) -> Flags:
    """Benjamini and Hochberg's rule, for rows that each stand for several."""
    order = np.argsort(-evidence)
    ranks = np.cumsum(stands_for[order]) - stands_for[order] + 1
    passed = np.flatnonzero(evidence[order] > np.log(n_tests / (_SAMPLE_FDR * ranks)))
    return evidence >= evidence[order[passed[-1]]] if len(passed) else np.zeros(len(order), bool)


def _is_worthwhile(
    trial: _ScaleTrial, finer: Sequence[_ScaleTrial], even_share: float, n_tests: int
) -> bool:
    """Whether a coarser scale has edges, and they are not the slopes of slow shared input.

    They must outnumber the pairs with a peak around zero, whose rows are `even_share` of all, and
    mostly stand on flat backgrounds. If no finer scale has any, it is enough that they are few.
    """
    so_far = sum(each.share for each in finer)
    beyond_chance = np.maximum(trial.edges.evidence - np.log(n_tests / _SAMPLE_FDR), 0) + 1
    is_flat = trial.search.backgrounds.is_nearly_flat(trial.edges.kind)
    is_clean = trial.stands_for @ is_flat > trial.stands_for.sum() / 2
    is_alone = not so_far and trial.share < _SPARSE
    is_many = trial.share > max(_WORTHWHILE * so_far, even_share / 2)
    return bool(is_many and beyond_chance.sum() > _SURE and (is_clean or is_alone))


def _inflation(tally: Tally, stands_for: Floats, seed: int) -> Inflation:
    """Of the counts near zero against chance, in a fair sample of the pairs."""
    is_fair = np.random.default_rng(seed).random(len(stands_for)) * stands_for.max(initial=1)
    tally, near = tally.take(is_fair < stands_for), np.abs(BINS) <= _NEAR
    expected = np.maximum(tally.chance * tally.exposures[near].sum(), np.finfo(float).tiny)
    z = (tally.counts[:, near].sum(axis=1) - expected) / np.sqrt(expected)
    return measure_inflation(np.tile(z, 2), np.tile(expected, 2))
