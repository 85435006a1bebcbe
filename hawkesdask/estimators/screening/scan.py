"""One block of targets against every block of sources: the frame that all screens share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from hawkesdask.estimators.screening.selection import Rule, Selection
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.targets.job import Block, Job
from hawkesdask.targets.mapped import Mapped
from hawkesdask.targets.reading import closings, window_events

#: Sources to a tile. One row of float32 sums then stays in the first-level cache.
TILE_SOURCES = 1024
_CACHE_LINE = 64


class Targets:
    """A block of targets in one window of time, read in the form that a scorer asks for."""

    def __init__(self, feed: Feed, nodes: range, start: float, stop: float) -> None:
        self._feed, self._nodes, self.span = feed, nodes, (start, stop)

    @cached_property
    def trains(self) -> Trains:
        return self._feed.trains(np.array(self._nodes), *self.span)

    @cached_property
    def stream(self) -> tuple[Floats, Ints]:
        return self._feed.stream(self._nodes.start, self._nodes.stop, *self.span)


class Stretch(NamedTuple):
    """The events of a tile in one window of time."""

    targets: Targets
    source_times: Floats
    source_ids: Ints
    pieces: Floats
    closings: Floats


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

    def begin(self, n_targets: int, n_sources: int, spare: dict[str, Any]) -> Any:
        """The empty sums of a tile. `spare` lasts from tile to tile, for buffers to be reused."""

    def add(self, sums: Any, stretch: Stretch) -> None: ...

    def scores(self, sums: Any, feed: Feed, targets: range, sources: range, cutoffs: Floats) -> Any:
        """The (targets, sources) scores. Those smaller in size than the row's cutoff may be 0."""


@dataclass(frozen=True)
class Scan:
    """Several screens made in one reading of the events."""

    screens: tuple[tuple[Scorer, Rule], ...]
    memory: int

    @property
    def bytes_per_pair(self) -> int:
        return sum(scorer.bytes_per_pair for scorer, _ in self.screens)

    @property
    def max_targets(self) -> int:
        """The most targets whose tiles fit in a quarter of the memory."""
        return int(np.clip(self.memory // (4 * TILE_SOURCES * self.bytes_per_pair), 1, 1024))


def scan_pairs(
    job: Job,
    screens: Sequence[tuple[Scorer, Rule]],
    *,
    stage: str = "screen",
    targets: Sequence[range] | None = None,
) -> list[Sequence[Block]]:
    """For each screen, blocks of the pairs that it keeps, sorted by target and then source."""
    scan = Scan(tuple(screens), job.memory)
    blocks = job.map(stage, scan_block, scan, target_ranges(job.feed, scan, targets))
    return [Mapped(blocks, partial(_part, f"_{number}")) for number in range(len(screens))]


def target_ranges(feed: Feed, scan: Scan, targets: Sequence[range] | None = None) -> list[range]:
    """Blocks of targets of about equal cost, each within one stored block."""
    bounds = feed.block_bounds
    costs = feed.counts + feed.counts.mean() / 4 + 1
    # Each task reads every source, so a large network gets as few tasks as balance allows.
    share = costs.sum() / np.clip(feed.n_nodes // 256, 2, 20)
    ranges = []
    for whole in targets or [range(*ends) for ends in pairwise(bounds)]:
        before = np.cumsum(costs[whole.start : whole.stop])
        parts = max(round(before[-1] / share), 1)
        cuts = np.searchsorted(before, before[-1] * np.arange(1, parts) / parts) + 1
        for first, last in pairwise(np.unique([0, *cuts, len(whole)]) + whole.start):
            ranges += _split(first, last, scan.max_targets)
    return ranges


def scan_block(feed: Feed, scan: Scan, targets: range) -> Block:
    """Score `targets` against all sources, and keep what each rule asks for."""
    scorers = [scorer for scorer, _ in scan.screens]
    selections = [Selection(rule, targets) for _, rule in scan.screens]
    spares: list[dict[str, Any]] = [{} for _ in scorers]
    stretches = _Stretches(feed, scan, targets)
    for first, last in pairwise(feed.block_bounds):
        for sources in _split(first, last, TILE_SOURCES):
            sums = [
                scorer.begin(len(targets), len(sources), spare)
                for scorer, spare in zip(scorers, spares, strict=True)
            ]
            for stretch in stretches.of(sources):
                for scorer, tile in zip(scorers, sums, strict=True):
                    scorer.add(tile, stretch)
            for scorer, tile, selection in zip(scorers, sums, selections, strict=True):
                selection.add(
                    scorer.scores(tile, feed, targets, sources, selection.cutoffs), sources
                )
    return {
        f"{name}_{number}": values
        for number, selection in enumerate(selections)
        for name, values in selection.pairs().items()
    }


def zeroed(spare: dict[str, Any], shape: tuple[int, ...]) -> Floats:
    """A float32 array of zeros, in the memory of the last one if that was large enough.

    It starts on a cache line, since a vector that straddles two is stored more slowly.
    """
    size = int(np.prod(shape))
    if len(spare.get("buffer", ())) < size:
        raw = np.empty(4 * size + _CACHE_LINE, np.uint8)
        spare["buffer"] = raw[-raw.ctypes.data % _CACHE_LINE :][: 4 * size].view(np.float32)
    array = spare["buffer"][:size].reshape(shape)
    array.fill(0)
    return array


def _split(first: int, last: int, most: int) -> list[range]:
    ends = np.linspace(first, last, -(-(last - first) // most) + 1).round().astype(int)
    return [range(*pair) for pair in pairwise(ends.tolist())]


class _Stretches:
    """Reads tiles, and the targets only once if the whole time fits in one window."""

    def __init__(self, feed: Feed, scan: Scan, targets: range) -> None:
        self._feed, self._targets = feed, targets
        self._reach = max(scorer.reach for scorer, _ in scan.screens)
        self._lead = max(scorer.lead for scorer, _ in scan.screens)
        self._most = window_events(1, scan.memory)
        self._held = Targets(feed, targets, 0, 0)

    def of(self, sources: range) -> Iterator[Stretch]:
        feed, nodes = self._feed, np.union1d(self._targets, sources)
        for window in feed.windows(nodes, reach=self._reach, max_events=self._most):
            span = window.pieces[0, 1], window.stop
            if span != self._held.span:
                self._held = Targets(feed, self._targets, *span)
            stream = feed.stream(
                sources.start, sources.stop, window.start, window.stop + self._lead
            )
            yield Stretch(self._held, *stream, window.pieces, closings(feed, window))


def _part(suffix: str, block: Block) -> Block:
    return {name: block[name + suffix] for name in ("source", "target", "score")}
