"""What each sweep costs, by which one is chosen and a run is planned."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hawkesdask.engine.memory import DEFAULT_BUDGET
from hawkesdask.estimators.screening.bit_sweep import (
    BYTES_PER_BINNED_EVENT,
    Binning,
    BitSweep,
    can_sweep_bits,
    plan_sides,
)
from hawkesdask.estimators.screening.scan import TILE_NODES, Scan, Scorer, plan_strips
from hawkesdask.estimators.screening.scorers import ExponentialScorer, OverlapScorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.reading.reader import BYTES_PER_EVENT, window_events
from hawkesdask.jobs.running.stage_cost import COPY_BYTES, STORE_BYTES, TASK_SECONDS, StageCost
from hawkesdask.numerics.pairs.window_bits import TABLE_SOURCES

# CPU seconds, rounded from profiles. docs/speed.md compares their sums with whole runs.
_UPDATE = 0.13e-9  # dense: a target's event, for one source
_PAIR_OF_EVENTS = 3e-9  # dense: counted by lag
_PAIR_OF_NODES = 6e-9  # dense: cleared, scored and compared
_DENSE_READ = 60e-9  # dense: a source's event, for each strip
_STRIP = 3e-3  # dense: a strip's reading and selection, however small
_ROW = 3e-9  # bits: a target's event, for one table
_COUNTS = 120e-9  # bits: a target's counts in one table, compared and cleared
_TABLE_BIN = 4e-9  # bits: a row of a table, widened and cleared
_BINNED_READ = 20e-9  # bits: an event read, binned, entered and indexed, for each tile
_LOOK_UP = 5e-9  # bits: a target's event, for one source on the shortlist
# The shortlist also holds a target's true sources and their echoes, about this many.
_RELATED_SOURCES = 30
# The dense sweep misses nothing, so it is kept unless it is this much dearer, and takes a while.
_DEARER = 1.5
_BRIEF_SECONDS = 3.0


@dataclass(frozen=True, eq=False)
class SweepCosts:
    """The costs of screening a family of pairs."""

    feed: Feed
    scorer: Scorer
    family: PairFamily

    def dense(self, memory: int = DEFAULT_BUDGET) -> StageCost:
        """The sweep that scores every pair."""
        feed = self.feed
        scorer = self.scorer
        scan = Scan(
            tuple((each, Rule(0, 0, 0)) for each in (scorer, OverlapScorer.of(feed.clock))),
            memory,
            self.family,
        )
        tasks = plan_strips(feed, scan)
        before = np.concatenate([[0], np.cumsum(feed.counts[self.family.order], dtype=float)])
        ends = np.array(
            [[(side.start, side.stop) for side in each] for own in tasks for each in own]
        )
        n_targets, n_sources = np.diff(ends)[..., 0].T
        later, earlier = np.diff(before[ends])[..., 0].T
        seconds = _DENSE_READ * earlier.sum() + _PAIR_OF_NODES * (n_targets @ n_sources)
        if isinstance(scorer, ExponentialScorer):
            seconds += _UPDATE * (later @ n_sources)
        else:
            seconds += _PAIR_OF_EVENTS * (later @ earlier) * scorer.reach / feed.exposure
        tile = n_targets.max() * min(TILE_NODES, n_sources.max()) * scan.bytes_per_pair
        return StageCost(
            tasks=len(tasks),
            task_memory=BYTES_PER_EVENT * min(window_events(1, memory), earlier.max()) + tile,
            cpu_seconds=seconds + _STRIP * len(ends) + TASK_SECONDS * len(tasks),
            bytes_read=STORE_BYTES * (later.sum() + earlier.sum()),
        )

    def bits(
        self, sweep: BitSweep, share: float | None = None, memory: int = DEFAULT_BUDGET
    ) -> StageCost:
        """The bit sweep, if this share of the pairs makes its shortlist; by default the usual."""
        if share is None:
            share = 2 * special.ndtr(-sweep.bar) + _RELATED_SOURCES / self.family.usual_size
        counts = self.feed.counts[self.family.order]
        n_tasks = read = largest = 0
        seconds = 0.0
        for sides in plan_sides(self.feed, sweep, memory):
            events = [int(counts[side.start : side.stop].sum()) for side in sides]
            n_nodes = sides[-1].stop - sides[0].start
            n_tables = sum(-(-len(side) // TABLE_SOURCES) for side in sides)
            a_table = _ROW * (sum(events) + sweep.binning.padding * n_nodes) + _COUNTS * n_nodes
            a_table += _TABLE_BIN * sweep.binning.n_bins * len(sides)
            seconds += n_tables * a_table + _LOOK_UP * sum(events) * n_nodes * share
            n_tasks += len(sides) * (len(sides) + 1) // 2
            # Once for each side, and once to describe the nodes.
            read += sum(events) * (len(sides) + 1)
            largest = max(largest, *events)
        return StageCost(
            tasks=n_tasks,
            task_memory=2 * BYTES_PER_BINNED_EVENT * largest,
            cpu_seconds=seconds + _BINNED_READ * read + TASK_SECONDS * n_tasks,
            bytes_read=COPY_BYTES * read,
        )

    def chosen(self, keep: int | None, memory: int) -> StageCost:
        """The sweep that will be taken, unless a sample shows unusually many related pairs."""
        sweep = self.cheaper_sweep() if keep is None else None
        return self.dense(memory) if sweep is None else self.bits(sweep, memory=memory)

    def cheaper_sweep(self, share: float | None = None) -> BitSweep | None:
        """The bit sweep, if it is possible and much the cheaper. No memory budget changes that."""
        feed = self.feed
        scorer = self.scorer
        if not isinstance(scorer, ExponentialScorer) or not can_sweep_bits(feed, scorer.tau):
            return None
        sweep = BitSweep(scorer, self.family, Binning.of(feed, scorer.tau))
        bar = max(_DEARER * self.bits(sweep, share).cpu_seconds, _BRIEF_SECONDS)
        return sweep if self.dense().cpu_seconds > bar else None
