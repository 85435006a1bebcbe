"""The stages of the test on correlograms: scout, judge, and look at the whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.correlogram import paths
from hawkesdask.estimators.correlogram.evidence import Rows, Search
from hawkesdask.estimators.correlogram.passes import Screen, judge_strip
from hawkesdask.estimators.correlogram.scale import Scale, possible_scales
from hawkesdask.estimators.correlogram.scouting import Scouting, scout
from hawkesdask.estimators.correlogram.templates import Templates, default_templates
from hawkesdask.estimators.correlogram.tiles import strips
from hawkesdask.events.feed import Feed
from hawkesdask.model.kernels import KernelSet
from hawkesdask.model.time_scales import length
from hawkesdask.numerics.arrays import Flags, Ints
from hawkesdask.results.fdr import benjamini_hochberg
from hawkesdask.results.variables.correlogram import Flag
from hawkesdask.targets.blocks import FEWEST_EVENTS
from hawkesdask.targets.candidates import Candidates
from hawkesdask.targets.job import Block, Job
from hawkesdask.targets.pairs import PairFamily

# A pair has a row if its p-value is within this factor of the likely threshold, which leaves room
# for weaker edges and for a later, larger fdr. So many sources a target may do as well by chance.
_ROOM = 10
_FEWEST_SOURCES = 0.5
_CHANCE_SOURCES = 4
# A given kernel is searched on bins that hold all but this share of its mass.
_MASS_LEFT = 0.02
# With more shapes than this among the given kernels, the usual ones stand in for them.
_MOST_GIVEN_SHAPES = 32


def screen_for(job: Job, family: PairFamily, searches: Sequence[Search] = ()) -> Screen:
    least = min(_CHANCE_SOURCES / family.usual_size, 0.05)
    return Screen(family, searches, least, job.memory)


def scales_for(feed: Feed, kernels: KernelSet | None, max_lag: float | None) -> list[Scale]:
    """The one scale that the options ask for, or all that the recording can show."""
    longest = max_lag if kernels is None else length(kernels, _MASS_LEFT)
    return possible_scales(feed) if longest is None else [Scale.covering(longest, feed.clock)]


def prepare(
    job: Job,
    family: PairFamily,
    seed: int,
    *,
    kernels: KernelSet | None = None,
    max_lag: float | None = None,
    stage: str = "time-scale",
) -> Scouting:
    """What to search for: any shape, but foremost the `kernels`', up to `max_lag` if given."""
    feed, templates = job.feed, default_templates()
    if (feed.counts >= FEWEST_EVENTS).sum() < 2:
        raise InputError(
            f"A kernel cannot be chosen, nor shared input measured, from under two nodes with "
            f"{FEWEST_EVENTS} events. Give a kernel and null='model'."
        )
    scales = scales_for(feed, kernels, max_lag)
    if kernels is not None:
        profiles = [scales[0].profiles(kernel) for kernel in kernels.kernels]
        if kernels.n_components > 1:
            profiles += [each.sum(axis=0, keepdims=True) for each in profiles]
        given = Templates.of(np.concatenate(profiles)).shapes
        if len(given) <= _MOST_GIVEN_SHAPES:
            templates = Templates(np.concatenate([given, templates.shapes]), len(given))
    return scout(job, screen_for(job, family), scales, templates, seed, stage)


