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
from hawkesdask.numerics.vectors import WORD_LANES, load, store

#: The sources of one table.
TABLE_SOURCES = 64 * WORD_LANES
#: The bins of one table: 4 MiB, which a core's share of the last-level cache holds.
TABLE_BINS = 2**16
#: Rows are added so many at a time, into the planes that stay in registers.
ROWS_TOGETHER, HELD_PLANES = 16, 4
# Counts are unpacked into four 16-bit fields of each word.
_FIELD_BITS = 16
_FIELD_ONES = 0x0001_0001_0001_0001
_FIELDS = TABLE_SOURCES // _FIELD_BITS


class BinnedTrains(NamedTuple):
    """Trains with the bin of each event, and `ROWS_TOGETHER` spare bins after the last.

    Train r's events in table k are those from ``cuts[k, r]`` up to ``cuts[k + 1, r]``.
    """

    offsets: Ints
    times: Floats
    bins: Ints
    cuts: Ints


@loop
def bin_trains(
    offsets: Ints, times: Floats, stops: Floats, shifts: Floats, width: float, n_tables: int
) -> BinnedTrains:
    """Add ``shifts[k]`` in place to the times of the interval up to ``stops[k]``, and bin."""
    bins = np.zeros(len(times) + ROWS_TOGETHER, np.uint32)
    cuts = np.empty((n_tables + 1, len(offsets) - 1), np.int64)
    per_width = 1 / width
    for row in range(len(offsets) - 1):
        interval = 0
        for event in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            while times[event] >= stops[interval] and interval + 1 < len(stops):
                interval += 1
            times[event] += shifts[interval]
            bins[event] = np.int32(times[event] * per_width)
        own = bins[offsets[row] : offsets[row + 1]]
        for table in range(n_tables + 1):
            cuts[table, row] = offsets[row] + np.searchsorted(own, table * TABLE_BINS)
    return BinnedTrains(offsets, times, bins, cuts)


@loop
def covered_bins(trains: BinnedTrains, stops: Floats, n_back: int) -> Floats:
    """For each train, the bins in which its bit is set, as far as they lie before the `stops`."""
    covered = np.zeros(len(trains.offsets) - 1)
    for row in range(len(covered)):
        interval, until = 0, 0.0
        for first in trains.bins[trains.offsets[row] : trains.offsets[row + 1]]:
            while first >= stops[interval] and interval + 1 < len(stops):
                interval += 1
            last = min(first + n_back + 1.0, stops[interval])
            covered[row] += last - max(float(first), until)
            until = last
    return covered


@loop
def count_hits(
    targets: BinnedTrains, sources: BinnedTrains, first: int, n_back: int, table: Ints, planes: Ints
) -> None:
    """Add to the (targets, planes, words) `planes` the hits of the sources from `first` on.

    `table` is scratch, of `n_back` + `TABLE_BINS` + 1 rows that are all zero before and after.
    """
    for number in range(len(targets.cuts) - 1):
        n_rows = _fill_table(sources, first, number, n_back, table)
        for target in range(len(planes)):
            start, stop = targets.cuts[number, target], targets.cuts[number + 1, target]
            _add_rows(
                table, targets.bins, start, stop, number * TABLE_BINS - n_back, planes, target
            )
        table[:n_rows] = 0


