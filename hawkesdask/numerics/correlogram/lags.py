"""The correlograms of chosen pairs of trains."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop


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
def add_lonely_lags(
    begins: Ints,
    ends: Ints,
    times: Floats,
    other_begins: Ints,
    other_ends: Ints,
    other_times: Floats,
    step: float,
    profiles: Floats,
    limits: Floats,
    counts: Floats,
) -> None:
    """As `add_lags`, from only those of a pair's `times` that have little company.

    Each lag of a pair adds ``profiles[pair, bin]`` to the company of its event. An event counts
    for a pair if its company from the other pairs is at most ``limits[pair]``. A pair with a
    negative limit is not counted.
    """
    n_bins = counts.shape[1]
    reach, per_step = n_bins * step / 2, 1 / step
    company = np.zeros(len(times))
    for pair in range(len(begins)):
        profile, first, last = profiles[pair], other_begins[pair], other_ends[pair]
        for event in range(begins[pair], ends[pair]):
            earliest = times[event] - reach
            while first < last and other_times[first] < earliest:
                first += 1
            for other in range(first, last):
                place = (other_times[other] - earliest) * per_step
                if place >= n_bins:
                    break
                company[event] += profile[np.uint32(place)]
    for pair in range(len(begins)):
        profile, first, last = profiles[pair], other_begins[pair], other_ends[pair]
        for event in range(begins[pair], ends[pair] if limits[pair] >= 0 else 0):
            earliest = times[event] - reach
            while first < last and other_times[first] < earliest:
                first += 1
            others, beyond = company[event], first
            while beyond < last and (other_times[beyond] - earliest) * per_step < n_bins:
                others -= profile[np.uint32((other_times[beyond] - earliest) * per_step)]
                beyond += 1
            for other in range(first, beyond if others <= limits[pair] else first):
                counts[pair, np.uint32((other_times[other] - earliest) * per_step)] += 1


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
        for mark in range(len(marks)):
            low, high = offsets[train], offsets[train + 1]
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if times[middle] < marks[mark] else (low, middle)
            places[train, mark] = low
    return places


@fast_loop
def convolved(curves: Floats, effects: Floats) -> Floats:
    """(row, bin): each curve convolved with its row's effect. Both have lag zero in the middle."""
    n_bins = curves.shape[1]
    results = np.zeros(curves.shape)
    for row in range(len(curves)):
        for place in range(n_bins):
            height, lag = effects[row, place], place - n_bins // 2
            if height != 0:
                first, last = max(lag, 0), min(n_bins + lag, n_bins)
                result, curve = results[row, first:last], curves[row, first - lag : last - lag]
                for other in range(last - first):
                    result[other] += height * curve[other]
    return results
