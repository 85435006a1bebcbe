"""Counting coincidences with 512 sources at a time, one bit for each.

Time is cut into bins. Row b of a table has a source's bit set if it fired in bin b or in the
`n_back` before. A pair's *hits* are the target's events whose row has the source's bit. Each event
thus costs one cache line, which carry-save adders sum into *planes*: plane p holds bit p of all
512 counts.
"""

from typing import Any, NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import borrowing, fast_loop, loop
from hawkesdask.numerics.vectors import WORD_LANES, load, prefetch, store

#: The sources of one table.
TABLE_SOURCES = 64 * WORD_LANES
#: The bins of one table: 2 MiB, which a core's share of the last-level cache holds. A smaller one
#: would be nearer, but the planes must be fetched again for every table.
TABLE_BINS = 2**15
#: Rows are added so many at a time, into the planes that stay in registers.
ROWS_TOGETHER = 16
HELD_PLANES = 4
# Rows are asked for so far ahead as hides the latency of that cache.
_AHEAD = 48
# A vector of uint32 has two fields to a word. Source s is field s % 16 of vector s // 16, and its
# bit in a plane is that field's bit s // 16.
_FIELD_BITS = 32
_FIELD_ONES = 0x0000_0001_0000_0001
_FIELDS = 2 * WORD_LANES


class BinnedTrains(NamedTuple):
    """Trains whose times are counted in bins, and their events' rows in one table after another.

    Within a table, trains have their places by rising length: train ``order[p]`` has the rows
    ``rows[starts[k·trains + p] : starts[k·trains + p + 1]]`` of table k. They are filled up to a
    multiple of `ROWS_TOGETHER` with row `TABLE_BINS`, which is always zero.
    """

    offsets: Ints
    times: Floats
    order: Ints
    starts: Ints
    rows: Ints


class HitScratch(NamedTuple):
    """Words that begin as zeros and can be used again."""

    fired: Ints  # (n_back + TABLE_BINS + 1, words)
    table: Ints  # (TABLE_BINS + 1, words)
    planes: Ints  # (targets, planes, words), or one target's if there is one table