@borrowing
def _fill_table(sources: BinnedTrains, first: int, number: int, n_back: int, table: Ints) -> int:
    """Fill table `number`, whose first `n_back` rows precede its bins; return the rows touched."""
    offsets, _, bins, cuts = sources
    base, latest = number * TABLE_BINS - n_back, 0
    for source in range(first, min(first + TABLE_SOURCES, len(offsets) - 1)):
        start, stop = cuts[number, source], cuts[number + 1, source]
        while start > offsets[source] and bins[start - 1] >= base:
            start -= 1
        # The place from which `_unpack` puts a count at its source's index.
        shift, field = divmod(source - first, _FIELDS)
        word = np.uint64(field // 4)
        bit = np.uint64(1) << np.uint64(_FIELD_BITS * (field % 4) + shift)
        for event in range(np.uint64(start), np.uint64(stop)):
            table[np.uint64(bins[event] - base), word] |= bit
        if stop > start:
            latest = max(latest, bins[stop - 1] - base)
    n_rows = min(latest + n_back + 1, len(table) - 1)
    for row in range(n_rows - 1, n_back - 1, -1):
        bits = load(table, row * WORD_LANES)
        for back in range(1, n_back + 1):
            bits = bits | load(table, (row - back) * WORD_LANES)
        store(table, row * WORD_LANES, bits)
    return n_rows


@borrowing
def _carry_save(total: Any, one: Any, other: Any) -> tuple[Any, Any]:
    """The low and the high bit of the sum of three bits, in every position."""
    odd = one ^ other
    return total ^ odd, (one & other) | (total & odd)


@borrowing
def _row(table: Ints, bins: Ints, event: int, stop: int, base: int) -> Any:
    """An event's row, or from `stop` on the last one, which is zero."""
    row = bins[np.uint64(event)] - base
    return load(table, (row if event < stop else len(table) - 1) * WORD_LANES)


@borrowing
def _add_four(
    table: Ints, bins: Ints, event: int, stop: int, base: int, ones: Any, twos: Any
) -> tuple[Any, Any, Any]:
    """The two lowest planes with four more rows in them, and what carries over."""
    one = _row(table, bins, event, stop, base)
    ones, early = _carry_save(ones, one, _row(table, bins, event + 1, stop, base))
    one = _row(table, bins, event + 2, stop, base)
    ones, late = _carry_save(ones, one, _row(table, bins, event + 3, stop, base))
    twos, carry = _carry_save(twos, early, late)
    return ones, twos, carry


@borrowing
def _add_rows(
    table: Ints, bins: Ints, start: int, stop: int, base: int, planes: Ints, target: int
) -> None:
    """Add the rows of the events from `start` up to `stop` to a target's planes."""
    place = target * planes.shape[1] * WORD_LANES
    ones = load(planes, place)
    twos = load(planes, place + WORD_LANES)
    fours = load(planes, place + 2 * WORD_LANES)
    eights = load(planes, place + 3 * WORD_LANES)
    for event in range(start, stop, ROWS_TOGETHER):
        ones, twos, early = _add_four(table, bins, event, stop, base, ones, twos)
        ones, twos, late = _add_four(table, bins, event + 4, stop, base, ones, twos)
        fours, first_half = _carry_save(fours, early, late)
        ones, twos, early = _add_four(table, bins, event + 8, stop, base, ones, twos)
        ones, twos, late = _add_four(table, bins, event + 12, stop, base, ones, twos)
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
def _unpack(planes: Ints, target: int, words: Ints) -> int:
    """Write a target's counts as 16-bit fields of `words`; return the number of bits dropped."""
    top = planes.shape[1] - 1
    while top > 0:
        bits = np.uint64(0)
        for word in range(WORD_LANES):
            bits |= planes[target, top, word]
        if bits:
            break
        top -= 1
    dropped = max(top + 1 - _FIELD_BITS, 0)
    place = target * planes.shape[1] * WORD_LANES
    for shift in range(_FIELD_BITS):
        fields = (load(planes, place + top * WORD_LANES) >> shift) & _FIELD_ONES
        for plane in range(top - 1, dropped - 1, -1):
            next_bits = (load(planes, place + plane * WORD_LANES) >> shift) & _FIELD_ONES
            fields = (fields << 1) | next_bits
        store(words, shift * WORD_LANES, fields)
    return dropped


@fast_loop
def outlying_hits(planes: Ints, n_events: Ints, chances: Floats, bars: Floats, cells: Ints) -> int:
    """List in `cells`, as target × 512 + source, the pairs whose hits are beyond a source's bar.

    A target's n events each hit with the source's chance q, so the count is binomial, with mean
    m = n·q and deviation d = √(n·q·(1 − q)). By Cornish and Fisher's expansion, its quantiles at
    z = ±bar are m ± bar·d + (1 − 2q)·bar²/6. Below, the last term is held under m/3, so that a
    count of zero stands out only where many are expected. Returns the number of cells.
    """
    words, flags = np.empty(TABLE_SOURCES // 4, np.uint64), np.zeros(TABLE_SOURCES, np.uint8)
    counts, flag_words = words.view(np.uint16), flags.view(np.uint64)
    shares, widths, skews = np.empty((3, len(chances)), np.float32)
    for source in range(len(chances)):
        shares[source] = chances[source]
        widths[source] = bars[source] * np.sqrt(max(chances[source] * (1 - chances[source]), 0.0))
        skews[source] = (1 - 2 * chances[source]) * bars[source] ** 2 / 6
    size = 0
    for target in range(len(planes)):
        unit = np.float32(1 << _unpack(planes, target, words))
        n, root = np.float32(n_events[target]), np.float32(np.sqrt(n_events[target]))
        for source in range(len(shares)):
            mean, width = n * shares[source], root * widths[source]
            excess = np.float32(counts[source]) * unit - mean
            low = min(skews[source], mean * np.float32(1 / 3)) - width
            flags[source] = (excess >= skews[source] + width) | (excess < low)
        for word in range(len(flag_words)):
            if flag_words[word]:
                for source in range(8 * word, 8 * word + 8):
                    cells[size] = target * TABLE_SOURCES + source
                    size += flags[source]
    return size
