"""The bit sweep: count coincidences in one window for all pairs, and score those that stand out.

The score is that of the dense sweep, but only pairs on a shortlist get one. Whether a pair is on
it depends on its two trains alone, so the answer does not depend on how tiles are cut.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from hawkesdask.engine.memory import DEFAULT_BUDGET
from hawkesdask.estimators.screening.overlap import OVERLAP_RULE
from hawkesdask.estimators.screening.scan import screen_part, screens_block, zeroed
from hawkesdask.estimators.screening.scorers import ExponentialScorer, OverlapScorer
from hawkesdask.estimators.screening.selection import Rule, by_target, chance_bar
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.tiles import between, sides_of, tiles_of
from hawkesdask.jobs.reading.sorted_copy import file_bounds
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped, joined
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.listed_sums import listed_sums
from hawkesdask.numerics.pairs.marginals import add_train_marginals
from hawkesdask.numerics.pairs.tile_scores import listed_scores
from hawkesdask.numerics.pairs.window_bits import (
    HELD_PLANES,
    ROWS_TOGETHER,
    TABLE_BINS,
    TABLE_SOURCES,
    BinnedTrains,
    HitScratch,
    bin_trains,
    covered_bins,
    outlying_hits,
)
from hawkesdask.numerics.vectors import WORD_LANES

#: An event as a task holds it: a time, and a row of a table.
BYTES_PER_BINNED_EVENT = 10
# A window of 1.26 τ is the best stand-in for an exponential. With the target's own bin, which
# catches copies of a node too, bins of τ/3 come within 7% of it.
_BINS_PER_TAU = 3
# The correlation of a pair's hits with its score, for that window: ∫ window·kernel over the norms.
_CORRELATION = 0.84
# A pair is about significant among all pairs if this many of a target's sources do as well by
# chance: five edges a node at a false discovery rate of 5%.
_SIGNIFICANT_SOURCES = 0.25
# Nine in ten of such borderline pairs make the shortlist, and nearly all stronger ones.
_MARGIN = 1.3
# Tasks return the pairs that so many sources beat by chance, which is more than a target keeps.
_RETURNED_SOURCES = 24
# A source that fires once a window or more has its bit set too often to tell, and is always scored.
_SATURATED = 0.63
# Intervals are laid this many τ apart, beyond which a float32 score feels nothing.
_GAP = 16
# A side of a tile: thirteen tables, so that a million nodes make over 10,000 tasks, each of which
# sweeps for longer than it reads; and about the events at which that holds for longer trains.
_SIDE_NODES = 13 * TABLE_SOURCES
_SIDE_EVENTS = 6 * 2**20
# A smaller side would spend its time on reading, so a tiny budget is exceeded by some 30 MiB.
_FEWEST_SIDE_EVENTS = 2**20
# Four sides make ten tasks, which is enough to balance a few workers.
_FEWEST_SIDES = 4
# The sample on which the shortlist's length is measured: up to a table of nodes or so many events,
# but enough nodes to see a share of 1%.
_SAMPLE_EVENTS = 2**20
_FEWEST_SAMPLED = 32

Tile = tuple[range, range]


@dataclass(frozen=True, eq=False)
class Binning:
    """Bins of `width` clock units, on a line along which the intervals are laid with short gaps."""

    width: float
    n_back: int
    stops: Floats  # of the intervals, on the clock
    shifts: Floats  # from the clock to the line
    n_bins: int

    @classmethod
    def of(cls, feed: Feed, tau: float) -> "Binning":
        sampled = feed.clock.sampled
        (starts, stops) = feed.intervals.T
        width = max(round(tau / _BINS_PER_TAU), 1) if sampled else tau / _BINS_PER_TAU
        firsts = np.cumsum(np.append(0, np.ceil((stops - starts + _GAP * tau) / width)))
        # Half a tick keeps rounding from moving an event across the edge of a bin.
        shifts = firsts[:-1] * width - starts + sampled / 2
        return cls(float(width), round(tau / width), stops.copy(), shifts, int(firsts[-1]))

    @property
    def n_tables(self) -> int:
        return -(-self.n_bins // TABLE_BINS)

    @property
    def padding(self) -> int:
        """The rows that are added to a train, on average, to fill its last batch in each table."""
        return self.n_tables * ROWS_TOGETHER // 2

    def binned(self, trains: Trains) -> BinnedTrains:
        """Whole trains on the line, in bins. Their times are overwritten."""
        order = np.argsort(np.diff(trains.offsets))
        return bin_trains(*trains, order, self.stops, self.shifts, self.width, self.n_tables)

    def chances(self, feed: Feed, trains: BinnedTrains) -> Floats:
        """The share of the observed time in which each train's bit is set."""
        stops = (self.stops + self.shifts - feed.clock.sampled / 2) / self.width
        return np.minimum(covered_bins(trains, stops, self.n_back) * self.width / feed.exposure, 1)


