"""Reading the observed time window by window, within a task's memory."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hawkesdask.events.feed import Feed, Trains
from hawkesdask.events.windows import Window
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.merge import merge_trains

T = TypeVar("T")

# A task holds an event about this many bytes' worth: as read, sorted, and merged.
BYTES_PER_EVENT = 40
# Longer windows are no faster, so memory stops growing with the recording's length here.
_ENOUGH_EVENTS = 2_500_000
# Each window pays a fixed cost for every node, so many nodes get longer ones.
_ENOUGH_EVENTS_PER_NODE = 1_500
# However small the budget, a window must be worth the reading of a chunk.
_FEWEST_EVENTS = 256


def window_events(n_nodes: int, memory: int) -> int:
    """The most events of `n_nodes` nodes to hold at once, in half of the memory."""
    enough = max(_ENOUGH_EVENTS, _ENOUGH_EVENTS_PER_NODE * n_nodes)
    return max(min(enough, memory // (2 * BYTES_PER_EVENT)), _FEWEST_EVENTS)


def closings(feed: Feed, window: Window) -> Floats:
    """The end of the observation interval in which each piece of the window lies."""
    intervals = feed.intervals
    return intervals[np.searchsorted(intervals[:, 0], window.pieces[:, 0], side="right") - 1, 1]


def without_folds(pieces: Floats) -> Floats:
    """A window's pieces, joined where only a change of fold parts them."""
    firsts = np.flatnonzero(np.diff(pieces[:, 0], prepend=-np.inf))
    joined = pieces[firsts]
    joined[:, 2] = np.maximum.reduceat(pieces[:, 2], firsts)
    return joined


class Merger:
    """Merges trains into a stream, unless it has just merged the same ones."""

    def __init__(self) -> None:
        self._offsets: Ints | None = None
        self._rows = b""

    def stream(self, trains: Trains, rows: Ints) -> tuple[Floats, Ints]:
        """The times of these rows in order, and for each the index of its row."""
        if trains.offsets is not self._offsets or rows.tobytes() != self._rows:
            self._stream = merge_trains(*trains, rows)
            self._offsets = trains.offsets
            self._rows = rows.tobytes()
        return self._stream


class Reader:
    """The events of some sorted nodes, window by window, which can be gone through again and again.

    `reach` is the history to read before a window and `lead` the time after it, in clock units. A
    window has at most `most` events, by default as many as the memory allows.
    """

    def __init__(
        self,
        feed: Feed,
        nodes: Ints,
        memory: int,
        reach: float,
        lead: float = 0.0,
        folds: int = 1,
        most: int | None = None,
    ) -> None:
        self.feed, self.nodes = feed, nodes
        self.memory, self._reach, self._lead, self._folds = memory, reach, lead, folds
        self._most = most or window_events(len(nodes), memory)
        self._held: dict[Hashable, Any] = {}

    @cached_property
    def windows(self) -> list[Window]:
        return self.feed.windows(
            self.nodes, reach=self._reach, max_events=self._most, folds=self._folds
        )

    def of(self, nodes: Ints, most: int | None = None) -> "Reader":
        """A reader of other nodes, which need not read again what this one holds."""
        other = Reader(self.feed, nodes, self.memory, self._reach, self._lead, self._folds, most)
        other._held = self._held
        return other

    def read(self, form: Callable[..., T], parts: Sequence[Ints], *span: float) -> list[T]:
        """``form(feed, nodes, *span)`` for each set of nodes. They are held until the next call."""
        keys = [(form, nodes.tobytes(), span) for nodes in parts]
        for stale in self._held.keys() - set(keys):
            del self._held[stale]
        for key, nodes in zip(keys, parts, strict=True):
            if key not in self._held:
                self._held[key] = form(self.feed, nodes, *span)
        return [self._held[key] for key in keys]

    def rows(self, positions: Ints) -> Ints:
        """Which trains belong to these nodes."""
        return self.nodes.searchsorted(positions)

    def train(self, node: int) -> Trains:
        """All the events of one of the nodes."""
        if len(self.windows) > 1:
            return self.feed.trains([node])
        trains = next(iter(self))[1]
        return trains.pieces([slice(*trains.offsets[self.nodes.searchsorted(node) :][:2])])

    def __iter__(self) -> Iterator[tuple[Window, Trains]]:
        form = type(self.feed).trains
        for window in self.windows:
            yield window, self.read(form, [self.nodes], window.start, window.stop + self._lead)[0]
        if len(self.windows) > 1:
            self._held.clear()
