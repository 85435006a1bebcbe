"""The correlograms of chosen pairs of trains."""

import numpy as np

from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.jit import fast_loop, inline, loop
from hawkesdask.numerics.search import first_at_or_after

# An index has so many cells for each event, so that most are empty.
_CELLS = 8
# A train is passed so many events at a time.
_STRIDE = 8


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

    Merging two trains would mispredict a branch at every step. So the first train gets an index by
    time, which serves all the pairs in a row that share it, and the other's events look it up.
    """
    n_bins = counts.shape[1]
    reach, per_step = n_bins * step / 2, 1 / step
    firsts = np.empty(_CELLS * _longest(begins, ends) + 2, np.uint32)
    most = _longest(other_begins, other_ends) + 1
    near, lows, highs = (
        np.empty(most, np.uint32),
        np.empty(most, np.uint32),
        np.empty(most, np.uint32),
    )
    origin = per_cell = 0.0
    for pair in range(len(begins)):
        begin, end = begins[pair], ends[pair]
        if begin == end:
            continue
        n_cells = _CELLS * (end - begin)
        if pair == 0 or begin != begins[pair - 1] or end != ends[pair - 1]:
            origin, per_cell = times[begin], n_cells / (times[end - 1] - times[begin] + step)
            for cell in range(n_cells + 2):
                firsts[cell] = 0
            for event in range(begin, end):
                firsts[_cell(times[event] - origin, per_cell, n_cells) + 1] += 1
            for cell in range(n_cells + 1):
                firsts[cell + 1] += firsts[cell]

        n_near, row = 0, counts[pair]
        others, own = other_times[other_begins[pair] : other_ends[pair]], times[begin:end]
        for other in range(len(others)):
            lows[other] = _cell(others[other] - origin - reach, per_cell, n_cells)
            highs[other] = _cell(others[other] - origin + reach, per_cell, n_cells) + 1
        for other in range(len(others)):
            near[np.uint32(n_near)] = other
            n_near += firsts[lows[other]] < firsts[highs[other]]
        for other in near[:n_near]:
            for event in range(firsts[lows[other]], firsts[highs[other]]):
                place = (others[other] - (own[event] - reach)) * per_step
                row[np.uint32(min(max(place, 0.0), n_bins - 1))] += (place >= 0) & (place < n_bins)


@loop
def _longest(begins: Ints, ends: Ints) -> int:
    """``(ends - begins).max()``, which would take a second longer to compile."""
    longest = 0
    for place in range(len(begins)):
        longest = max(longest, ends[place] - begins[place])
    return longest


@inline
def _cell(since: float, per_cell: float, n_cells: int) -> int:
    return np.uint32(np.int32(min(max(since * per_cell, 0.0), n_cells)))  # type: ignore[return-value]


@loop
def add_marked_lags(
    times: Floats,
    other_begins: Ints,
    other_ends: Ints,
    other_times: Floats,
    step: float,
    masks: Flags,
    is_counted: Flags,
    counts: Floats,
) -> Ints:
    """As `add_lags` for the pairs of one train, from only those of its `times` that have a mark.

    `masks` and `counts` are (mark, pair, bin). An event has a mark if any of its lags lies in that
    mark's mask. Returns the number of events with each mark.
    """
    n_marks, n_pairs, n_bins = counts.shape
    reach, per_step = n_bins * step / 2, 1 / step
    totals, events = np.zeros(n_marks, np.int64), np.empty(len(times), np.int64)
    has_mark = np.empty(len(times), np.bool_)
    for mark in range(n_marks):
        for event in range(len(times)):
            has_mark[event] = False
        for pair in range(n_pairs):
            mask, first, last = masks[mark, pair], other_begins[pair], other_ends[pair]
            for event in range(len(times) if mask.any() else 0):
                earliest = times[event] - reach
                first = _first_from(other_times, first, last, earliest)
                for other in range(first, last):
                    place = (other_times[other] - earliest) * per_step
                    if place >= n_bins:
                        break
                    has_mark[event] |= mask[np.uint32(place)]
        for event in range(len(times)):
            events[totals[mark]] = event
            totals[mark] += has_mark[event]

        for pair in range(n_pairs):
            row, first, last = counts[mark, pair], other_begins[pair], other_ends[pair]
            for event in events[: totals[mark] * is_counted[mark, pair]]:
                earliest = times[event] - reach
                first = _first_from(other_times, first, last, earliest)
                for other in range(first, last):
                    place = (other_times[other] - earliest) * per_step
                    if place >= n_bins:
                        break
                    row[np.uint32(place)] += 1
    return totals


@inline
def _first_from(times: Floats, first: int, last: int, earliest: float) -> int:
    """The first place from `first` on whose time is at least `earliest`, or else `last`."""
    while first + _STRIDE < last and times[first + _STRIDE] < earliest:
        first += _STRIDE
    while first < last and times[first] < earliest:
        first += 1
    return first


@loop
def add_expected_lags(
    offsets: Ints,
    times: Floats,
    trains: Ints,
    knots: Floats,
    totals: Floats,
    edges: Floats,
    counts: Floats,
) -> None:
    """Add to ``counts[row, k]`` a rate's integral from edges[k] to edges[k + 1] after each event.

    A row's events are those of ``trains[row]``. The rate is constant between `knots`, zero outside
    them, and has the running integral `totals`.
    """
    slopes = np.zeros(len(knots) + 1)
    slopes[1:-1] = (totals[1:] - totals[:-1]) / (knots[1:] - knots[:-1])
    for row, train in enumerate(trains):
        first, level = 0, 0.0
        for time in times[offsets[train] : offsets[train + 1]]:
            first = after = first_at_or_after(knots, time + edges[0], first)
            if after == len(knots) or knots[after] >= time + edges[-1]:
                level += slopes[after]
                continue
            before = 0.0
            for place in range(len(edges)):
                now = time + edges[place]
                while after < len(knots) and knots[after] < now:
                    after += 1
                knot = max(after - 1, 0)
                total = totals[knot] + slopes[after] * (now - knots[knot])
                counts[row, max(place - 1, 0)] += (total - before) * (place > 0)
                before = total
        counts[row] += level * (edges[1] - edges[0])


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