@dataclass(frozen=True, eq=False)
class BitSweep:
    """The sweep of a family of pairs with an exponential kernel."""

    scorer: ExponentialScorer
    family: PairFamily
    binning: Binning

    @property
    def bar(self) -> float:
        """The size of z-score that a pair's hits must have."""
        significant = chance_bar(_SIGNIFICANT_SOURCES, self.family)
        return float(_CORRELATION * significant - _MARGIN * np.sqrt(1 - _CORRELATION**2))

    def shortlists(
        self, targets: BinnedTrains, sources: BinnedTrains, chances: Floats
    ) -> Iterator[tuple[Ints, Ints]]:
        """Table by table, the rows of the targets and the sources that stand out, by source."""
        binning = self.binning
        n_planes = max(int(np.diff(targets.offsets).max()).bit_length(), HELD_PLANES)
        n_held = len(targets.order) if binning.n_tables > 1 else 1
        shapes = (binning.n_back + TABLE_BINS + 1,), (TABLE_BINS + 1,), (n_held, n_planes)
        scratch = HitScratch(*(zeroed({}, (*shape, WORD_LANES), np.uint64) for shape in shapes))
        cells = np.empty(len(targets.order) * TABLE_SOURCES, np.int32)
        for first in range(0, len(chances), TABLE_SOURCES):
            trains = sources.order[first : first + TABLE_SOURCES]
            null = chances[trains], np.where(chances[trains] < _SATURATED, self.bar, 0.0)
            size = outlying_hits(targets, sources, first, binning.n_bins, *null, scratch, cells)
            places, columns = np.divmod(cells[:size], TABLE_SOURCES)
            order = np.argsort(columns.astype(np.uint16), kind="stable")
            yield targets.order[places[order]], trains[columns[order]]


def can_sweep_bits(feed: Feed, tau: float) -> bool:
    """Whether the window spans a few ticks, bins fit in 31 bits, and any train fits in a tile."""
    is_resolved = not feed.clock.sampled or tau >= 2
    fits = feed.counts.max() <= _FEWEST_SIDE_EVENTS
    return bool(is_resolved and fits and Binning.of(feed, tau).n_bins < 2**31 - TABLE_BINS)


