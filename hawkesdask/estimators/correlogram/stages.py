"""The stages of the test at one time scale: leave out crowds, screen, learn the priors, judge."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.crowding import without_crowds
from hawkesdask.estimators.correlogram.judge import Judging, judge_block
from hawkesdask.estimators.correlogram.judged import BRIEF, Judged
from hawkesdask.estimators.correlogram.neighbourhood import ROW_BYTES
from hawkesdask.estimators.correlogram.priors import learn_priors
from hawkesdask.estimators.correlogram.screen import (
    PairScreen,
    count_bands,
    screen_strip,
    strongest,
    thresholds_for,
)
from hawkesdask.estimators.correlogram.search import Search
from hawkesdask.estimators.correlogram.tally import NodeCounts
from hawkesdask.jobs.planning.blocks import (
    FEWEST_EVENTS,
    HELD_SHARE,
    TargetBlock,
    block_of,
    plan_reading,
)
from hawkesdask.jobs.planning.candidates import Candidates, given_candidates, needs_screening
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.sampling import drawn_order
from hawkesdask.jobs.planning.tiles import PairStrip, strips, time_parts
from hawkesdask.jobs.reading.sorted_copy import with_sorted_copy
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import joined
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.terms.statement import Terms

# A screened pair has a row in the result if it is flagged, or if its p-value is within this factor
# of the edges' threshold, which leaves room for a later, larger fdr.
_ROOM = 10
# So few nodes make few tiles, and their counts are small. They are screened by parts of the time.
_FEW_NODES = 192


@dataclass(frozen=True, eq=False)
class PairTest:
    """What to test: the `listed` pairs, or else those of the family that the screen keeps.

    With `keep`, each target keeps that many sources, those with the smallest p-values.
    """

    family: PairFamily
    fdr: float
    listed: Candidates | None = None
    keep: int | None = None
    #: Of these, the test takes the signals and the stimuli.
    terms: Terms | None = None

    @classmethod
    def of(
        cls, job: Job, family: PairFamily, candidates: Any, fdr: float, terms: Terms
    ) -> "PairTest":
        """From the option `candidates`."""
        if needs_screening(job.events, candidates, family):
            return cls(family, fdr, keep=candidates, terms=terms)
        listed = given_candidates(job.events, candidates, family)
        return cls(listed.family or PairFamily(listed.n_nodes), fdr, listed, terms=terms)


class Tested(NamedTuple):
    """The rows, and what was counted of the nodes in all the time."""

    judged: Judged
    nodes: NodeCounts
    #: The view of the job without the crowded time, its nodes' counts, and that time in seconds.
    calm: Job
    calm_nodes: NodeCounts
    left_out: Floats


def run_test(job: Job, search: Search, test: PairTest, prefix: str = "") -> Tested:
    """Test the pairs at the scale of a usual `search`. Stages are named with the `prefix`.

    Inhibition removes a share of its target's events, and so shows best where they are many. If
    time is left out, troughs are therefore also sought in all of it.
    """
    nodes = calm_nodes = NodeCounts.of(job, search.scale, f"{prefix}nodes")
    calm, left_out = without_crowds(job, search.scale, search.limits, f"{prefix}crowds")
    if calm is not job:
        calm_nodes = NodeCounts.of(calm, search.scale, f"{prefix}calm-nodes")
    if test.listed is None:
        tasks = strips(test.family)
        kept = screened(calm, search, test.family, calm_nodes, tasks, f"{prefix}screen", test.keep)
        ends = np.hstack(
            [[kept["source"], kept["target"]], _neighbours(test.family, job, test.keep or 0)]
        )
    else:
        everyone = range(job.feed.n_nodes)
        ends = np.array([test.listed.block(everyone)[1], np.repeat(everyone, test.listed.sizes)])
    pairs = Candidates.of_pairs(job.feed.n_nodes, ends.ravel(), ends[::-1].ravel(), True)

    judged = _judged(calm, search, test, pairs, calm_nodes, prefix)
    if calm is not job:
        judged = judged.with_troughs_of(_judged(job, search, test, pairs, nodes, f"{prefix}whole-"))
    return Tested(judged.keeping(_counted(judged, test, ends)), nodes, calm, calm_nodes, left_out)


def screened(
    job: Job,
    search: Search,
    family: PairFamily,
    nodes: NodeCounts,
    tasks: list[PairStrip],
    stage: str,
    keep: int | None = None,
) -> Block:
    """The `source`, `target` and `score` of the pairs that stand out."""
    least = max(search.limits.chance_sources, keep or 0) / family.usual_size
    thresholds = thresholds_for(search.templates, least)
    screen = PairScreen(family, search.scale, thresholds, nodes, job.memory)
    if job.feed.n_nodes <= _FEW_NODES and len(parts := time_parts(job.feed, 1)) > 1:
        columns = np.unique(np.concatenate([each.columns for each in tasks]))
        tile = PairStrip(columns, [np.unique(np.concatenate([r for t in tasks for r in t.rows]))])
        counted = job.sum(f"{stage}-counts", count_bands, (screen, tile), parts)
        tasks = [tile._replace(counts=counted["counts"])]
    job = with_sorted_copy(job, sum(job.feed.counts[r].sum() for t in tasks for r in t.rows))
    return strongest(list(job.map(stage, screen_strip, screen, tasks)))


def held_bytes(pairs: Candidates) -> Floats:
    """What each target's rows hold while they are judged."""
    return ROW_BYTES * pairs.sizes.astype(float)


