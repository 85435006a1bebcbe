"""Signs, in the order and the range of a source's times, that they do not mean what they seem."""

from collections.abc import Iterator

import numpy as np

from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Floats, Ints

#: The first so many nodes stand for all: a clock that restarts does so for every node.
_WATCHED_NODES = 64
#: Their events are thinned to about this many, which bounds memory.
_MOST_KEPT = 2**17
#: They are kept or dropped this many in a row, a power of two, so that brief trials still show.
_IN_A_ROW = 128
#: Fewer events out of place than this could be chance, in a tiny shuffled table.
_FEWEST_OVERLAID = 8
#: A few events may truly lie at zero. This many, and more than there are nodes, are filling.
_FEWEST_ZEROS = 10
#: Fewer even steps could be so by design.
_FEWEST_FRAMES = 200
#: A count within this share of the limit of its type has probably passed it.
_NEAR_LIMIT = 0.98


class TimeDoubts:
    """Watches the events in the order in which the source lists them."""

    def __init__(self) -> None:
        self._kept: list[tuple[np.ndarray, ...]] = []
        self._first: Floats | None = None
        self._n_seen = 0
        self._stride = 1
        self._zeros = 0
        self._lowest_count = 0.0
        self._highest_count = 0.0

    def watch(self, seconds: Floats, codes: Ints) -> None:
        if self._first is None and len(seconds) >= _FEWEST_FRAMES:
            self._first = np.array(seconds[:_MOST_KEPT])
        self._zeros += len(seconds) - int(np.count_nonzero(seconds))
        watched = np.flatnonzero(codes < _WATCHED_NODES)
        first = self._n_seen
        self._n_seen = self._n_seen + len(watched)
        while self._n_seen > _MOST_KEPT * self._stride:
            self._stride *= 2
            self._kept = [self._thinned(*part) for part in self._kept]
        places, watched = self._thinned(np.arange(first, self._n_seen), watched)
        if len(watched):
            self._kept.append((places, seconds[watched], codes[watched]))

    def _thinned(self, places: Ints, *columns: np.ndarray) -> tuple[np.ndarray, ...]:
        """The events of every `stride`-th row of them, by their places among those watched."""
        kept = places & ((self._stride - 1) * _IN_A_ROW) == 0
        return places[kept], *(column[kept] for column in columns)

    def watch_counts(self, counts: Floats) -> None:
        """Take times as they are stored, where they may be counts of samples."""
        self._lowest_count = np.fmin.reduce(counts, initial=self._lowest_count)
        self._highest_count = np.fmax.reduce(counts, initial=self._highest_count)

    def notes(self, n_nodes: int) -> Iterator[str]:
        if self._overflowed():
            yield (
                "The times reach the limit of a 32-bit integer, so the count of samples seems to "
                "have overflowed, and the later events are misplaced. Save the times as int64 "
                "(add 2**32 to those that wrapped around), or pass intervals= to keep the part "
                "before the limit."
            )
        elif self._kept and are_overlaid(*self._joined()):
            yield (
                "The times start again part of the way through, as when trials or recordings that "
                "each count from zero are listed together, or a counter of samples overflows. "
                "Those parts are now superimposed, which hides edges and makes false ones. Read "
                "each part alone and join them with concat, or add each part's start to its times."
            )
        if self._first is not None and are_frames(self._first, _FEWEST_FRAMES):
            yield (
                "Every step of an even clock has as many events as the next, as if the source "
                "lists every frame, active or not. If so, it is a raster and these are no events: "
                "keep only the active rows, or give the column of activity as amplitude=."
            )
        if self._zeros >= max(_FEWEST_ZEROS, n_nodes + 1):
            yield (
                f"{counted(self._zeros, 'event')} are at time 0 exactly. If these zeros are "
                "padding, remove them, or pass intervals= that begin after 0."
            )

    def _joined(self) -> tuple[Floats, Ints]:
        _, seconds, codes = zip(*self._kept, strict=True)
        return np.concatenate(seconds), np.concatenate(codes)

    def _overflowed(self) -> bool:
        low, high = self._lowest_count, self._highest_count
        wrapped = -(2**31) <= low < -_NEAR_LIMIT * 2**31 and _NEAR_LIMIT * 2**31 < high < 2**31
        # MATLAB's integers stop at their limit instead of wrapping around.
        return bool(wrapped or high in (2**31 - 1, 2**32 - 1))


def are_frames(times: Floats, fewest: int = 1) -> bool:
    """Whether at least so many even steps each have as many rows. The last may be cut short."""
    frames, counts = np.unique(times, return_counts=True)
    if len(frames) < fewest or np.ptp(counts[: max(len(counts) - 1, 1)]) > 1:
        return False
    return len(frames) == 1 or bool(np.ptp(steps := np.diff(frames)) < np.median(steps) / 2)


def are_overlaid(seconds: Floats, codes: Ints) -> bool:
    """Whether most nodes run through the same stretch of time more than once.

    A fall is a step back in time from one listed event to the next, of the whole list or of each
    node, whichever has fewer. A swap is a pair of a node's neighbours in time that are listed the
    other way round. Sorted lists have no swaps. Shuffled or reversed lists, and parts listed out
    of order, have about one swap to a fall. A restart is one fall with many swaps.
    """
    by_node = np.argsort(codes, kind="stable")
    same_node = np.diff(codes[by_node]) == 0
    own_falls = np.count_nonzero(same_node & (np.diff(seconds[by_node]) < 0))
    if own_falls == 0:
        return False
    falls = int(min(own_falls, np.count_nonzero(np.diff(seconds) < 0)))
    by_time = np.lexsort((seconds, codes))
    swapped = codes[by_time][1:][same_node & (np.diff(by_time) < 0)]
    most_nodes = 2 * len(np.unique(swapped)) > np.count_nonzero(np.bincount(codes) > 1)
    return bool(most_nodes and len(swapped) >= max(_FEWEST_OVERLAID, 2 * falls))
