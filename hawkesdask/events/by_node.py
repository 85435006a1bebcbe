"""A scratch copy of the events in which each node's times lie together.

A store keeps a block's events in time order, so a task that wants one node reads its whole block.
From this copy it reads that node alone.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np

from hawkesdask.engine.disk_cache import process_cache
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.select_events import crop_trains, train_checksums

_TIME_BYTES = 8
#: What an event takes of a worker's cache, as fetched and as sorted, with room to spare.
CACHED_BYTES = 24
# Trains are checked and cropped in batches that stay in the second-level cache.
_BATCH_EVENTS = 2**16
# A file's number, and a first byte and a size in it.
_Range = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class TrainFiles:
    """Files of clock times. File k holds the trains from ``bounds[k]`` up to ``bounds[k + 1]``.

    Train r is that of the store's node ``stored[r]``, and is ``offsets[r]`` events from the start
    of the first file.
    """

    folder: str
    stored: Ints
    bounds: Ints
    offsets: Ints
    checksums: Ints
    #: Makes the times of a file again, for a worker that does not see the folder and so keeps
    #: its own.
    sort: Callable[[int, int], Floats] | None = None

    def __dask_tokenize__(self) -> str:
        """No answer depends on where events are read, so checkpoints do not either."""
        return type(self).__name__

    def read(self, stored: Ints, start: float, stop: float) -> tuple[Ints, Floats] | None:
        """The offsets and the times in [start, stop) of some nodes; None if any are not intact."""
        rows = np.searchsorted(self.stored, stored)
        whole = np.concatenate([[0], np.cumsum(self.offsets[rows + 1] - self.offsets[rows])])
        # Pages beyond the events that are kept, and one batch more, are never touched.
        times = np.empty(whole[-1])
        offsets = np.zeros(len(rows) + 1, np.int64)
        bounds, checksums = _batch_bounds(whole), self.checksums[rows]
        for (first, last), ranges in zip(pairwise(bounds), self._ranges(rows, bounds), strict=True):
            lengths = whole[first : last + 1] - whole[first]
            batch = times[offsets[first] :][: lengths[-1]]
            try:
                self._fill(ranges, batch)
            except OSError:
                return None
            if (train_checksums(lengths, batch) != checksums[first:last]).any():
                return None
            offsets[first : last + 1] = offsets[first] + crop_trains(lengths, batch, start, stop)
        return offsets, times[: offsets[-1]]

    def _fill(self, wanted: list[_Range], times: Floats) -> None:
        room = times.data.cast("B")
        for number, ranges in groupby(wanted, key=itemgetter(0)):
            parts = []
            for _, first, size in ranges:
                parts.append((first, room[:size]))
                room = room[size:]
            if not self._fill_from_cache(number, parts):
                with open(file_path(self.folder, number), "rb", buffering=0) as file:
                    for first, part in parts:
                        file.seek(first)
                        file.readinto(part)

    def _fill_from_cache(self, number: int, parts: list[tuple[int, memoryview]]) -> bool:
        if self.sort is None:
            return False
        cache, key = process_cache(), (self.folder, number)
        if key not in cache and self.offsets[-1] * CACHED_BYTES <= cache.limit:
            with cache.claiming([key]):
                if key not in cache:
                    cache.put(key, self.sort(*self.bounds[number : number + 2]).tobytes())
        return cache.read_into(key, parts)

    def _ranges(self, rows: Ints, bounds: list[int]) -> list[list[_Range]]:
        """For each batch of the rows, its runs of neighbouring trains."""
        files = np.searchsorted(self.bounds, rows, side="right") - 1
        breaks = np.union1d(np.flatnonzero(np.diff(rows + files) != 1) + 1, bounds)
        firsts, lasts = breaks[:-1], breaks[1:] - 1
        starts = self.offsets[rows[firsts]]
        sizes = self.offsets[rows[lasts] + 1] - starts
        places = starts - self.offsets[self.bounds[files[firsts]]]
        columns = files[firsts], _TIME_BYTES * places, _TIME_BYTES * sizes
        runs = list(zip(*(column.tolist() for column in columns), strict=True))
        return [runs[first:last] for first, last in pairwise(breaks.searchsorted(bounds).tolist())]


def file_path(folder: str, number: int) -> str:
    """Where a file of trains lies."""
    return os.path.join(folder, f"{number}.times")


def _batch_bounds(offsets: Ints) -> list[int]:
    cuts = np.searchsorted(offsets, np.arange(0, offsets[-1], _BATCH_EVENTS))
    return np.unique([0, *cuts, len(offsets) - 1]).tolist()