@loop
def bin_trains(
    offsets: Ints,
    times: Floats,
    order: Ints,
    stops: Floats,
    shifts: Floats,
    width: float,
    n_tables: int,
) -> BinnedTrains:
    """Turn each time t of the interval up to ``stops[k]`` into (t + shifts[k])/width, in place."""
    n_trains = len(offsets) - 1
    per_width = 1 / width
    cuts = np.empty((n_trains, n_tables + 1), np.int64)
    starts = np.zeros(n_tables * n_trains + 1, np.int64)
    for train in range(n_trains):
        own = times[offsets[train] : offsets[train + 1]]
        interval = 0
        for event in range(len(own)):
            while own[event] >= stops[interval] and interval + 1 < len(stops):
                interval += 1
            own[event] = (own[event] + shifts[interval]) * per_width
        for table in range(n_tables + 1):
            cuts[train, table] = offsets[train] + np.searchsorted(own, float(table * TABLE_BINS))
    for place in range(len(starts) - 1):
        table = place // n_trains
        train = order[place % n_trains]
        size = cuts[train, table + 1] - cuts[train, table]
        starts[place + 1] = starts[place] - (-size // ROWS_TOGETHER) * ROWS_TOGETHER
    rows = np.full(starts[-1] + _AHEAD, TABLE_BINS, np.uint16)
    for place, train in enumerate(order):
        for table in range(n_tables):
            own = times[cuts[train, table] : cuts[train, table + 1]]
            own_rows = rows[starts[table * n_trains + place] :]
            for event in range(len(own)):
                own_rows[event] = np.int32(own[event]) & (TABLE_BINS - 1)
    return BinnedTrains(offsets, times, order, starts, rows)


@loop
def covered_bins(trains: BinnedTrains, stops: Floats, n_back: int) -> Floats:
    """For each train, the bins in which its bit is set, as far as they lie before the `stops`."""
    covered = np.zeros(len(trains.offsets) - 1)
    for train in range(len(covered)):
        interval = 0
        until = 0.0
        for time in trains.times[trains.offsets[train] : trains.offsets[train + 1]]:
            first = np.floor(time)
            while first >= stops[interval] and interval + 1 < len(stops):
                interval += 1
            last = min(first + n_back + 1, stops[interval])
            covered[train] += last - max(first, until)
            until = last
    return covered


@loop
def outlying_hits(
    targets: BinnedTrains,
    sources: BinnedTrains,
    first: int,
    n_bins: int,
    chances: Floats,
    bars: Floats,
    scratch: HitScratch,
    cells: Ints,
) -> int:
    """List the pairs whose hits are beyond the source's bar, for the sources from place `first` on.

    A pair's entry in `cells` is 512 × its target's place + its source's place − `first`, and
    `chances` and `bars` are in that order too. Returns the number of entries.
    """
    fired, table, planes = scratch
    n_targets = len(targets.order)
    n_tables = -(-n_bins // TABLE_BINS)
    limits = np.empty((2, planes.shape[1], WORD_LANES), np.uint64)
    found = np.empty(WORD_LANES, np.uint64)
    size = 0
    n_events = -1
    for number in range(n_tables):
        _mark_events(sources, first, number, fired[len(fired) - len(table) :])
        _widen(fired, min(n_bins - number * TABLE_BINS, TABLE_BINS), table)
        for place in range(n_targets):
            slot = min(place, len(planes) - 1)
            run = number * n_targets + place
            _add_rows(
                table, targets.rows, targets.starts[run], targets.starts[run + 1], planes, slot
            )
            if number + 1 < n_tables:
                continue
            train = targets.order[place]
            if targets.offsets[train + 1] - targets.offsets[train] != n_events:
                n_events = targets.offsets[train + 1] - targets.offsets[train]
                _set_limits(n_events, chances, bars, limits)
            _compare(planes, slot, limits, found)
            size = _list_bits(found, place * TABLE_SOURCES, cells, size)
    return size


@borrowing
def _mark_events(sources: BinnedTrains, first: int, number: int, fired: Ints) -> None:
    """Set each source's bit in the rows of its events in table `number`."""
    _, _, order, starts, rows = sources
    n_trains = len(order)
    for source in range(first, min(first + TABLE_SOURCES, n_trains)):
        shift, field = divmod(source - first, _FIELDS)
        word = np.uint64(field // 2)
        bit = np.uint64(1) << np.uint64(_FIELD_BITS * (field % 2) + shift)
        place = number * n_trains + source
        for event in range(np.uint64(starts[place]), np.uint64(starts[place + 1])):
            fired[rows[event], word] |= bit


@borrowing
def _widen(fired: Ints, n_rows: int, table: Ints) -> None:
    """Make a table's rows from `fired`, whose first `n_back` rows precede it, and move that on."""
    n_back = len(fired) - len(table)
    zero = load(table, TABLE_BINS * WORD_LANES)
    for row in range(n_rows):
        bits = load(fired, row * WORD_LANES)
        store(fired, row * WORD_LANES, zero)
        for later in range(row + 1, row + n_back + 1):
            bits = bits | load(fired, later * WORD_LANES)
        store(table, row * WORD_LANES, bits)
    for row in range(n_back):
        store(fired, row * WORD_LANES, load(fired, (n_rows + row) * WORD_LANES))
        store(fired, (n_rows + row) * WORD_LANES, zero)


@borrowing
def _carry_save(total: Any, one: Any, other: Any) -> tuple[Any, Any]:
    """The low and the high bit of the sum of three bits, in every position."""
    odd = one ^ other
    return total ^ odd, (one & other) | (total & odd)


@borrowing
def _row(table: Ints, rows: Ints, event: int) -> Any:
    prefetch(table, np.int64(rows[np.uint64(event + _AHEAD)]) * WORD_LANES)
    return load(table, np.int64(rows[np.uint64(event)]) * WORD_LANES)


@borrowing
def _add_four(table: Ints, rows: Ints, event: int, ones: Any, twos: Any) -> tuple[Any, Any, Any]:
    """The two lowest planes with four more rows in them, and what carries over."""
    one = _row(table, rows, event)
    ones, early = _carry_save(ones, one, _row(table, rows, event + 1))
    one = _row(table, rows, event + 2)
    ones, late = _carry_save(ones, one, _row(table, rows, event + 3))
    twos, carry = _carry_save(twos, early, late)
    return ones, twos, carry


@borrowing
def _add_rows(table: Ints, rows: Ints, start: int, stop: int, planes: Ints, target: int) -> None:
    """Add the rows of the events from `start` up to `stop` to a target's planes."""
    place = target * planes.shape[1] * WORD_LANES
    ones = load(planes, place)
    twos = load(planes, place + WORD_LANES)
    fours = load(planes, place + 2 * WORD_LANES)
    eights = load(planes, place + 3 * WORD_LANES)
    for event in range(start, stop, ROWS_TOGETHER):
        ones, twos, early = _add_four(table, rows, event, ones, twos)
        ones, twos, late = _add_four(table, rows, event + 4, ones, twos)
        fours, first_half = _carry_save(fours, early, late)
        ones, twos, early = _add_four(table, rows, event + 8, ones, twos)
        ones, twos, late = _add_four(table, rows, event + 12, ones, twos)
        fours, second_half = _carry_save(fours, early, late)
        eights, carry = _carry_save(eights, first_half, second_half)
        for plane in range(HELD_PLANES, planes.shape[1]):
            bits = load(planes, place + plane * WORD_LANES)
            store(planes, place + plane * WORD_LANES, bits ^ carry)
            carry = bits & carry
    store(planes, place, ones)
    store(planes, place + WORD_LANES, twos)
    store(planes, place + 2 * WORD_LANES, fours)
    store(planes, place + 3 * WORD_LANES, eights)


@borrowing
def _compare(planes: Ints, target: int, limits: Ints, found: Ints) -> None:
    """Set the bits of the counts that lie outside their limits, and clear the target's planes.

    All 512 are compared at once, from the lowest bit up: the highest that differs decides.
    """
    n_planes = planes.shape[1]
    zero = below = above = load(limits, 0) & 0
    for plane in range(n_planes):
        place = (target * n_planes + plane) * WORD_LANES
        bits = load(planes, place)
        store(planes, place, zero)
        least = load(limits, plane * WORD_LANES)
        most = load(limits, (n_planes + plane) * WORD_LANES)
        below = below ^ ((bits ^ least) & (least ^ below))
        above = above ^ ((bits ^ most) & (bits ^ above))
    store(found, 0, below | above)


@borrowing
def _list_bits(found: Ints, base: int, cells: Ints, size: int) -> int:
    """Append `base` plus the source of each bit to the `size` cells, and return their number."""
    for word in range(WORD_LANES):
        for bit in range(64 if found[word] else 0):
            if (found[word] >> np.uint64(bit)) & np.uint64(1):
                half, shift = divmod(bit, _FIELD_BITS)
                cells[size] = base + shift * _FIELDS + 2 * word + half
                size += 1
    return size


@fast_loop
def _set_limits(n: int, chances: Floats, bars: Floats, limits: Ints) -> None:
    """Set two sets of planes to the least and the most hits, of n events, that do not stand out.

    Each event hits with the source's chance q, so the count is binomial, with mean m = n·q and
    deviation d = √(n·q·(1 − q)). By Cornish and Fisher's expansion, its quantiles at z = ±bar are
    m ± bar·d + (1 − 2q)·bar²/6. Below, the last term is held under m/3, so that a count of zero
    stands out only where many are expected. A bar of zero lets every count stand out.
    """
    n_planes = limits.shape[1]
    words = np.empty((2, TABLE_SOURCES // 2), np.uint64)
    counts = words.view(np.int32)
    for source in range(len(chances)):
        chance = chances[source]
        bar = bars[source]
        mean = n * chance
        width = bar * np.sqrt(max(mean * (1 - chance), 0.0))
        skew = (1 - 2 * chance) * bar**2 / 6
        counts[0, source] = np.ceil(max(mean - width + min(skew, mean / 3), 0.0))
        counts[1, source] = min(max(np.ceil(mean + width + skew) - 1, 0.0), float(n))
    for source in range(len(chances), TABLE_SOURCES):
        counts[0, source] = counts[1, source] = 0
    for side in range(2):
        first = side * words.shape[1]
        for plane in range(n_planes):
            bits = (load(words, first) >> plane) & _FIELD_ONES
            for shift in range(1, _FIELD_BITS):
                fields = load(words, first + shift * WORD_LANES)
                bits = bits | (((fields >> plane) & _FIELD_ONES) << shift)
            store(limits, (side * n_planes + plane) * WORD_LANES, bits)
