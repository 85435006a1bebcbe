"""The observed time in cells of one width, and the events that each cell holds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hawkesdask.events.feed import Feed
from hawkesdask.events.windows import Window
from hawkesdask.numerics.arrays import Floats, Ints, expand_runs


class Cells(NamedTuple):
    """Cells of `width` clock units begin afresh in each interval, whose last may be shorter.

    They are numbered through all intervals. `firsts` has each interval's first, and their number.
    """

    intervals: Floats
    width: float
    firsts: Ints

    @classmethod
    def over(cls, feed: Feed, width: float) -> "Cells":
        """On a sampled clock the width is raised to a whole number of ticks."""
        width = float(np.ceil(width - 1e-6).clip(1) if feed.clock.sampled else width)
        sizes = np.ceil(np.diff(feed.intervals)[:, 0] / width - 1e-9).clip(1)
        return cls(feed.intervals, width, np.append(0, sizes.cumsum()).astype(np.int64))

    @property
    def size(self) -> int:
        return int(self.firsts[-1])

    @property
    def starts(self) -> Floats:
        homes, places = expand_runs(0 * self.firsts[1:], np.diff(self.firsts))
        return self.intervals[homes, 0] + places * self.width

    def of(self, times: Floats) -> Ints:
        """The cell of each observed time."""
        homes = np.searchsorted(self.intervals[1:, 0], times, side="right")
        places = ((times - self.intervals[homes, 0]) / self.width).astype(np.int64)
        return np.minimum(self.firsts[homes] + places, self.firsts[homes + 1] - 1)

    def counts(self, feed: Feed, window: Window) -> tuple[int, sparse.csr_array]:
        """A window's first cell, and its events or amplitudes by (node, cell from that one on)."""
        offsets, times = trains = feed.trains(slice(None), window.pieces[0, 1], window.stop)
        first, last = self.of(np.array([window.pieces[0, 1], np.nextafter(window.stop, -np.inf)]))
        entries = trains.sizes.astype(np.float32), self.of(times) - first, offsets
        return int(first), sparse.csr_array(entries, shape=(feed.n_nodes, last - first + 1))
