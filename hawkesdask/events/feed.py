"""What a task is given of the events: a way to read the part that it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.engine.address import Address
from hawkesdask.events.by_node import TrainFiles
from hawkesdask.events.clock import Clock
from hawkesdask.events.layout import Columns
from hawkesdask.events.packing import empty_columns
from hawkesdask.events.selection import Selection
from hawkesdask.events.windows import Window, cut_windows, even_cuts
from hawkesdask.numerics.arrays import NO_AMPLITUDES, Floats, Ints
from hawkesdask.numerics.streams.merge import merge_trains
from hawkesdask.numerics.streams.select_events import (
    count_slots,
    deal_times,
    follow_merge,
    to_clock_times,
)

# Picking an event out of a chunk costs about a quarter of merging one into a stream.
_MERGE_COST = 4


class _TrainTimes(NamedTuple):
    offsets: Ints
    times: Floats


class Trains(_TrainTimes):
    """The sorted times of the i-th node asked for are ``times[offsets[i]:offsets[i + 1]]``.

    It unpacks as those two. `amplitudes` lie beside the times, or are empty if there are none.
    """

    amplitudes: Floats

    def __new__(cls, offsets: Ints, times: Floats, amplitudes: Floats = NO_AMPLITUDES) -> "Trains":
        trains = super().__new__(cls, offsets, times)
        trains.amplitudes = amplitudes
        return trains

    @property
    def sizes(self) -> Floats:
        """The amplitudes, or ones."""
        return self.amplitudes if len(self.amplitudes) else np.ones(len(self.times))

    def pieces(self, parts: Sequence[slice]) -> "Trains":
        """One train for each of these slices of the events."""
        times = [self.times[part] for part in parts]
        sizes = [self.amplitudes[part] for part in parts] if len(self.amplitudes) else []
        offsets = np.cumsum([0, *map(len, times)])
        return Trains(offsets, *(np.concatenate([np.empty(0), *each]) for each in (times, sizes)))

    def between(self, start: float, stop: float) -> "Trains":
        """The events with ``start <= time < stop``."""
        ends = (a + self.times[a:b].searchsorted([start, stop]) for a, b in pairwise(self.offsets))
        return self.pieces([slice(*each) for each in ends])

    def merged_amplitudes(self, rows: Ints, slots: Ints) -> Floats:
        """In the order of the stream that `merge_trains` makes of `rows`, with these `slots`."""
        merged = np.empty(len(slots) if len(self.amplitudes) else 0)
        if len(merged):
            follow_merge(self.amplitudes, slots, self.offsets[rows], merged)
        return merged


@dataclass(frozen=True, eq=False)
class Feed:
    """Events by node position, with every time in clock units.

    The feed of a store pickles as its address and index; that of events in memory holds them.
    """

    selection: Selection
    #: Events of each node.
    counts: Ints
    #: The same events sorted by node, which are read instead where that is cheaper.
    copy: TrainFiles | None = None
    #: (2, node): Σ amplitude and Σ amplitude², if the events have amplitudes.
    amplitude_sums: Floats | None = None
    #: What each node's amplitudes are divided by, if anything.
    units: Floats | None = None

    @property
    def has_amplitudes(self) -> bool:
        return self.selection.has_amplitudes

    @property
    def totals(self) -> np.ndarray:
        """Each node's events, weighed by any amplitudes."""
        return self.counts if self.amplitude_sums is None else self.amplitude_sums[0]

    @cached_property
    def dispersions(self) -> Floats:
        """Σa²/Σa by node: the variance of a Poisson train's total, over its mean."""
        if self.amplitude_sums is None:
            return np.ones(self.n_nodes)
        totals, squares = self.amplitude_sums
        return np.divide(squares, totals, out=np.ones(self.n_nodes), where=totals > 0)

    def in_units(self, units: Floats) -> "Feed":
        """With each node's amplitudes, as they are stored, divided by its unit."""
        assert self.amplitude_sums is not None
        return replace(self, units=units, amplitude_sums=self.amplitude_sums / [units, units**2])

    @property
    def clock(self) -> Clock:
        return self.selection.clock

    @property
    def address(self) -> Address | None:
        """Where the store is, or None for events in memory."""
        return getattr(self.selection.chunks, "address", None)

    @property
    def n_nodes(self) -> int:
        return len(self.counts)

    @property
    def intervals(self) -> Floats:
        """The observed time, as (k, 2) half-open intervals."""
        return self.selection.spans

    @cached_property
    def exposure(self) -> float:
        """The total length of the intervals."""
        return float(np.diff(self.intervals).sum())

    @property
    def block_bounds(self) -> Ints:
        """The positions at which stored blocks begin, and `n_nodes`."""
        return self.selection.block_bounds()

    def trains(self, nodes: Any, start: float = -np.inf, stop: float = np.inf) -> Trains:
        """The events of sorted distinct positions `nodes` with ``start <= time < stop``."""
        selection = self.selection.narrow(_as_index(nodes), start, stop)
        if (np.diff(selection.stored) <= 0).any():
            raise ValueError("nodes must be sorted and distinct")
        needed = selection.segments()
        if copied := self._from_copy(nodes, selection, start, stop, _size_of(selection, needed)):
            return copied
        counts = np.zeros(len(selection.stored), np.int64)
        cursor = np.zeros(len(counts) + 1, np.int64)
        firsts = np.searchsorted(selection.stored, selection.layout.block_bounds)
        times = np.empty(_at_most(selection, needed))
        amplitudes = np.empty(len(times) * self.has_amplitudes)
        size = 0
        # Sorting block by block keeps the places being written in the cache.
        for block, segments in groupby(selection.scan(needed), key=itemgetter(0)):
            parts = [[column.copy() for column in columns] for _, columns in segments]
            for _, slots, *_ in parts:
                count_slots(slots, counts)
            low, high = firsts[block : block + 2]
            cursor[low : high + 1] = size + np.concatenate([[0], np.cumsum(counts[low:high])])
            for seconds, slots, *sizes in parts:
                if sizes:
                    deal_times(sizes[0], slots, cursor.copy(), amplitudes)
                deal_times(seconds, slots, cursor, times)
            to_clock_times(times[size : cursor[high]], self.clock.origin, self.clock.resolution)
            size = int(cursor[high])
        amplitudes = _first(amplitudes, size)
        if self.units is not None:
            amplitudes /= np.repeat(self.units[_as_index(nodes)], counts)
        return Trains(np.append(0, np.cumsum(counts)), _first(times, size), amplitudes)

    def stream(
        self, first: int, last: int, start: float = -np.inf, stop: float = np.inf
    ) -> tuple[Floats, Ints]:
        """The events of positions [first, last) in time order, with ids counted from `first`."""
        return self.stream_of(slice(first, last), start, stop)

    def stream_of(
        self, nodes: Any, start: float = -np.inf, stop: float = np.inf
    ) -> tuple[Floats, Ints]:
        """The events of sorted distinct positions in time order, with their indices in `nodes`."""
        selection = self.selection.narrow(_as_index(nodes), start, stop)
        cost = _size_of(selection, selection.segments()) / _MERGE_COST
        if copied := self._from_copy(nodes, selection, start, stop, cost):
            return merge_trains(*copied, np.arange(len(selection.stored)))
        times, ids, *_ = read_in_order(selection)
        to_clock_times(times, self.clock.origin, self.clock.resolution)
        return times, ids

    def weighed_stream(self, nodes: Any, start: float, stop: float) -> tuple[Floats, Ints, Floats]:
        """As `stream_of`, with the amplitudes."""
        if not self.has_amplitudes:
            return *self.stream_of(nodes, start, stop), NO_AMPLITUDES
        trains = self.trains(nodes, start, stop)
        times, slots = merge_trains(*trains, rows := np.arange(len(trains.offsets) - 1))
        return times, slots, trains.merged_amplitudes(rows, slots)

    def _from_copy(
        self, nodes: Any, selection: Selection, start: float, stop: float, most: float
    ) -> Trains | None:
        """Trains from the copy, if there is one and they hold at most `most` events in all."""
        if self.copy is None or self.counts[_as_index(nodes)].sum() > most:
            return None
        found = self.copy.read(selection.stored, start, stop)
        return None if found is None else Trains(*found)

    def windows(
        self, nodes: Any = slice(None), *, reach: float, max_events: float, folds: int = 1
    ) -> list[Window]:
        """Tile the observed time with windows expected to hold at most `max_events` of `nodes`.

        `reach` is the history, in clock units, to read before each window. Folds are equal
        consecutive shares of the exposure.
        """
        nodes = _as_index(nodes)
        cuts: Floats = np.empty(0)
        if self.counts[nodes].sum() > max_events:
            selection = self.selection.narrow(nodes)
            layout = self.selection.layout
            chosen = np.zeros(len(layout.counts))
            chosen[selection.stored] = layout.counts[selection.stored]
            firsts = layout.block_bounds[:-1]
            totals = np.maximum(np.add.reduceat(layout.counts, firsts), 1)
            share = np.add.reduceat(chosen, firsts) / totals
            segments = selection.segments()
            sizes = np.diff(layout.segment_bounds)[segments]
            expected = sizes * share[layout.segment_blocks[segments]]
            marks = self.clock.to_units(layout.segment_times[segments])
            cuts = even_cuts(marks, expected, max_events)
        return cut_windows(self.intervals, cuts, reach, folds, self.clock.sampled)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was cached, so that a checkpoint's key is the same on every run."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def check(self) -> None:
        """Raise StoreError unless this process sees the store that the feed was made from."""
        self.selection.chunks.check()


