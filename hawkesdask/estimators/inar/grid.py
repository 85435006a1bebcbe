"""The bins of a fit, and the events read as bin numbers, a bounded stretch at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkesdask.events.feed import Feed, Trains
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.bin_counts import bin_trains

# A ratio of lengths this close to a whole number is that number: 6 / 0.2 makes 30 lags.
_SLACK = 1e-9
# A time, its bin, its place in a merged stream with the sort's scratch, and its cell.
_BYTES_PER_EVENT = 96


def lags_to_cover(support: float, width: float) -> int:
    """The number of lags, ⌈support / width⌉."""
    return max(1, math.ceil(support / width * (1 - _SLACK)))


@dataclass(frozen=True)
class Bins:
    """Whole bins of `width` clock units, closed on the right, laid from each interval's opening.

    Interval m opens at ``origins[m]`` and has the bins from ``firsts[m]`` to before
    ``firsts[m + 1]``. Its first `n_lags` bins are history only, and each other one is a row of
    the regression. An interval too short for a row is left out.
    """

    width: float
    n_lags: int
    origins: Floats
    firsts: Ints

    @classmethod
    def over(cls, intervals: Floats, sampled: bool, width: float, n_lags: int) -> "Bins":
        """Lay bins over half-open intervals in clock units."""
        lengths = intervals[:, 1] - intervals[:, 0]
        whole = (lengths - 1) // width if sampled else np.floor(lengths / width + _SLACK)
        useful = whole > n_lags
        firsts = np.concatenate([[0], np.cumsum(whole[useful].astype(np.int64))])
        return cls(float(width), n_lags, np.array(intervals[useful, 0], np.float64), firsts)

    @property
    def n_rows(self) -> int:
        return int(self.firsts[-1]) - self.n_lags * len(self.origins)

    def pieces(self, low: int, high: int) -> Ints:
        """The runs [first, stop) of rows among the bins from `low` to before `high`."""
        runs = np.column_stack([self.firsts[:-1] + self.n_lags, self.firsts[1:]]).clip(low, high)
        return runs[runs[:, 0] < runs[:, 1]]

    def binned(self, trains: Trains, low: int, high: int) -> Trains:
        """The events in the bins from `low` to before `high`, with their bins for times."""
        return Trains(
            *bin_trains(
                *trains, trains.amplitudes, self.origins, self.firsts, self.width, low, high
            )
        )

    def time_of(self, number: int) -> float:
        """When a bin opens."""
        interval = int(np.searchsorted(self.firsts[1:-1], number, side="right"))
        return float(self.origins[interval] + (number - self.firsts[interval]) * self.width)

    def bins_before(self, times: Floats) -> Ints:
        """How many whole bins lie before each time."""
        interval = np.searchsorted(self.origins[1:], times, side="right")
        within = ((times - self.origins[interval]) // self.width).astype(np.int64)
        return self.firsts[interval] + within.clip(0, np.diff(self.firsts)[interval])


class BinnedStretch(NamedTuple):
    """Some runs of rows, and the events in them or in their history, with bins for times."""

    pieces: Ints
    trains: Trains


class TrainsInBins:
    """The events of `nodes` on a grid. It can be walked twice, and reads once if all of it fits."""

    def __init__(self, feed: Feed, grid: Bins, nodes: Ints, memory: int) -> None:
        self.grid = grid
        self.nodes = nodes
        self._feed = feed
        windows = feed.windows(
            nodes,
            reach=(grid.n_lags + 2) * grid.width,
            max_events=max(memory // _BYTES_PER_EVENT, 1),
        )
        cuts = grid.bins_before(np.array([window.pieces[0, 1] for window in windows]))
        self._cuts = np.unique(np.concatenate([[0], cuts, grid.firsts[-1:]])).tolist()
        self._whole = self._read(*self._cuts) if len(self._cuts) == 2 else None

    def __iter__(self) -> Iterator[BinnedStretch]:
        for low, high in pairwise(self._cuts):
            yield self._whole or self._read(low, high)

    def _read(self, low: int, high: int) -> BinnedStretch:
        grid = self.grid
        oldest = low - self.grid.n_lags
        start, stop = grid.time_of(oldest) - grid.width, grid.time_of(high - 1) + 2 * grid.width
        trains = self._feed.trains(self.nodes, start, stop)
        return BinnedStretch(grid.pieces(low, high), grid.binned(trains, oldest, high))
