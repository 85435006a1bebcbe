"""The events of a tile, window by window, laid out so that no lag spans a gap."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.correlogram.lags import places_in_trains
from hawkesdask.targets.reading import window_events
from hawkesdask.targets.split import time_at

#: Rates are followed over this many equal periods: enough to see a unit come and go, and few
#: enough that a slow one has events in each.
PERIODS = 32


def period_edges(feed: Feed) -> Floats:
    """The clock times that cut the observed time into equal periods."""
    inner = time_at(feed.intervals, np.arange(PERIODS) / PERIODS, whole=False)
    return np.append(inner, feed.intervals[-1, 1])


class Passage:
    """Some nodes' events from `start` to `stop`, and those within `reach` of that.

    Each observation interval is moved `reach` further from the one before it. `begins` and `ends`
    mark each train's events of the passage itself.
    """

    def __init__(self, feed: Feed, nodes: Ints, start: float, stop: float, reach: float) -> None:
        self.offsets, times = feed.trains(nodes, start - reach, stop + reach)
        self._feed, self._reach = feed, np.ceil(reach) if feed.clock.sampled else reach
        self._bounds = start, stop
        self.times = self._spaced(times)
        self.span = self._spaced(np.array([start - reach, stop + reach]))
        self.begins, self.ends = self.places(np.array(self._bounds)).T.copy()

    def places(self, marks: Floats) -> Ints:
        """(train, mark): the first event of the passage itself at or after each clock time."""
        marks = self._spaced(np.clip(marks, *self._bounds))
        return places_in_trains(self.offsets, self.times, marks)

    def _spaced(self, times: Floats) -> Floats:
        openings = self._feed.intervals[1:, 0]
        if not len(openings):
            return times
        return times + self._reach * np.searchsorted(openings, times, side="right")

    @cached_property
    def prepared(self) -> dict[Any, Any]:
        """What its users have derived from it, which lasts as long as it does."""
        return {}


class PassageReader:
    """Reads the rows and the columns of tiles, and a block only once if all its time fits."""

    def __init__(
        self, feed: Feed, reach: float, memory: int, part: tuple[float, float] = (-np.inf, np.inf)
    ) -> None:
        self.feed, self._reach, self._memory, self._part = feed, reach, memory, part
        self._held: dict[bytes, Passage] = {}

    def spans(self, rows: Ints, columns: Ints) -> list[tuple[float, float]]:
        nodes = np.union1d(rows, columns)
        most = window_events(2 * len(nodes), self._memory)
        windows = self.feed.windows(nodes, reach=0, max_events=most)
        spans = np.clip([(window.pieces[0, 1], window.stop) for window in windows], *self._part)
        return [(start, stop) for start, stop in spans.tolist() if stop > start]

    def read(self, rows: Ints, columns: Ints) -> Iterator[tuple[Passage, Passage]]:
        for span in self.spans(rows, columns):
            keys = [np.append(nodes, span).tobytes() for nodes in (rows, columns)]
            self._held = {key: self._held[key] for key in keys if key in self._held}
            for key, nodes in zip(keys, (rows, columns), strict=True):
                if key not in self._held:
                    self._held[key] = Passage(self.feed, nodes, *span, self._reach)
            yield self._held[keys[0]], self._held[keys[1]]
