"""The correlograms of chosen pairs of trains."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop


@loop
def add_lags(
    begins: Ints,
    ends: Ints,
    times: Floats,
    other_begins: Ints,
    other_ends: Ints,
    other_times: Floats,
    step: float,
    counts: Floats,
) -> None:
    """Add to ``counts[pair]`` the lags from each of its `times` to each of its `other_times`.

    A pair's events are ``times[begins[pair]:ends[pair]]``, sorted, and likewise the other's. Bins
    are `step` wide, and the middle one is centred on lag zero.
    """
    n_bins = counts.shape[1]
    reach, per_step = n_bins * step / 2, 1 / step
    for pair in range(len(begins)):
        row, first, last = counts[pair], other_begins[pair], other_ends[pair]
        for event in range(begins[pair], ends[pair]):
            earliest = times[event] - reach
            while first < last and other_times[first] < earliest:
                first += 1
            for other in range(first, last):
                place = (other_times[other] - earliest) * per_step
                if place >= n_bins:
                    break
                row[np.uint32(place)] += 1


@loop
def add_own_lags(
    begins: Ints, ends: Ints, offsets: Ints, times: Floats, step: float, counts: Floats
) -> None:
    """Add to ``counts[train]`` the lags from each of its events to the later ones of the train.

    The events are ``times[begins[train]:ends[train]]``. Bin 0 is centred on lag zero, so a lag in
    it counts twice.
    """
    n_bins, per_step = counts.shape[1], 1 / step
    for train in range(len(begins)):
        row = counts[train]
        for event in range(begins[train], ends[train]):
            earliest = times[event] - step / 2
            for other in range(event + 1, offsets[train + 1]):
                place = (times[other] - earliest) * per_step
                if place >= n_bins:
                    break
                row[np.uint32(place)] += 1 + (place < 1)


@loop
def places_in_trains(offsets: Ints, times: Floats, marks: Floats) -> Ints:
    """(train, mark): the place in `times` of each train's first event at or after each mark."""
    places = np.empty((len(offsets) - 1, len(marks)), np.int64)
    for train in range(len(offsets) - 1):
        place = offsets[train]
        for mark in range(len(marks)):
            while place < offsets[train + 1] and times[place] < marks[mark]:
                place += 1
            places[train, mark] = place
    return places
