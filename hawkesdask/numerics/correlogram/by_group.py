"""A pair's correlogram, apart for each group of the source's events."""

import math

import numpy as np

from hawkesdask.numerics.amplitudes import amplitude_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop


@loop
def add_lags_by_group(
    causes: Floats,
    sizes: Floats,
    groups: Ints,
    spans: Floats,
    times: Floats,
    amplitudes: Floats,
    step: float,
    counts: Floats,
    exposures: Floats,
) -> None:
    """By (group, bin), with lag zero in the middle bin: add the `times` after each cause.

    Only lags within the cause's row of `spans` count. `exposures` has one bin more, and its running
    sum is the causes from which each bin's middle was observed. A pair weighs as its two sizes.
    """
    half = counts.shape[1] // 2
    reach, first = (half + 0.5) * step, 0
    for cause, time in enumerate(causes):
        group, size = groups[cause], sizes[cause]
        low, high = max(time - reach, spans[cause, 0]), min(time + reach, spans[cause, 1])
        exposures[group, max(math.ceil((low - time) / step) + half, 0)] += size
        exposures[group, min(math.ceil((high - time) / step) + half, 2 * half + 1)] -= size
        while first < len(times) and times[first] < low:
            first += 1
        for event in range(first, len(times)):
            if times[event] >= high:
                break
            place = min(max(int(np.floor((times[event] - time) / step + 0.5)), -half), half)
            counts[group, place + half] += size * amplitude_of(amplitudes, event)