def plan_sides(feed: Feed, sweep: BitSweep, memory: int = DEFAULT_BUDGET) -> list[list[range]]:
    """Each group cut into the sides of tiles, as places in the family's `order`."""
    most = np.clip(memory // (4 * BYTES_PER_BINNED_EVENT), _FEWEST_SIDE_EVENTS, _SIDE_EVENTS)
    nodes = np.clip(feed.n_nodes // _FEWEST_SIDES, TABLE_SOURCES, _SIDE_NODES)
    counts = feed.counts[sweep.family.order] + sweep.binning.padding
    loads = np.maximum(counts / most, 1 / nodes)
    return [sides_of([group], int(nodes), loads) for group in between(sweep.family.bounds)]


def plan_tiles(sides: list[list[range]]) -> list[Tile]:
    """Every two sides of a group once. A tile has both directions."""
    every = [side for group in sides for side in group]
    groups = [number for number, group in enumerate(sides) for _ in group]
    return [(every[rows.start], every[column]) for column, rows in tiles_of(groups, 1)]


def measure_shortlist(job: Job, sweep: BitSweep, stage: str) -> float:
    """The share of a random sample of pairs that makes the shortlist."""
    family = sweep.family
    group = sweep.family.sizes.argmax()
    members = family.order[family.bounds[group] : family.bounds[group + 1]]
    members = np.random.default_rng(0).permutation(members)[:TABLE_SOURCES]
    size = np.searchsorted(np.cumsum(job.feed.counts[members]), _SAMPLE_EVENTS)
    (found,) = job.map(stage, sample_share, sweep, [np.sort(members[: max(size, _FEWEST_SAMPLED)])])
    return float(found["share"])


def sample_share(feed: Feed, sweep: BitSweep, nodes: Ints) -> Block:
    """The share of the pairs among `nodes` that makes the shortlist."""
    trains = sweep.binning.binned(feed.trains(nodes))
    ((targets, sources),) = sweep.shortlists(trains, trains, sweep.binning.chances(feed, trains))
    return {"share": np.array((targets != sources).sum() / (len(nodes) * (len(nodes) - 1)))}


def sweep_pairs(
    job: Job, sweep: BitSweep, rule: Rule, stage: str
) -> tuple[Sequence[Block], Sequence[Block]]:
    """The blocks of the pairs that `rule` keeps, and of those that share events."""
    ranges = pairwise(file_bounds(job.feed, job.memory).tolist())
    nodes = joined(job.map(f"{stage}-nodes", describe_nodes, sweep, ranges))
    tiles = plan_tiles(plan_sides(job.feed, sweep, job.memory))
    found = job.map(stage, sweep_tile, (sweep, nodes), tiles)
    # Tasks are many and their blocks small, so each is loaded once.
    found = list(found)
    kept, shared = (Mapped(found, partial(screen_part, number)) for number in range(2))
    return by_target(kept, rule), by_target(shared, OVERLAP_RULE)


def describe_nodes(feed: Feed, sweep: BitSweep, ends: tuple[int, int]) -> Block:
    """What chance alone would give each of some consecutive nodes as a source."""
    scorer = sweep.scorer
    nodes = np.arange(*ends)
    trains = feed.trains(nodes)
    starts, stops = feed.intervals.T
    pieces = np.column_stack([starts, starts, stops, np.zeros(len(stops))])
    marginals = np.zeros((2, len(nodes)))
    add_train_marginals(*trains, pieces, scorer.tau, scorer.tick, marginals)
    means, spreads, skews = scorer.null_moments(marginals, feed.exposure)
    chances = sweep.binning.chances(feed, sweep.binning.binned(trains))
    return {"chance": chances, "mean": means, "spread": spreads, "skew": skews}


def sweep_tile(feed: Feed, shared: tuple[BitSweep, Block], tile: Tile) -> Block:
    """The strong pairs between two sides in either direction, and those that share events."""
    sweep, nodes = shared
    positions = {side: sweep.family.order[side.start : side.stop] for side in tile}
    trains = {side: sweep.binning.binned(feed.trains(positions[side])) for side in positions}
    overlap = OverlapScorer.of(feed.clock)
    in_bins = sweep.scorer.tau / sweep.binning.width, overlap.step / 2 / sweep.binning.width
    parts = []
    for later, earlier in dict.fromkeys([tile, tile[::-1]]):
        chances = nodes["chance"][positions[earlier]]
        both = *trains[later][:2], *trains[earlier][:2]
        for rows, columns in sweep.shortlists(trains[later], trains[earlier], chances):
            targets = positions[later][rows]
            sources = positions[earlier][columns]
            apart = targets != sources
            listed = rows[apart], columns[apart]
            sums, near = listed_sums(*both, *listed, float(sweep.binning.n_bins), *in_bins)
            parts.append(
                {"source": sources[apart], "target": targets[apart], "sum": sums, "near": near}
            )
    pairs = joined(parts)
    return screens_block([_strong(feed, sweep, nodes, pairs), _sharing(feed, overlap, pairs)])


def _strong(feed: Feed, sweep: BitSweep, nodes: Block, pairs: Block) -> Block:
    sources, targets = pairs["source"], pairs["target"]
    means, spreads, skews = (nodes[name][sources] for name in ("mean", "spread", "skew"))
    bar = chance_bar(_RETURNED_SOURCES, sweep.family)
    scores = listed_scores(
        pairs["sum"], feed.counts[targets] / feed.exposure, means, spreads, skews, bar
    )
    kept = np.abs(scores) > bar
    return _block(sources[kept], targets[kept], scores[kept])


def _sharing(feed: Feed, overlap: OverlapScorer, pairs: Block) -> Block:
    """Each pair that shares events in both directions, of which the shortlist may have only one."""
    shares = overlap.shares(pairs["near"], feed, pairs["target"], pairs["source"])
    kept = shares > OVERLAP_RULE.threshold
    ends = np.sort([pairs["source"][kept], pairs["target"][kept]], axis=0)
    (lower, higher), firsts = np.unique(ends, axis=1, return_index=True)
    return _block(
        np.append(lower, higher), np.append(higher, lower), np.tile(shares[kept][firsts], 2)
    )


def _block(sources: Ints, targets: Ints, scores: Floats) -> Block:
    return {
        "source": sources.astype(np.int32),
        "target": targets.astype(np.int32),
        "score": scores.astype(np.float32),
    }
