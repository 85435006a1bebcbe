"""From one train per node to one stream in time order."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop

# Insertion is the quickest sort for a bucket of up to about so many events.
_CROWDED = 24


@loop
def merge_trains(offsets: Ints, times: Floats, rows: Ints) -> tuple[Floats, Ints]:
    """Merge the trains ``times[offsets[r]:offsets[r + 1]]`` for r in `rows`.

    Returns the sorted times and, for each, the index into `rows` of its train. Equal times keep
    the order of `rows`. This is a bucket sort, with about one event to a bucket.
    """
    size = 0
    first = np.inf
    last = -np.inf
    for row in rows:
        if offsets[row + 1] > offsets[row]:
            size += offsets[row + 1] - offsets[row]
            first = min(first, times[offsets[row]])
            last = max(last, times[offsets[row + 1] - 1])
    merged = np.empty(size, np.float64)
    slots = np.empty(size, np.int32)
    if size == 0:
        return merged, slots
    scale = 2 * size / (last - first) if last > first else 0.0
    cursor = np.zeros(2 * size + 3, np.uint32)
    for row in rows:
        for event in range(offsets[row], offsets[row + 1]):
            cursor[np.uint32((times[event] - first) * scale) + np.uint32(1)] += 1
    fullest = np.uint32(0)
    for bucket in range(1, len(cursor)):
        fullest = max(fullest, cursor[bucket])
        cursor[bucket] += cursor[bucket - 1]
    for slot, row in enumerate(rows):
        for event in range(offsets[row], offsets[row + 1]):
            home = np.uint32((times[event] - first) * scale)
            merged[cursor[home]] = times[event]
            slots[cursor[home]] = slot
            cursor[home] += 1
    if fullest > _CROWDED:
        start = 0
        for stop in cursor[:-1]:
            if stop - start > _CROWDED:
                _shell_sort(merged[start:stop], slots[start:stop])
            start = int(np.int64(stop))
    _insertion_sort(merged, slots, 1)
    return merged, slots


@loop
def _shell_sort(times: Floats, slots: Ints) -> None:
    gap = len(times) // 3
    while gap > 1:
        _insertion_sort(times, slots, gap | 1)
        gap = gap * 4 // 9


@loop
def _insertion_sort(times: Floats, slots: Ints, gap: int) -> None:
    """Sort by time, then slot, every subsequence of stride `gap`."""
    for event in range(gap, len(times)):
        time = times[event]
        slot = slots[event]
        if times[event - gap] < time:
            continue
        place = event
        while place >= gap and (
            times[place - gap] > time or (times[place - gap] == time and slots[place - gap] > slot)
        ):
            times[place] = times[place - gap]
            slots[place] = slots[place - gap]
            place -= gap
        times[place] = time
        slots[place] = slot