def read_in_order(selection: Selection) -> Columns:
    """The events of a selection with their nodes' indices, sorted by time, then node."""
    segments = selection.segments()
    most = _at_most(selection, segments)
    columns = empty_columns(most + 1, np.int32, selection.has_amplitudes)
    size = 0
    starts = dict[int, int]()
    for block, (_, slots, *_) in selection.scan(segments, into=columns):
        starts.setdefault(block, size)
        size += len(slots)
    if len(starts) <= 1:
        return tuple(_first(column, size) for column in columns)
    offsets = np.array([*starts.values(), size])
    times, rows = merge_trains(offsets, columns[0], np.arange(len(starts)))
    others = [np.empty(size, column.dtype) for column in columns[1:]]
    for column, merged in zip(columns[1:], others, strict=True):
        follow_merge(column, rows, offsets.copy(), merged)
    return times, *others


def _at_most(selection: Selection, segments: Ints) -> int:
    """A bound on the selected events. Pages allocated beyond those found are never touched."""
    in_nodes = selection.layout.counts[selection.stored].sum()
    return int(min(in_nodes, _size_of(selection, segments)))


def _size_of(selection: Selection, segments: Ints) -> int:
    bounds = selection.layout.segment_bounds
    return int((bounds[segments + 1] - bounds[segments]).sum())


def _first(array: np.ndarray, size: int) -> np.ndarray:
    """The start of an array, copied if a view would keep a far larger one alive."""
    return array[:size].copy() if size < len(array) // 2 else array[:size]


def _as_index(nodes: Any) -> Any:
    return nodes if isinstance(nodes, slice) else np.asarray(nodes, dtype=np.int64)
