"""Each node's activity as a series of bins, without its drift, the crowded time and the stimuli.

With a the amplitudes in bins and w each bin's weight, the series is x = w·(a − Σwa/Σw), where the
sums run over the bin's stretch. What stimuli and covariates explain of it is then taken out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage, sparse

from hawkesdask.errors import InputError
from hawkesdask.events.clock import SHORTEST_FRAME
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.reading.reader import window_events
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.arrays import Floats, Ints, expand_runs
from hawkesdask.numerics.moments.centring import centred_by_stretch
from hawkesdask.terms.signals import Signals

#: A source acts at the lags from −REACH to REACH bins.
REACH = 4
#: Values in a dense batch of series: 32 MiB.
BATCH = 2**23
# Bins in a stretch. Anything slower is drift.
_STRETCH = 32
# Empty columns part the intervals, so that no lag joins two of them.
_GAP = 2 * REACH
# Frames are joined up to about so many seconds, as quick as an indicator rises, and a finer clock's
# ticks up to so many, a synapse's delay. There are never more bins than this.
_FRAME_BIN = 0.019
_SPIKE_BIN = 0.002
_MOST_BINS = 2**19
_FEWEST_BINS = 100
# The test sees an effect up to about so many bins.
_BINS_PER_LAG = 2
# A bin is crowded once the population's activity is so many standard deviations above its median,
# and by more than a pair could raise it: so many nodes within so many bins.
_CROWDED = 4.0
_FEWEST_IN_CROWD = 3
_CROWD_BINS = 3
# All tasks hold the signals, in 256 MiB at most.
_MOST_SIGNAL_VALUES = 2**26
_BLOCK_NODES = 1024


@dataclass(frozen=True, eq=False)
class Series:
    """Cell c is column ``columns[c]``, and a stretch or a gap begins at each of the `starts`."""

    cells: Cells
    columns: Ints
    starts: Ints
    weights: Floats
    #: (column, signal), orthonormal.
    signals: Floats

    @classmethod
    def of(cls, job: Job, max_lag: float | None, signals: Signals) -> "Series":
        cells = _bins(job.feed, max_lag)
        sizes = np.diff(cells.firsts)
        homes, places = expand_runs(0 * sizes, sizes)
        columns = np.arange(cells.size) + _GAP * homes
        weights = np.zeros(columns[-1] + 1, np.float32)
        # A bin cut short by its interval's end would be a dip that all nodes share.
        weights[columns] = places + 1 <= np.diff(cells.intervals)[homes, 0] / cells.width + 1e-9
        if weights.sum() < _FEWEST_BINS:
            raise InputError(
                f"The recording is too short: it has {weights.sum():,.0f} whole bins of "
                f"{cells.width * job.feed.clock.unit:.3g} s, and the test needs {_FEWEST_BINS}."
            )
        starts = columns[places % _STRETCH == 0]
        series = cls(cells, columns, starts, weights, np.empty((len(weights), 0), np.float32))
        active = job.sum("population", count_population, series, node_blocks(job))["active"]
        series = replace(series, weights=weights * _calmness(active, weights > 0))
        return series._given(signals) if signals else series

    @property
    def size(self) -> int:
        return len(self.weights)

    def _given(self, signals: Signals) -> "Series":
        if self.size * signals.size > _MOST_SIGNAL_VALUES:
            raise InputError(
                f"{signals.size:,} steps of stimuli and covariates in {self.size:,} bins are too "
                "many. Give fewer kinds of stimulus, a longer max_lag or a part of the time."
            )
        values = np.zeros((signals.size, self.size), np.float32)
        values[:, self.columns] = signals.at(self.cells.starts + (self.cells.width - 1e-6) / 2).T
        values = self.centred(values / np.abs(values).max(axis=1, keepdims=True).clip(1e-30))
        return replace(self, signals=linalg.orth(values.T, rcond=1e-4))

    def amplitudes(self, feed: Feed, nodes: Ints) -> sparse.csr_array:
        """a, by (node, column)."""
        trains = feed.trains(nodes)
        entries = trains.sizes.astype(np.float32), self.columns[self.cells.of(trains.times)]
        return sparse.csr_array((*entries, trains.offsets), shape=(len(nodes), self.size))

    def centred(self, rows: Floats) -> Floats:
        """x from dense rows of a."""
        rows = self._without_drift(rows)
        return rows - rows @ self.signals @ self.signals.T if self.signals.size else rows

    def products(self, amplitudes: sparse.csr_array, courses: Floats) -> Floats:
        """(node, course): Σ_t x·course, without forming x. `courses` are rows."""
        if self.signals.size:
            courses = courses - courses @ self.signals @ self.signals.T
        return amplitudes @ np.ascontiguousarray(self._without_drift(courses).T)

    def _without_drift(self, rows: Floats) -> Floats:
        return centred_by_stretch(np.ascontiguousarray(rows, np.float32), self.weights, self.starts)

    def crowded(self, feed: Feed) -> Floats:
        """(stretch, 2): the seconds that count for under a half."""
        weights = self.weights[self.columns]
        ends = np.flatnonzero(np.diff((weights > 0) & (weights < 0.5), prepend=0, append=0))
        starts = self.cells.starts
        units = np.column_stack([starts[ends[::2]], starts[ends[1::2] - 1] + self.cells.width])
        return feed.clock.to_seconds(units - feed.clock.sampled / 2)


def node_blocks(job: Job, most: int = _BLOCK_NODES) -> list[Ints]:
    """Consecutive nodes whose events a task can hold."""
    counts = job.feed.counts
    fewest = max(counts.sum() // window_events(1, job.memory) + 1, 2)
    blocks = job.target_blocks(counts + 1, max_targets=most, min_blocks=fewest)
    return [np.array(block) for block in blocks]


def _bins(feed: Feed, max_lag: float | None) -> Cells:
    seconds = _FRAME_BIN if feed.clock.resolution >= SHORTEST_FRAME else _SPIKE_BIN
    seconds = seconds if max_lag is None else max_lag / _BINS_PER_LAG
    return Cells.over(feed, max(seconds / feed.clock.unit, feed.exposure / _MOST_BINS))


def count_population(feed: Feed, series: Series, nodes: Ints) -> Block:
    """How many nodes are active in each column. A small amplitude counts in part."""
    shares = series.amplitudes(feed, nodes)
    shares.sum_duplicates()
    shares.data /= np.repeat(feed.dispersions[nodes], np.diff(shares.indptr))
    return {"active": np.bincount(shares.indices, np.minimum(shares.data, 1), series.size)}


def _calmness(active: Floats, is_observed: np.ndarray) -> Floats:
    """1 up to the bar of a crowd, and then the inverse square of the excess over the median.

    A crowd gathers and fades in some order, so the bins within reach of it count as it does.
    """
    active = ndimage.uniform_filter1d(active, _CROWD_BINS)
    low, median, high = np.quantile(active[is_observed], [0.16, 0.5, 0.84])
    bar = max(_CROWDED * (high - low) / 2, _FEWEST_IN_CROWD / _CROWD_BINS)
    excess = ndimage.maximum_filter1d(active - median, 2 * REACH + 1)
    return (np.maximum(excess / bar, 1) ** -2).astype(np.float32)
