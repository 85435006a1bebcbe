"""Exponentially filtered pasts of many sources that many targets share.

`histories.filtered_histories` pays an exponential for every source event at each call. Here the
events are merged and scaled once, as a `Ramp`, and a target then pays one addition for each.
"""

import math

import numpy as np

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import fast_loop
from hawkesdask.numerics.moments.decay import EPOCH, Ramp, move_reference
from hawkesdask.numerics.search import first_at_or_after

# The age, in time constants, at which an event is forgotten.
_MEMORY = 28.0
_FADED = math.exp(-_MEMORY)


@fast_loop
def decayed_states(
    stream: Ramp,
    tau: float,
    onset: float,
    delay: float,
    points: Floats,
    pieces: Floats,
    out: Floats,
) -> None:
    """Set out[j, m] to Σ exp((delay − lag)/τ)/τ over source j's events at lags above `onset`.

    `points` and `pieces` are as in `filtered_histories`.
    """
    times, sources, epochs, growth = stream
    state = np.zeros(len(out))
    first = last = 0
    for opening, stop in zip(pieces[:, 0], pieces[:, 2]):  # noqa: B905 - numba has no `strict`
        begin = last
        last = first_at_or_after(points, stop, last)
        state[:] = 0.0
        epoch = -(2**62)
        for point in range(begin, last):
            time = points[point]
            if point == begin:
                first = first_at_or_after(times, max(opening, time - delay - _MEMORY * tau), first)
            event = np.uint64(first)
            size = np.uint64(len(times))
            while event < size and time - times[event] > onset:
                if epochs[event] != epoch:
                    move_reference(state, epochs[event] - epoch)
                    epoch = epochs[event]
                state[np.uint32(sources[event])] += growth[event]
                event += np.uint64(1)
            first = np.int64(event)  # type: ignore[assignment]
            factor = math.exp(epoch * EPOCH - (time - delay) / tau)
            for source in range(len(state)):
                value = state[source] * factor
                out[source, point] = (value > _FADED) * value / tau
