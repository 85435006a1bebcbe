"""Exponentially filtered pasts of many sources that many targets share.

`histories.filtered_histories` pays an exponential for every source event at each call. Here the
events are merged and scaled once, and a target then pays one addition for each.
"""

import math
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop
from hawkesdask.numerics.merge import merge_trains
from hawkesdask.numerics.search import first_at_or_after

# In time constants: the length of an epoch, and the age at which an event is forgotten.
_EPOCH = 200.0
_MEMORY = 28.0
_FADED = math.exp(-_MEMORY)


class DecayingStream(NamedTuple):
    """Events in time order. Each `jump` is exp((time − the start of its epoch)/τ)."""

    tau: float
    times: Floats
    sources: Ints
    epochs: Ints
    jumps: Floats

    @classmethod
    def of(cls, offsets: Ints, times: Floats, tau: float) -> "DecayingStream":
        times, sources = merge_trains(offsets, times, np.arange(len(offsets) - 1))
        epochs = (times / (_EPOCH * tau)).astype(np.int64)
        jumps = epochs * -(_EPOCH * tau)
        jumps += times
        jumps /= tau
        return cls(tau, times, sources.view(np.uint32), epochs, np.exp(jumps, out=jumps))


@fast_loop
def decayed_states(
    stream: DecayingStream, onset: float, delay: float, points: Floats, pieces: Floats, out: Floats
) -> None:
    """Set out[j, m] to Σ exp((delay − lag)/τ)/τ over source j's events at lags above `onset`.

    `points` and `pieces` are as in `filtered_histories`.
    """
    tau, times, sources, epochs, jumps = stream
    state = np.zeros(len(out))
    first = last = 0
    for opening, stop in zip(pieces[:, 0], pieces[:, 2]):  # noqa: B905 - numba has no `strict`
        begin, last = last, first_at_or_after(points, stop, last)
        state[:] = 0.0
        epoch = 0
        for point in range(begin, last):
            time = points[point]
            if point == begin:
                first = first_at_or_after(times, max(opening, time - delay - _MEMORY * tau), first)
            event, size = np.uint64(first), np.uint64(len(times))
            while event < size and time - times[event] > onset:
                if epochs[event] != epoch:
                    _rescale(state, math.exp(min(epoch - epochs[event], 0) * _EPOCH))
                    epoch = epochs[event]
                state[sources[event]] += jumps[event]
                event += np.uint64(1)
            first = np.int64(event)  # type: ignore[assignment]
            factor = math.exp(min((delay - (time - epoch * (_EPOCH * tau))) / tau, _EPOCH))
            for source in range(len(state)):
                value = state[source] * factor
                out[source, point] = (value > _FADED) * value / tau


@fast_loop
def _rescale(state: Floats, factor: float) -> None:
    for source in range(len(state)):
        value = state[source] * factor
        state[source] = value if value > _FADED else 0.0
