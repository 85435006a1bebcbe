"""Picking events out of a time-sorted chunk, and dealing them into trains."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import inline, loop


@inline
def clock_time(seconds: float, origin: float, resolution: float) -> float:
    """The nearest tick from `origin`, or the seconds since it where `resolution` is 0."""
    if resolution > 0:
        return np.floor((seconds - origin) * (1 / resolution) + 0.5)
    return seconds - origin


@loop
def to_clock_times(times: Floats, origin: float, resolution: float) -> None:
    """Turn seconds into clock units, in place."""
    for event in range(len(times)):
        times[event] = clock_time(times[event], origin, resolution)


@loop
def _first_from(seconds: Floats, time: float, origin: float, resolution: float) -> int:
    low, high = 0, len(seconds)
    while low < high:
        middle = (low + high) >> 1
        if clock_time(seconds[middle], origin, resolution) < time:
            low = middle + 1
        else:
            high = middle
    return low


@loop
def pick_events(
    seconds: Floats,
    ids: Ints,
    values: Floats,
    slot_of: Ints,
    spans: Floats,
    origin: float,
    resolution: float,
    kept_values: Floats,
    kept_slots: Ints,
) -> int:
    """Copy out the `values` of events in `spans` with ``slot_of[id] >= 0``; return how many.

    `spans` is (k, 2), half-open, in clock units. The outputs need one spare place. The last slot
    stands for every id beyond it.
    """
    size = np.uint64(0)
    beyond = np.uint32(len(slot_of) - 1)
    for span in range(len(spans)):
        first = _first_from(seconds, spans[span, 0], origin, resolution)
        last = _first_from(seconds, spans[span, 1], origin, resolution)
        for event in range(np.uint64(first), np.uint64(last)):
            # Always write and sometimes advance: a branch here would be unpredictable.
            slot = slot_of[min(np.uint32(ids[event]), beyond)]
            kept_values[size] = values[event]
            kept_slots[size] = slot
            size += np.uint64(slot >= 0)
    return int(size)


@loop
def count_slots(slots: Ints, counts: Ints) -> None:
    """Add one to ``counts[slot]`` for each slot."""
    for slot in slots:
        counts[np.uint32(slot)] += 1


@loop
def deal_times(times: Floats, slots: Ints, cursor: Ints, dealt: Floats) -> None:
    """Write each time at its slot's cursor and advance it: one pass of a counting sort."""
    for event in range(len(times)):
        slot = np.uint32(slots[event])
        dealt[np.uint64(cursor[slot])] = times[event]
        cursor[slot] += 1


@loop
def add_digests(bits: Ints, slots: Ints, digests: Ints) -> None:
    """Add a hash of each time's 64 bits to its slot's digest, which order cannot change."""
    for event in range(len(bits)):
        mixed = bits[event] + np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        digests[np.uint32(slots[event])] += mixed ^ (mixed >> np.uint64(31))


@loop
def follow_merge(values: np.ndarray, rows: Ints, cursor: Ints, merged: np.ndarray) -> None:
    """Reorder values as their times were merged: the i-th comes next from run ``rows[i]``."""
    for event in range(len(rows)):
        merged[event] = values[cursor[rows[event]]]
        cursor[rows[event]] += 1


@loop
def train_checksums(offsets: Ints, times: Floats) -> Ints:
    """The sum of the bits of each train's times, modulo 2⁶⁴."""
    bits = times.view(np.uint64)
    sums = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(sums)):
        total = np.uint64(0)
        for event in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += bits[event]
        sums[row] = total
    return sums


@loop
def crop_trains(offsets: Ints, times: Floats, start: float, stop: float) -> Ints:
    """Move the times in [start, stop) to the front, and return the trains' new offsets."""
    kept = np.zeros(len(offsets), np.int64)
    for row in range(len(offsets) - 1):
        first, last = offsets[row], offsets[row + 1]
        while first < last and times[first] < start:
            first += 1
        while first < last and times[last - 1] >= stop:
            last -= 1
        kept[row + 1] = kept[row] + last - first
        if first > kept[row]:
            for event in range(last - first):
                times[kept[row] + event] = times[first + event]
    return kept
