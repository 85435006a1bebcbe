"""Reading the observed time window by window, within a task's memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from hawkesdask.events.feed import Feed, Trains
from hawkesdask.events.windows import Window
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.merge import merge_trains

# A task holds an event about this many bytes' worth: as read, sorted, and merged.
BYTES_PER_EVENT = 40
# Longer windows are no faster, so memory stops growing with the recording's length here.
_ENOUGH_EVENTS = 2_500_000
_ENOUGH_EVENTS_PER_NODE = 1_500


def window_events(n_nodes: int, memory: int) -> int:
    """The most events of `n_nodes` nodes to hold at once, in half of the memory."""
    enough = max(_ENOUGH_EVENTS, _ENOUGH_EVENTS_PER_NODE * n_nodes)
    return max(min(enough, memory // (2 * BYTES_PER_EVENT)), 256)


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


def merged(trains: Trains, row_sets: Iterable[Ints]) -> Iterator[tuple[Floats, Ints]]:
    """The stream of each set of rows. One that repeats the set before it is not merged again."""
    last = None
    for rows in row_sets:
        if last is None or not np.array_equal(rows, last):
            last, stream = rows, merge_trains(*trains, rows)
        yield stream


class Reader:
    """The trains of some nodes, which can be gone through again and again.

    `reach` is the history to read before a window and `lead` the time after it, in clock units.
    """

    def __init__(
        self, feed: Feed, nodes: Ints, memory: int, reach: float, lead: float = 0.0, folds: int = 1
    ) -> None:
        self.feed, self.nodes, self._lead = feed, nodes, lead
        most = window_events(len(nodes), memory)
        self.windows = feed.windows(nodes, reach=reach, max_events=most, folds=folds)
        self._only: Trains | None = None

    def rows(self, positions: Ints) -> Ints:
        """Which trains belong to these nodes."""
        return np.searchsorted(self.nodes, positions)

    def pieces(self) -> Iterator[tuple[Trains, Floats]]:
        """Each window's trains and pieces."""
        return ((trains, window.pieces) for window, trains in self)

    def __iter__(self) -> Iterator[tuple[Window, Trains]]:
        for window in self.windows:
            if self._only is not None:
                yield window, self._only
                return
            trains = self.feed.trains(self.nodes, window.start, window.stop + self._lead)
            if len(self.windows) == 1:
                self._only = trains
            yield window, trains
            del trains  # before the next window is read