@dataclass(frozen=True, eq=False)
class Judged:
    """The rows of a run. `summary` holds a few numbers of each, and `blocks` the rest.

    `order` lists the rows that count, by target and then source.
    """

    blocks: Sequence[Block]
    summary: Rows
    order: Ints
    family: PairFamily
    is_screened: bool
    fdr: float

    @cached_property
    def is_significant(self) -> Flags:
        sound = np.zeros(len(self.summary["flag"]), bool)
        sound[self.order] = self.summary["flag"][self.order] == Flag.NONE
        pvalues = self.summary["pvalue"]
        qvalues = benjamini_hochberg(lambda: [pvalues[sound]], self.family.n_pairs)(pvalues)
        return sound & (qvalues <= self.fdr)

    def rows_of(self, sources: Ints, targets: Ints) -> Ints:
        """The row of each of these pairs, or −1 if it has none."""
        n_nodes, summary = self.family.n_nodes, self.summary
        known = (summary["target"].astype(np.int64) * n_nodes + summary["source"])[self.order]
        keys = targets.astype(np.int64) * n_nodes + sources
        places = np.searchsorted(known, keys)
        return np.where(np.append(known, -1)[places] == keys, np.append(self.order, -1)[places], -1)

    def sharing(self, least: float) -> Block:
        """For each node that shares more than `least` of its events at lag zero, with whom most."""
        summary = self.summary
        rows = np.flatnonzero((summary["shared"] > least) & (summary["together"] > 0))
        rows = rows[np.argsort(-summary["shared"][rows], kind="stable")]
        rows = rows[np.unique(summary["target"][rows], return_index=True)[1]]
        ends = {end: summary[end][rows] for end in ("source", "target")}
        return ends | {"score": np.minimum(summary["shared"][rows], 1)}

    def rows(self, wanted: Ints) -> Rows:
        """Everything about the `wanted` rows, in that order, reading one block at a time."""
        found: Rows = {}
        ranks = np.argsort(wanted)
        start = 0
        for block in self.blocks:
            stop = start + len(block["flag"])
            own = ranks[slice(*np.searchsorted(wanted, [start, stop], sorter=ranks))]
            for name, values in block.items():
                if name not in found:
                    found[name] = np.empty((len(wanted), *values.shape[1:]), values.dtype)
                found[name][own] = values[wanted[own] - start]
            start = stop
        return found | {"flag": self.summary["flag"][wanted]}


def judge_pairs(
    job: Job,
    scouting: Scouting,
    among: PairFamily | Candidates,
    fdr: float,
    *,
    keep: int | None = None,
    stage: str = "test",
) -> Judged:
    """Test the candidates, or screen a family's pairs and test those that stand out.

    With `keep`, each target keeps that many sources, those with the smallest p-values.
    """
    n_nodes, searches = job.feed.n_nodes, scouting.searches
    if isinstance(among, Candidates):
        screen = screen_for(job, among.family or PairFamily(n_nodes))
        everyone = range(n_nodes)
        listed = np.column_stack([among.block(everyone)[1], np.repeat(everyone, among.sizes)])
    else:
        screen = screen_for(job, among, searches)
        listed = _neighbours(among, job.feed.counts, keep or 0)
        # The threshold of the q-values will be about fdr × the share of pairs that are edges.
        useful = _ROOM * fdr * (scouting.edge_share + 1 / among.usual_size)
        least = min(
            max(useful, _FEWEST_SOURCES / among.usual_size), max(screen.least, useful / _ROOM)
        )
        screen = replace(screen, least=max(least, (keep or 0) / among.usual_size))
    items = strips(screen.family, listed, bool(screen.searches))
    blocks = job.map(stage, judge_strip, (screen, searches), items)

    parts = [[block[name] for name in paths.FIELDS] for block in blocks]
    summary = dict(zip(paths.FIELDS, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    sources, targets = summary["source"], summary["target"].astype(np.int64)
    counted = np.arange(len(sources))
    if isinstance(among, Candidates) and not among.is_all:
        counted = counted[np.isin(targets * n_nodes + sources, listed @ [1, n_nodes])]
    elif keep:
        counted = np.lexsort((-np.abs(summary["zscore"]), targets))
        ranks = np.arange(len(counted)) - np.searchsorted(targets[counted], targets[counted])
        counted = counted[ranks < keep]
    order = counted[np.lexsort((sources[counted], targets[counted]))]
    judged = Judged(blocks, summary, order, screen.family, getattr(among, "screened", True), fdr)
    flags = paths.explained(summary, job.feed.counts, judged.is_significant)
    judged = replace(judged, summary=summary | {"flag": flags})
    judged.summary["lasso_weight"] = np.where(judged.is_significant, summary["weight"], 0)
    return judged


def _neighbours(family: PairFamily, counts: Ints, number: int) -> Ints:
    """Pairs that give each node `number` sources, so that none falls short if few stand out."""
    usable = family.order[counts[family.order] >= FEWEST_EVENTS]
    others = [np.roll(usable, side * step) for step in range(1, number + 1) for side in (1, -1)]
    return np.column_stack([np.tile(usable, len(others)), np.ravel(others)]).astype(np.int64)


def candidates_of(judged: Judged, family: PairFamily, rows: Ints | None = None) -> Candidates:
    """The pairs of the `rows`, by default of all that count, for another test."""
    sources, targets = (
        judged.summary[end][judged.order if rows is None else rows] for end in ("source", "target")
    )
    return Candidates.of_pairs(family.n_nodes, sources, targets, True, family)
