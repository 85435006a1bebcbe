"""The stretches of time in which so many nodes fire at once that they hide the edges.

Where all rates are g times the usual, a synapse relays g times as many events, and chance gives g²
times as many coincidences. Over some windows, an edge's z² is therefore as (Σg)² / Σg². Leaving
out the busiest windows raises that in a seizure, in network bursts and under a sharp stimulus.
"""

from itertools import pairwise

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.scale import Scale
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.tiles import node_blocks, time_parts
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.reading.reader import window_events
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.views import on_events
from hawkesdask.numerics.arrays import Flags, Floats, Ints

# A task holds a count for each window, so a very long recording gets longer ones.
_MOST_WINDOWS = 2**23


def without_crowds(job: Job, scale: Scale, limits: Thresholds, stage: str) -> tuple[Job, Floats]:
    """A view of `job` without its crowded time, and the (start, stop) of that time in seconds."""
    feed, clock = job.feed, job.feed.clock
    width = max(
        scale.step * (1 if scale.is_frame else limits.crowd_window),
        feed.exposure / min(feed.counts.sum(), _MOST_WINDOWS),
    )
    cells = Cells.over(feed, width)
    _, width, firsts = cells
    blocks = node_blocks(PairFamily(feed.n_nodes))
    # Parts of the time begin with a window, so that no node counts twice in one.
    cuts = [start for start, _ in time_parts(feed, len(blocks))[1:]]
    cuts = [-np.inf, *(cells.starts[cells.of(np.array(cuts))] if cuts else ()), np.inf]
    items = [(nodes, part) for part in pairwise(cuts) for nodes in blocks]
    is_crowded = crowded(job.sum(stage, count_active, (cells, job.memory), items)["active"], limits)
    if is_crowded.all() or not is_crowded.any():
        return job, np.empty((0, 2))

    begins = np.union1d(np.flatnonzero(np.diff(is_crowded)) + 1, firsts[:-1])
    homes = np.searchsorted(firsts, begins, side="right") - 1
    windows = np.column_stack([begins, np.append(begins[1:], firsts[-1])]) - firsts[homes, None]
    runs = np.minimum(feed.intervals[homes, :1] + windows * width, feed.intervals[homes, 1:])
    # Intervals in seconds are closed, so on a sampled clock they end between two ticks.
    runs = clock.to_seconds(runs - clock.sampled / 2)
    is_out, is_long = is_crowded[begins], runs[:, 1] > runs[:, 0]
    return on_events(job, job.events.restrict(runs[is_long & ~is_out])), runs[is_long & is_out]


def crowded(active: Ints, limits: Thresholds) -> Flags:
    """The windows to leave out, from the number of nodes that are active in each.

    With k that number, Σk·(k − 1) estimates Σg² without the noise of counting. The neighbours of a
    crowded window go too, since they hold its slopes.
    """
    numbers = np.arange(active.max() + 1.0)
    windows, sums, pairs = (
        np.cumsum(np.bincount(active) * each) for each in (1, numbers, numbers * (numbers - 1))
    )
    means = sums / np.maximum(windows, 1)
    worth = sums**2 / np.maximum(np.maximum(pairs, sums * means), np.finfo(float).tiny)
    best = worth.argmax()
    is_unusual = special.pdtrc(numbers, means[best]) < limits.crowd_chance
    bounds = np.flatnonzero(is_unusual & (numbers >= max(best, limits.crowd_nodes)))
    if not len(bounds) or worth[bounds[0]] < limits.crowd_gain * worth[-1]:
        return np.zeros(len(active), bool)
    return np.convolve(active > bounds[0], [1, 1, 1])[1:-1] > 0


def count_active(
    feed: Feed, shared: tuple[Cells, int], item: tuple[Ints, tuple[float, float]]
) -> Block:
    """How many of the `nodes` have an event in each window of a part of the time."""
    (cells, memory), (nodes, ends) = shared, item
    active = np.zeros(cells.size, np.int32)
    latest = np.full(len(nodes), -1)
    for part in feed.windows(nodes, reach=0, max_events=window_events(len(nodes), memory)):
        start, stop = np.clip([part.pieces[0, 1], part.stop], *ends)
        if stop <= start:
            continue
        offsets, times = feed.trains(nodes, start, stop)
        windows = cells.of(times)
        before, has_events = np.roll(windows, 1), np.diff(offsets) > 0
        before[offsets[:-1][has_events]] = latest[has_events]
        latest[has_events] = windows[offsets[1:][has_events] - 1]
        active += np.bincount(windows[windows != before], minlength=len(active))
    return {"active": active}
