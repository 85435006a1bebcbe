"""Putting events in stored order: by block of nodes, then time, then node."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import inline, loop
from hawkesdask.numerics.streams.select_events import clock_time

# Insertion is the quickest sort for a run of up to about so many events.
_SHORT_RUN = 32


@inline
def _last_not_after(edges: Floats, time: float, low: int, high: int) -> int:
    """The last index in [low, high) with ``edges[index] <= time``, or `low` if there is none."""
    while high - low > 1:
        middle = (low + high) >> 1
        if edges[middle] <= time:
            low = middle
        else:
            high = middle
    return low


@loop
def find_buckets(
    seconds: Floats,
    codes: Ints,
    block_of: Ints,
    first_bucket: Ints,
    cuts: Floats,
    spans: Floats,
    origin: float,
    resolution: float,
) -> Ints:
    """Each event's bucket, or ``len(cuts)`` if it lies outside the half-open `spans`.

    Block b owns the buckets from ``first_bucket[b]``, and bucket i begins at ``cuts[i]`` seconds.
    """
    buckets = np.empty(len(seconds), np.int32)
    starts = spans[:, 0]
    for event in range(len(seconds)):
        time = clock_time(seconds[event], origin, resolution)
        span = _last_not_after(starts, time, 0, len(starts))
        if spans[span, 0] <= time < spans[span, 1]:
            block = block_of[codes[event]]
            low, high = first_bucket[block], first_bucket[block + 1]
            buckets[event] = _last_not_after(cuts, seconds[event], low, high)
        else:
            buckets[event] = len(cuts)
    return buckets


@loop
def deal_events(
    seconds: Floats, codes: Ints, id_of: Ints, buckets: Ints, cursor: Ints
) -> tuple[Floats, Ints]:
    """Group events by bucket, keeping their order. `cursor` holds each bucket's first place."""
    dealt_seconds = np.empty(len(seconds), np.float64)
    dealt_ids = np.empty(len(seconds), np.uint16)
    for event in range(len(seconds)):
        place = cursor[buckets[event]]
        dealt_seconds[place] = seconds[event]
        dealt_ids[place] = id_of[codes[event]]
        cursor[buckets[event]] = place + 1
    return dealt_seconds, dealt_ids


@loop
def order_ties(seconds: Floats, ids: Ints, n_ids: int) -> None:
    """Sort the ids within each run of equal times, in place."""
    tally = np.zeros(n_ids, np.int64)
    start = 0
    for stop in range(1, len(seconds) + 1):
        if stop < len(seconds) and seconds[stop] == seconds[start]:
            continue
        if stop - start <= _SHORT_RUN:
            for event in range(start + 1, stop):
                moved, place = ids[event], event
                while place > start and ids[place - 1] > moved:
                    ids[place] = ids[place - 1]
                    place -= 1
                ids[place] = moved
        else:
            for event in range(start, stop):
                tally[ids[event]] += 1
            for node in range(n_ids):
                for _ in range(tally[node]):
                    ids[start] = node
                    start += 1
                tally[node] = 0
        start = stop


@loop
def farthest_off_grid(seconds: Floats, origin: float, resolution: float) -> tuple[float, float]:
    """The largest distance from a tick, in ticks, and a time that is so far from one."""
    distance, culprit = 0.0, origin
    for time in seconds:
        off = abs((time - origin) * (1 / resolution) - clock_time(time, origin, resolution))
        if off > distance:
            distance, culprit = off, time
    return distance, culprit
