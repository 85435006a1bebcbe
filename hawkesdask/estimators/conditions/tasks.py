"""The task that counts and judges the edges into a block of targets."""

from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.conditions.statistic import judge, variances
from hawkesdask.estimators.conditions.weights import Counted, Measured, measure
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.correlogram.by_group import add_lags_by_group
from hawkesdask.targets.collector import with_interval
from hawkesdask.targets.job import Block
from hawkesdask.targets.reading import Reader, window_events
from hawkesdask.targets.trains import pick_rows, shared_reads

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
    """From `changes[k]` on, in clock units, the condition is `codes[k + 1]`; −1 is none."""

    changes: Floats
    codes: Ints
    n_conditions: int
    places: Floats | None
    level: float
    memory: int


def weigh_edges(feed: Feed, timetable: Timetable, edges: EdgeShapes) -> Block:
    """The result's rows."""
    n_bins, nodes = edges.shapes.shape[1], np.unique(edges.targets)
    rows = {t: range(*edges.targets.searchsorted([t, t + 1])) for t in nodes.tolist()}
    needed = {target: edges.sources[own] for target, own in rows.items()}
    found = np.empty((len(Measured._fields), len(edges.sources), timetable.n_conditions))
    reach = edges.steps.max(initial=0) * n_bins
    for run, read in shared_reads(feed, needed, window_events(1, timetable.memory)):
        for row in (row for target in run for row in rows[target]):
            pair = np.array([edges.sources[row], edges.targets[row]])
            if read is None or row == rows[run[0]][0]:
                held = np.sort(pair) if read is None else read
                reader = Reader(feed, held, timetable.memory, reach, reach)
            counted = _count(reader, pair, edges.steps[row], n_bins, timetable)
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


def _count(reader: Reader, pair: Ints, step: float, n_bins: int, timetable: Timetable) -> Counted:
    """A pair of events belongs to the condition of the source's."""
    size, intervals = timetable.n_conditions, reader.feed.intervals
    n_shares = max(_ALL_SHARES // size, _FEWEST_SHARES)
    cross, own = (
        [np.zeros((size * shares, bins + more)) for more in (0, 1)]
        for shares, bins in ((n_shares, n_bins), (1, 2 * n_bins - 1))
    )
    for window, trains in reader:
        source, target = (pick_rows(trains, [row]) for row in reader.rows(pair))
        codes = timetable.codes[timetable.changes.searchsorted(source.times, side="right")]
        is_cause = (codes >= 0) & (source.times >= window.pieces[0, 1])
        is_cause &= source.times < window.stop
        times, sizes, codes = source.times[is_cause], source.sizes[is_cause], codes[is_cause]
        spans = intervals[intervals[:, 0].searchsorted(times, side="right") - 1]
        turns = (times // (_TURN * n_bins * step)).astype(np.int64) % n_shares
        for groups, train, sums in (
            (codes * n_shares + turns, target, cross),
            (codes, source, own),
        ):
            add_lags_by_group(
                times, sizes, groups, spans, train.times, train.amplitudes, step, *sums
            )
    return Counted(
        *(
            each.reshape(size, -1, counts.shape[1])
            for counts, changes in (cross, own)
            for each in (counts, changes.cumsum(axis=1)[:, :-1].round(6))
        )
    )
