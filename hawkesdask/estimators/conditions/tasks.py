"""The task that counts and judges the edges into a block of targets."""

from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.conditions.statistic import judge, variances
from hawkesdask.estimators.conditions.weights import ConditionCounts, Measured, measure
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.jobs.collector import with_interval
from hawkesdask.jobs.reading.reader import window_events
from hawkesdask.jobs.reading.trains import shared_trains
from hawkesdask.jobs.running.job import Block
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.correlogram.by_group import add_lags_by_group

# All conditions together are cut into about so many shares, and each into at least so many. The
# shares take turns, for so many correlogram lengths each.
_ALL_SHARES = 128
_FEWEST_SHARES = 4
_TURN = 8


class EdgeShapes(NamedTuple):
    """Edges by target, with bins of `steps` clock units. `known` is by (edge, column, bin)."""

    sources: Ints
    targets: Ints
    steps: Floats
    shapes: Floats
    known: Floats

    def take(self, rows: slice | Ints) -> "EdgeShapes":
        return EdgeShapes._make([each[rows] for each in self])


class Timetable(NamedTuple):
    """The rows of a schedule, in clock units."""

    spans: Floats
    codes: Ints
    #: Each row's next of the same condition, in a ring; and by condition, how many are used.
    successors: Ints
    n_partners: Ints
    places: Floats | None
    level: float
    memory: int


def weigh_edges(feed: Feed, timetable: Timetable, edges: EdgeShapes) -> Block:
    """The result's rows."""
    n_bins, nodes = edges.shapes.shape[1], np.unique(edges.targets)
    rows = {t: range(*edges.targets.searchsorted([t, t + 1])) for t in nodes.tolist()}
    needed = {target: edges.sources[own] for target, own in rows.items()}
    found = np.empty((len(Measured._fields), len(edges.sources), len(timetable.n_partners)))
    for run, held in shared_trains(feed, needed, window_events(1, timetable.memory)):
        for row in (row for target in run for row in rows[target]):
            pair = np.array([edges.sources[row], edges.targets[row]])
            source, target = (held.pick(end) if held else feed.trains(end) for end in pair[:, None])
            counted = _count(feed, source, target, edges.steps[row], n_bins, timetable)
            known, dispersions = edges.known[row], feed.dispersions[pair]
            found[:, row] = measure(counted, edges.shapes[row], known, dispersions)
    measured = Measured(*found)
    errors = np.sqrt(np.maximum(variances(measured, measured.weight), measured.floor / 4))
    return {
        "source": edges.sources,
        "target": edges.targets,
        "weight": measured.weight,
        "target_rate": measured.level / (edges.steps[:, None] * feed.clock.unit),
        **with_interval(measured.weight, errors, timetable.level),
        **judge(measured, timetable.places),
    }


def _count(
    feed: Feed, source: Trains, target: Trains, step: float, n_bins: int, timetable: Timetable
) -> ConditionCounts:
    """A pair of events belongs to the condition of the source's."""
    (starts, stops), size = timetable.spans.T, len(timetable.n_partners)
    rows = starts.searchsorted(source.times, side="right") - 1
    is_cause = (rows >= 0) & (source.times < stops[rows])
    times, sizes, rows = source.times[is_cause], source.sizes[is_cause], rows[is_cause]
    codes, n_shares = timetable.codes[rows], max(_ALL_SHARES // size, _FEWEST_SHARES)
    groups = codes * n_shares + (times // (_TURN * n_bins * step)).astype(np.int64) % n_shares

    def counted(causes: Floats, picked: Ints, train: Trains, is_own: bool = False) -> Floats:
        """The counts and the exposures, by (condition, share, bin)."""
        shape = (size, 2 * n_bins - 1) if is_own else (size * n_shares, n_bins)
        counts, changes = np.zeros(shape), np.zeros((shape[0], shape[1] + 1))
        spans = feed.intervals[feed.intervals[:, 0].searchsorted(causes, side="right") - 1]
        given = causes, sizes[picked], (codes if is_own else groups)[picked], spans
        add_lags_by_group(*given, train.times, train.amplitudes, step, counts, changes)
        both = np.array([counts, changes.cumsum(axis=1)[:, :-1].round(6)])
        return both.reshape(2, size, -1, shape[1])

    every = np.arange(len(times))
    (counts, exposures), own = counted(times, every, target), counted(times, every, source, True)
    shifted, partners = np.zeros((2, *counts.shape)), rows
    for turn in range(timetable.n_partners.max()):
        partners = timetable.successors[partners]
        moved = times + (starts[partners] - starts[rows])
        is_kept = (turn < timetable.n_partners[codes]) & (moved < stops[partners])
        is_kept &= feed.intervals.ravel().searchsorted(moved, side="right") % 2 == 1
        picked = every[is_kept][np.argsort(moved[is_kept], kind="stable")]
        shifted += counted(moved[picked], picked, target)
    return ConditionCounts(counts, exposures, *own, *shifted)
