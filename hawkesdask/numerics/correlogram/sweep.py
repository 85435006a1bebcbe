"""Counts of all pairs of two blocks in a few bands of lag, at one integer add a coincidence."""

import numpy as np

from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop
from hawkesdask.numerics.vectors import HALF_WORD_LANES, load, prefetch, store

#: An event is packed in 32 bits: its node in these, and the low bits of its time in the rest.
NODE_BITS = 10
#: An index entry spans at most 2**this steps, so that the low bits of a time fix a lag.
MOST_INDEX_BITS = 19
#: The last bin of each band after zero. Bands widen with the lag, as effects do.
BAND_ENDS = np.array([0, 1, 2, 3, 4, 6, 9, 12, 15, 18, 21, 25])
_LAST_BAND, _LAST_BIN = len(BAND_ENDS) - 1, int(BAND_ENDS[-1])
#: k for a count above and below its mean, which keep D within a fifth of the Poisson deviance
#: from a count of zero to twenty times the mean.
ABOVE = 0.22
BELOW = 0.45
# A node's events lie far apart in the stream, so the place of one this far ahead is fetched early,
# with so many cache lines.
_AHEAD = 8
_LINES = 5
# Coincidences are gathered, and pairs scored, so many at a time, within the first-level cache.
_GATHERED = 1024
_SCORED = 256


@loop
def pack_events(offsets: Ints, steps: Ints, index_bits: int, size: int) -> tuple[Ints, Ints]:
    """Trains as one packed stream, sorted by ``steps >> index_bits``, and its `size` + 1 starts."""
    starts = np.zeros(size + 2, np.int32)
    for step in steps:
        starts[(step >> index_bits) + 2] += 1
    for entry in range(2, size + 2):
        starts[entry] += starts[entry - 1]
    packed = np.zeros(len(steps) + HALF_WORD_LANES, np.uint32)
    for node in range(len(offsets) - 1):
        for event in range(offsets[node], offsets[node + 1]):
            entry = (steps[event] >> index_bits) + 1
            packed[starts[entry]] = (steps[event] << NODE_BITS) + node
            starts[entry] += 1
    return packed, starts


@loop
def add_band_counts(
    begins: Ints,
    ends: Ints,
    steps: Ints,
    packed: Ints,
    starts: Ints,
    index_bits: int,
    per_bin: int,
    counts: Ints,
) -> None:
    """Count the packed events around each of the events ``steps[begins[a]:ends[a]]`` of node a.

    `counts` is (a, band, b), and a bin has the odd number `per_bin` of steps. The bands run from
    the most negative lags to the most positive, and one more takes those beyond.
    """
    reach, width = _LAST_BIN * per_bin + per_bin // 2, counts.shape[2]
    rows = counts.reshape(len(counts), -1)
    gathered = np.empty(2 * _GATHERED + HALF_WORD_LANES, np.uint32)
    for node in range(len(begins)):
        size = 0
        for event in range(begins[node], ends[node]):
            if event + 2 * _AHEAD < len(steps):
                prefetch(starts, (steps[event + 2 * _AHEAD] - reach) >> index_bits)
                coming = starts[(steps[event + _AHEAD] - reach) >> index_bits]
                for line in range(_LINES):
                    prefetch(packed, coming + line * HALF_WORD_LANES)
            earliest = steps[event] - reach
            origin = np.uint32(earliest << NODE_BITS)
            first = starts[earliest >> index_bits]
            last = starts[((earliest + 2 * reach) >> index_bits) + 1]
            while first < last:
                taken = min(last - first, _GATHERED)
                for place in range(0, taken, HALF_WORD_LANES):
                    store(gathered, size + place, load(packed, first + place) - origin)
                size, first = size + taken, first + taken
                if size >= _GATHERED:
                    _add_gathered(gathered, size, per_bin, width, rows[node])
                    size = 0
        _add_gathered(gathered, size, per_bin, width, rows[node])


@loop
def _add_gathered(gathered: Ints, size: int, per_bin: int, width: int, row: Ints) -> None:
    """Count packed events whose times run from the most negative lag.

    Bin k lies in the band min(k, (k + 11) // 3) of `BAND_ENDS`. That vectorises where a table would
    not, if every number has 32 bits and each division is a product and a shift.
    """
    short = np.int32
    reach, inverse = short(_LAST_BIN * per_bin + per_bin // 2), short(-(-(2**16) // per_bin))
    for place in range(size):
        lag = short((gathered[place] >> NODE_BITS) - reach)
        apart = short(abs(lag))
        number = short(short(min(apart, reach) + per_bin // 2) * inverse) >> 16
        band = min(short(number), short(short((number + 11) * 43) >> 7), short(_LAST_BAND))
        band = short(_LAST_BAND - band) if lag < 0 else short(_LAST_BAND + band)
        band = short(2 * _LAST_BAND + 1) if apart > reach else band
        gathered[place] = short(band * width) + (gathered[place] & (2**NODE_BITS - 1))
    for place in range(size):
        row[gathered[place]] += 1


@fast_loop
def standing_out(
    counts: Ints, windows: Ints, shares: Floats, gains: Floats, chance: Floats, n_wide: int
) -> Flags:
    """(a, b): whether the squared z-score of any window of bands, times its gain, exceeds 1.

    `counts` is (a, band, b), and its last band is ignored. A window [first, last) that holds n of
    the pair's N counts, where e = share·N are expected, scores D / (1 − share), where
    D = (n − e)² / (e + k·(n − e)) stands in for the deviance. The first `n_wide` windows are
    instead held against e = share·chance[a, b], and score D.
    """
    n_bands, width = counts.shape[1] - 1, counts.shape[2]
    # The running sums over the bands, and then the counts by chance.
    sums = np.zeros((n_bands + 2, _SCORED), np.float32)
    n_out, found = np.empty(_SCORED, np.int32), np.empty((len(counts), width), np.bool_)
    for node in range(len(counts)):
        for first in range(0, width, _SCORED):
            size = min(width - first, _SCORED)
            for band in range(n_bands):
                for other in range(size):
                    added = np.float32(counts[node, band, np.uint64(first + other)])
                    sums[band + 1, other] = sums[band, other] + added
            for other in range(size):
                sums[n_bands + 1, other], n_out[other] = chance[node, np.uint64(first + other)], 0
            for window in range(len(windows)):
                low, high = windows[window, 0], windows[window, 1]
                whole, share = n_bands + (window < n_wide), np.float32(shares[window])
                gain = np.float32(gains[window] * (1 if window < n_wide else 1 / (1 - share)))
                for other in range(size):
                    expected = share * sums[whole, other]
                    excess = sums[high, other] - sums[low, other] - expected
                    slope = np.float32(ABOVE) if excess > 0 else np.float32(BELOW)
                    n_out[other] += (gain * excess - slope) * excess > expected + np.float32(1e-6)
            for other in range(size):
                found[node, np.uint64(first + other)] = n_out[other] > 0
    return found
