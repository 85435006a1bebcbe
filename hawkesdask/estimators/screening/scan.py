"""The dense sweep: each block of targets against every block of the sources in its group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from hawkesdask.estimators.screening.selection import KeptPairs, Rule, by_target
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.tiles import between, groups_of, sides_of, together
from hawkesdask.jobs.reading.reader import Reader, closings, window_events
from hawkesdask.jobs.reading.sorted_copy import events_in_blocks, with_sorted_copy
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped, joined
from hawkesdask.numerics.arrays import NO_AMPLITUDES, Floats, Ints

#: Nodes to a side of a tile. One row of float32 sums then stays in the first-level cache.
TILE_NODES = 1024
_CACHE_LINE = 64
# Each task reads every source of its group, so there are only as many as balance needs: one for
# so many nodes, within these limits, unless tiles are then too large.
_NODES_PER_TASK = 256
_FEWEST_TASKS = 2
_MOST_TASKS = 20


class TileTargets:
    """A block of targets in one window of time, read in the form that a scorer asks for."""

    def __init__(self, feed: Feed, nodes: Ints, start: float, stop: float) -> None:
        self._feed = feed
        self._nodes = nodes
        self.span = start, stop

    @cached_property
    def trains(self) -> Trains:
        return self._feed.trains(self._nodes, *self.span)

    @cached_property
    def stream(self) -> tuple[Floats, Ints]:
        return self._feed.stream_of(self._nodes, *self.span)


class TileEvents(NamedTuple):
    """The events of a tile in one window of time."""

    targets: TileTargets
    source_times: Floats
    source_ids: Ints
    pieces: Floats
    closings: Floats
    source_amplitudes: Floats = NO_AMPLITUDES


class Scorer(Protocol):
    """A statistic of pairs that adds up over time. Lags are in clock units."""

    @property
    def reach(self) -> float:
        """How long before a target's event a source's event counts."""

    @property
    def lead(self) -> float:
        """How long after it."""

    @property
    def bytes_per_pair(self) -> int: ...

    @property
    def n_tries(self) -> int:
        """The number of statistics of which a pair's score is the most extreme."""

    def begin(self, n_targets: int, n_sources: int, spare: dict[str, Any]) -> Any:
        """The empty sums of a tile. `spare` lasts from tile to tile, for buffers to be reused."""

    def add(self, sums: Any, tile: TileEvents) -> None: ...

    def scores(self, sums: Any, feed: Feed, targets: Ints, sources: Ints, cutoffs: Floats) -> Any:
        """The (targets, sources) scores. Those smaller in size than the row's cutoff may be 0."""


class Strip(NamedTuple):
    """Some targets and all the sources of their group, as places in the family's `order`."""

    targets: range
    sources: range


