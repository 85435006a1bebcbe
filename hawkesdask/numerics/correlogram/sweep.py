"""Counts of all pairs of two blocks in a few bands of lag, at one integer add a coincidence."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop
from hawkesdask.numerics.vectors import prefetch

#: An event is packed in 32 bits: its node in these, and the low bits of its time in the rest.
NODE_BITS = 10
#: An index entry spans at most 2**this steps, so that the low bits of a time fix a lag.
MOST_INDEX_BITS = 19
#: k for a count above and below its mean, which keep D within a fifth of the Poisson deviance
#: from a count of zero to twenty times the mean.
ABOVE = 0.22
BELOW = 0.45
# A node's events lie far apart in the stream, so the place of one this far ahead is fetched early:
# so many cache lines, of so many events.
_AHEAD = 6
_LINES = 8
_PER_LINE = 16


@loop
def pack_events(offsets: Ints, steps: Ints, index_bits: int, size: int) -> tuple[Ints, Ints]:
    """Trains as one packed stream, sorted by ``steps >> index_bits``, and its `size` + 1 starts."""
    starts = np.zeros(size + 2 + size % 2, np.int32)
    for step in steps:
        starts[(step >> index_bits) + 2] += 1
    for entry in range(2, size + 2):
        starts[entry] += starts[entry - 1]
    packed = np.empty(len(steps) + len(steps) % 2, np.uint32)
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
    places: Ints,
    counts: Ints,
) -> None:
    """Count the packed events around each of the events ``steps[begins[a]:ends[a]]`` of node a.

    An event of node b that is l steps later adds to ``counts[a, places[reach + l] + b]``. The last
    of the 2·reach + 2 `places` takes all that lie beyond the reach.
    """
    # Two entries make one of the words that `prefetch` counts in.
    index_words, stream_words = starts.view(np.uint64), packed.view(np.uint64)
    beyond = np.uint32(len(places) - 1)
    reach = len(places) // 2 - 1
    for node in range(len(begins)):
        row = counts[node]
        for event in range(begins[node], ends[node]):
            if event + 2 * _AHEAD < len(steps):
                prefetch(index_words, (steps[event + 2 * _AHEAD] - reach) >> (index_bits + 1))
                coming = starts[(steps[event + _AHEAD] - reach) >> index_bits]
                for line in range(_LINES):
                    prefetch(stream_words, (coming + line * _PER_LINE) >> 1)
            earliest = steps[event] - reach
            origin = np.uint32(earliest << NODE_BITS)
            first = np.uint32(starts[earliest >> index_bits])
            last = np.uint32(starts[((earliest + 2 * reach) >> index_bits) + 1])
            for other in range(first, last):
                shifted = np.uint32(packed[other] - origin)
                lag = min(np.uint32(shifted >> NODE_BITS), beyond)
                row[np.uint32(places[lag] + (shifted & np.uint32(2**NODE_BITS - 1)))] += 1


@fast_loop
def band_scores(
    counts: Ints,
    windows: Ints,
    shares: Floats,
    gains: Floats,
    chance: Floats,
    n_wide: int,
    scores: Floats,
) -> None:
    """Each pair's largest squared z-score of a window of bands, times that window's gain.

    `counts` is (a, band, b), and its last band is ignored. A window [first, last) that holds n of
    the pair's N counts, where e = share·N are expected, scores D / (1 − share), where
    D = (n − e)² / (e + k·(n − e)) stands in for the deviance. The first `n_wide` windows are
    instead held against e = share·chance[a, b], and score D.
    """
    n_bands, width = counts.shape[1] - 1, counts.shape[2]
    sums = np.zeros((n_bands + 1, width), np.float32)
    total = sums[n_bands]
    for node in range(len(counts)):
        for band in range(n_bands):
            before, after, added = sums[band], sums[band + 1], counts[node, band]
            for other in range(width):
                after[other] = before[other] + np.float32(added[other])
        best = scores[node]
        for window in range(len(windows)):
            low, high = sums[windows[window, 0]], sums[windows[window, 1]]
            share = np.float32(shares[window])
            gain = np.float32(gains[window] * (1 if window < n_wide else 1 / (1 - share)))
            whole = chance[node] if window < n_wide else total
            for other in range(width):
                seen, expected = high[other] - low[other], share * whole[other]
                excess = seen - expected
                slope = np.float32(ABOVE) if excess > 0 else np.float32(BELOW)
                score = gain * excess * excess / (expected + slope * excess + np.float32(1e-6))
                # `max` becomes a masked store, which triples the time under AVX2 on AMD processors.
                best[other] = np.fmax(best[other], score)
