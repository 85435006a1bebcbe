"""Plain correlograms and rates, counted from the events for a result that does not hold them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.events.feed import Feed
from hawkesdask.events.nodes import positions_of
from hawkesdask.model.kernels import Kernel
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.pair_counts import add_lag_counts

# Bins on each side of zero: enough to show a shape, and few enough to fill.
_BINS_EACH_SIDE = 40
# A sampled clock shows at least this many of its steps on each side, whatever the kernel.
_FEWEST_STEPS = 10
# A node's own rhythm and bursts are slower than a synapse, so its lags reach this much further.
_OWN_REACH = 2
_PERIODS = 60
# The trains held at once take 8 bytes an event, so about 160 MB.
_MOST_EVENTS_HELD = 20_000_000


class LagCounts(NamedTuple):
    """The pairs of events in each bin, and the time after source events that it covers."""

    counts: Floats
    exposure: Floats


def check_events(events: Events) -> None:
    """Refuse anything but Events."""
    if not isinstance(events, Events):
        raise InputError(f"events must be Events, as hd.read gives, not {type(events).__name__}.")


def events_of(result: xr.Dataset, events: Events) -> Events:
    """The events on the result's nodes, which for a flow are the groups."""
    check_events(events)
    column = result.attrs.get("between", "")
    return events.groupby(column).pool() if column in events.nodes.columns else events


def count_lags(feed: Feed, earlier: Floats, later: Floats, bounds: Floats) -> LagCounts:
    """Count later − earlier in the even bins (a, b], within intervals, all in clock units.

    If both are one array, an event does not pair with itself.
    """
    spans = feed.intervals
    step = (bounds[-1] - bounds[0]) / (len(bounds) - 1)
    within = [np.searchsorted(spans[:, 0], times, side="right") - 1 for times in (earlier, later)]
    # Moving the intervals apart leaves no pair across a gap.
    apart = 2 * np.abs(bounds).max() + step
    counts = np.zeros((1, 1, len(bounds) - 1))
    add_lag_counts(
        later + apart * within[1],
        np.zeros(len(later), np.int32),
        earlier + apart * within[0],
        np.zeros(len(earlier), np.int32),
        float(bounds[0]),
        float(step),
        counts,
    )
    if earlier is later and bounds[0] < 0 <= bounds[-1]:
        counts[0, 0, np.searchsorted(bounds, 0) - 1] -= len(earlier)
    # The source events for which the middle of each bin is still inside their interval.
    middles = bounds[1:] - (step - feed.clock.sampled) / 2
    room_before, room_after = np.sort(spans[within[0]] - earlier[:, None], axis=0).T
    started = np.searchsorted(room_before, middles, "right")
    ended = np.searchsorted(room_after, middles, "right")
    return LagCounts(counts[0, 0], (started - ended) * step)


class Recount:
    """The curves of some pairs and nodes, at lags up to about `max_lag` seconds."""

    def __init__(self, events: Events, labels: pd.Index, max_lag: float) -> None:
        check_events(events)
        positions_of(events.nodes.index, labels)  # names any node that the events lack
        self._places = events.nodes.index.get_indexer(labels)
        self._feed = events.feed()
        clock = self._feed.clock
        self._step = max_lag / _BINS_EACH_SIDE / clock.unit
        half = _BINS_EACH_SIDE
        if clock.sampled:
            # An odd number of the clock's steps lies evenly about a bin's middle.
            self._step = 2 * np.round(self._step / 2 - 0.5).clip(0) + 1
            half = max(_FEWEST_STEPS, int(np.ceil(max_lag / clock.unit / self._step)))
        self.bins = np.arange(-half, half + 1)
        self.bin_width = self._step * clock.unit
        ends = np.arange(1, _OWN_REACH * half + 1) * self._step
        self.own_lags = (ends - (self._step - clock.sampled) / 2) * clock.unit
        self._period_bounds = self._even_periods()
        elapsed = self._period_bounds[:-1] - self._period_bounds[0]
        self.periods = events.intervals[0, 0] + elapsed * clock.unit

    def _even_periods(self) -> Floats:
        spans = self._feed.intervals
        bounds = np.linspace(spans[0, 0], spans[-1, 1], _PERIODS + 1)
        return np.unique(np.round(bounds)) if self._feed.clock.sampled else bounds

    def masses(self, kernel: Kernel) -> Floats:
        """The mass of each component of a kernel in each bin, as (bins, components)."""
        lags = self.bins * self.bin_width
        if self._feed.clock.sampled and self._step == 1:
            # The model sees a kernel only at the clock's steps, and never at lag zero.
            return kernel.density(lags.clip(0)) * self.bin_width * (lags > 0)[:, None]
        bounds = np.r_[lags, lags[-1] + self.bin_width] - self.bin_width / 2
        return np.diff(kernel.mass(bounds.clip(0)), axis=0)

    def correlograms(self, sources: Ints, targets: Ints) -> tuple[Floats, Floats, Floats]:
        """By pair and bin: the counts, those of unrelated steady nodes, and the source events."""
        feed = self._feed
        counts, steady, n_causes = np.zeros((3, len(sources), len(self.bins)))
        bounds = (np.r_[self.bins, self.bins[-1] + 1] - 0.5) * self._step
        bounds -= feed.clock.sampled / 2  # whole numbers are binned exactly
        for row, (earlier, later) in enumerate(self._trains(np.column_stack([sources, targets]))):
            counts[row], exposure = count_lags(feed, earlier, later, bounds)
            steady[row] = exposure * len(later) / feed.exposure
            n_causes[row] = exposure / self._step
        return counts, steady, n_causes

    def node_curves(self, nodes: Ints) -> tuple[Floats, Floats]:
        """By node, in Hz: its rate at `own_lags` after its own events, and in the `periods`."""
        feed = self._feed
        own = np.zeros((len(nodes), len(self.own_lags)))
        course = np.zeros((len(nodes), len(self.periods)))
        bounds = np.arange(len(self.own_lags) + 1) * self._step
        lengths = np.diff(feed.intervals).ravel()
        observed_before = np.c_[np.cumsum(lengths) - lengths, np.cumsum(lengths)].ravel()
        observed = np.diff(np.interp(self._period_bounds, feed.intervals.ravel(), observed_before))
        for row, (times,) in enumerate(self._trains(nodes[:, None])):
            own[row] = self._in_hertz(*count_lags(feed, times, times, bounds))
            course[row] = self._in_hertz(np.histogram(times, self._period_bounds)[0], observed)
        return own, course

    def _in_hertz(self, counts: np.ndarray, exposure: Floats) -> Floats:
        return counts / np.where(exposure > 0, exposure * self._feed.clock.unit, np.nan)

    def _trains(self, groups: Ints) -> Iterator[list[Floats]]:
        """The trains of each row of nodes, read in batches that fit in memory."""
        places = self._places[groups]
        batches = np.cumsum(self._feed.counts[places].sum(axis=1)) // _MOST_EVENTS_HELD
        for batch in np.unique(batches):
            wanted = np.unique(places[batches == batch])
            offsets, times = self._feed.trains(wanted)
            trains = dict(zip(wanted, np.split(times, offsets[1:-1]), strict=True))
            for group in places[batches == batch]:
                yield [trains[place] for place in group]