@dataclass(frozen=True, eq=False)
class Scan:
    """Several screens made in one reading of the events."""

    screens: tuple[tuple[Scorer, Rule], ...]
    memory: int
    family: PairFamily

    @property
    def bytes_per_pair(self) -> int:
        return sum(scorer.bytes_per_pair for scorer, _ in self.screens)

    @property
    def max_targets(self) -> int:
        """The most targets whose tiles fit in a quarter of the memory."""
        return int(np.clip(self.memory // (4 * TILE_NODES * self.bytes_per_pair), 1, TILE_NODES))


def scan_pairs(
    job: Job,
    screens: Sequence[tuple[Scorer, Rule]],
    *,
    stage: str = "screen",
    targets: Sequence[range] | None = None,
    family: PairFamily | None = None,
) -> list[Sequence[Block]]:
    """For each screen, blocks of the pairs that it keeps, sorted by target and then source.

    `targets` limits the scan to some ranges of the family's `order`.
    """
    family = family or PairFamily(job.feed.n_nodes)
    scan = Scan(tuple(screens), job.memory, family)
    tasks = plan_strips(job.feed, scan, targets)
    if family.groups is not None:
        job = with_sorted_copy(job, events_read_in_groups(job.feed, family))
    blocks = job.map(stage, scan_strips, scan, tasks)
    found = [Mapped(blocks, partial(screen_part, number)) for number in range(len(screens))]
    return [each if family.groups is None else by_target(each) for each in found]


def events_read_in_groups(feed: Feed, family: PairFamily) -> float:
    """The events read from the store to get each group as targets and as sources."""
    return 2 * events_in_blocks(feed, np.split(family.order, family.bounds[1:-1]))


def plan_strips(
    feed: Feed, scan: Scan, targets: Sequence[range] | None = None
) -> list[list[Strip]]:
    """The strips of each task. Large groups are cut, and small ones share a task."""
    family = scan.family
    # A quiet target still has a row of every tile to clear and to score.
    loads = feed.counts[family.order] + feed.counts.mean() / 4 + 1
    loads *= np.repeat(family.sizes, family.sizes)
    loads *= np.clip(feed.n_nodes // _NODES_PER_TASK, _FEWEST_TASKS, _MOST_TASKS) / loads.sum()
    wholes = targets or between(feed.block_bounds if family.groups is None else family.bounds)
    sides = sides_of(wholes, scan.max_targets, loads)
    groups = dict(zip(sides, groups_of(family, sides), strict=True))
    return [[Strip(side, groups[side]) for side in run] for run in together(family, sides, loads)]


def scan_strips(feed: Feed, scan: Scan, strips: list[Strip]) -> Block:
    """Score each strip, and keep what each rule asks for."""
    spares: list[dict[str, Any]] = [{} for _ in scan.screens]
    found = [_scan_strip(feed, scan, strip, spares) for strip in strips]
    return screens_block([joined(parts) for parts in zip(*found, strict=True)])


def screens_block(screens: Sequence[Block]) -> Block:
    """The pairs of several screens as the result of one task."""
    return {
        f"{name}_{number}": values
        for number, pairs in enumerate(screens)
        for name, values in pairs.items()
    }


def screen_part(number: int, block: Block) -> Block:
    """One screen's pairs in a `screens_block`."""
    return {name: block[f"{name}_{number}"] for name in ("source", "target", "score")}


def zeroed(spare: dict[str, Any], shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """An array of zeros, in the memory of the last one if that was large enough.

    It starts on a cache line, since a vector that straddles two is stored more slowly.
    """
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if len(spare.get("buffer", ())) < size:
        raw = np.empty(size + _CACHE_LINE, np.uint8)
        spare["buffer"] = raw[-raw.ctypes.data % _CACHE_LINE :][:size]
    array = spare["buffer"][:size].view(dtype).reshape(shape)
    array.fill(0)
    return array


def _scan_strip(feed: Feed, scan: Scan, strip: Strip, spares: list[dict[str, Any]]) -> list[Block]:
    order = scan.family.order
    targets = order[strip.targets.start : strip.targets.stop]
    scorers = [scorer for scorer, _ in scan.screens]
    kept = [KeptPairs(rule, targets) for _, rule in scan.screens]
    reader = Reader(feed, targets, scan.memory, max(scorer.reach for scorer in scorers))
    lead = max(scorer.lead for scorer in scorers)
    wholes = between(feed.block_bounds) if scan.family.groups is None else [strip.sources]
    for places in sides_of(wholes, TILE_NODES):
        sources = order[places.start : places.stop]
        sums = [
            scorer.begin(len(targets), len(sources), spare)
            for scorer, spare in zip(scorers, spares, strict=True)
        ]
        for tile in _tile_events(reader, targets, sources, lead):
            for scorer, own in zip(scorers, sums, strict=True):
                scorer.add(own, tile)
        for scorer, own, pairs in zip(scorers, sums, kept, strict=True):
            pairs.add_tile(scorer.scores(own, feed, targets, sources, pairs.cutoffs), sources)
    return [pairs.pairs() for pairs in kept]


def _tile_events(reader: Reader, targets: Ints, sources: Ints, lead: float) -> Iterator[TileEvents]:
    """A tile window by window. Its targets are read only once if the whole time fits in one."""
    feed = reader.feed
    for window in reader.of(np.union1d(targets, sources), window_events(1, reader.memory)).windows:
        (held,) = reader.read(TileTargets, [targets], window.pieces[0, 1], window.stop)
        times, ids, sizes = feed.weighed_stream(sources, window.start, window.stop + lead)
        yield TileEvents(held, times, ids, window.pieces, closings(feed, window), sizes)
