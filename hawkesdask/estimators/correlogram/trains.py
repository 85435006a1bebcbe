"""The events of a tile, window by window, laid out so that no lag spans a gap."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.jobs.reading.reader import Reader, window_events
from hawkesdask.jobs.reading.split import time_at
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.correlogram.lags import places_in_trains

#: Rates are followed over this many equal periods: enough to see a unit come and go, and few
#: enough that a slow one has events in each.
PERIODS = 32


def period_edges(feed: Feed) -> Floats:
    """The clock times that cut the observed time into equal periods."""
    inner = time_at(feed.intervals, np.arange(PERIODS) / PERIODS, whole=False)
    return np.append(inner, feed.intervals[-1, 1])


class SpacedTrains:
    """Some nodes' events from `start` to `stop`, and those within `reach` of that.

    Each observation interval is moved `reach` further from the one before it. `begins` and `ends`
    mark each train's events of the stretch itself.
    """

    def __init__(self, feed: Feed, nodes: Ints, start: float, stop: float, reach: float) -> None:
        self.offsets, times = feed.trains(nodes, start - reach, stop + reach)
        self._feed, self._reach = feed, np.ceil(reach) if feed.clock.sampled else reach
        self._bounds = start, stop
        self.times = self._spaced(times)
        self.span = self._spaced(np.array([start - reach, stop + reach]))
        self.begins, self.ends = self.places(np.array(self._bounds)).T.copy()

    def places(self, marks: Floats) -> Ints:
        """(train, mark): the first event of the stretch itself at or after each clock time."""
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


def spans(
    reader: Reader, rows: Ints, columns: Ints, part: tuple[float, float] = (-np.inf, np.inf)
) -> list[tuple[float, float]]:
    """The stretches of a part of the time in which both sides of a tile fit in memory."""
    nodes = np.union1d(rows, columns)
    windows = reader.of(nodes, window_events(2 * len(nodes), reader.memory)).windows
    ends = np.clip([(window.pieces[0, 1], window.stop) for window in windows], *part)
    return [(start, stop) for start, stop in ends.tolist() if stop > start]


def spaced_trains(
    reader: Reader,
    rows: Ints,
    columns: Ints,
    reach: float,
    part: tuple[float, float] = (-np.inf, np.inf),
) -> Iterator[list[SpacedTrains]]:
    """Both sides of a tile, stretch by stretch."""
    for span in spans(reader, rows, columns, part):
        yield reader.read(SpacedTrains, [rows, columns], *span, reach)