def _judged(
    job: Job, search: Search, test: PairTest, pairs: Candidates, nodes: NodeCounts, prefix: str
) -> Judged:
    family, n_rows = test.family, int(pairs.sizes.sum()) - pairs.n_nodes
    n_pairs = max(family.n_pairs if test.listed is None else n_rows, 1)
    job, blocks = plan_reading(job, pairs, held_bytes(pairs), n_held=2 * pairs.n_nodes)
    judging = Judging(search, nodes, family.usual_size, job.memory, True, True, test.terms)

    sample, share = _sample(job, pairs, search.limits.sample_rows)
    learnt = job.map(f"{prefix}priors", judge_block, judging, sample)
    rows = joined(learnt)
    search = learn_priors(search, rows, round(share * n_pairs), max(n_rows, 1) / n_pairs)

    tests_all = test.listed is not None or bool(test.keep)
    judging = replace(judging, search=search, tests_all=tests_all, is_learning=False)
    found = job.map(f"{prefix}correlograms", judge_block, judging, blocks, BRIEF)
    return Judged.of(search, found, family, job.feed.counts, test.fdr)


def _sample(job: Job, pairs: Candidates, n_rows: int) -> tuple[list[TargetBlock], float]:
    """Blocks of the targets from which the priors are learnt, and their share of all targets."""
    order = drawn_order(job.events)
    sizes = pairs.sizes[order] - 1
    targets = np.sort(order[sizes.cumsum() - sizes < n_rows])
    return blocks_of(pairs, targets, job.memory), len(targets) / len(order)


def blocks_of(pairs: Candidates, targets: Ints, memory: int) -> list[TargetBlock]:
    """Some sorted targets in as few blocks as keep two cores busy and fit in memory."""
    n_blocks = max(HELD_SHARE * int(held_bytes(pairs)[targets].sum()) // memory + 1, 2)
    return [
        block_of({target: pairs.sources(target) for target in part.tolist()})
        for part in np.array_split(targets, min(n_blocks, len(targets)))
    ]


def _counted(judged: Judged, test: PairTest, listed: Ints) -> Flags:
    """Which rows the result has."""
    summary, order = judged.summary, judged.order
    is_counted = np.zeros(len(summary["z"]) + 1, bool)
    if test.listed is not None:
        is_counted[judged.rows_of(listed[0], listed[1])] = True
    elif test.keep:
        targets = summary["target"][order]
        ranks = np.arange(len(order)) - np.searchsorted(targets, targets)
        ranked = order[np.lexsort((-np.abs(summary["zscore"][order]), targets))]
        is_counted[ranked[ranks < test.keep]] = True
    else:
        threshold = test.fdr * max(judged.is_significant.sum(), test.family.n_nodes)
        return (summary["pvalue"] < _ROOM * threshold / test.family.n_pairs) | (judged.flags != 0)
    return is_counted[:-1]


def _neighbours(family: PairFamily, job: Job, number: int) -> Ints:
    """Pairs that give each node `number` sources, so that none falls short if few stand out."""
    usable = family.order[job.feed.counts[family.order] >= FEWEST_EVENTS]
    others = [np.roll(usable, side * step) for step in range(1, number + 1) for side in (1, -1)]
    ends = np.array([np.tile(usable, len(others)), np.ravel(others)], np.int64)
    return ends[:, family.holds(ends[0], ends[1])]
