"""Counts by cell of time, smoothed over the cells before."""

import math

import numpy as np

from hawkesdask.numerics.amplitudes import amplitude_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import inline, loop

#: A standardised signal is nearly linear up to this size, and logarithmic beyond.
LINEAR_RANGE = 2.0


def compressed(values: Floats) -> Floats:
    return np.arcsinh(values / LINEAR_RANGE) * LINEAR_RANGE


@loop
def smoothed_past(values: Floats, decays: Floats) -> Floats:
    """(cell, decay, column): x[c] = decay·x[c − 1] + (1 − decay)·values[c − 1], from x[0] = 0."""
    n_cells, n_columns = values.shape
    found = np.empty((n_cells, len(decays), n_columns), np.float32)
    states = np.zeros((len(decays), n_columns))
    for cell in range(n_cells):
        for row, decay in enumerate(decays):
            for column in range(n_columns):
                found[cell, row, column] = states[row, column]
                states[row, column] += (1 - decay) * (values[cell, column] - states[row, column])
    return found


@inline
def relative_level(state: float, floor: float) -> float:
    """ln((state + floor)/(1 + floor)), for a node's recent rate as a share of its mean rate."""
    return math.log((state + floor) / (1 + floor))


@loop
def own_levels(
    events: Ints, amplitudes: Floats, points: Ints, lengths: Floats, mean: float, floors: Floats
) -> Floats:
    """(length, point): the `relative_level` of a node's count over the cells before each point's.

    `events` and `points` are sorted cells, and `lengths` are time constants in cells. The node has
    `mean` events a cell, and is taken to have had them before the first.
    """
    found = np.empty((len(lengths), len(points)), np.float32)
    for row, length in enumerate(lengths):
        step = -math.expm1(-1 / length) / mean
        state, now, event = 1.0, 0, 0
        for point, cell in enumerate(points):
            while event < len(events) and events[event] < cell:
                state = state * math.exp((now - events[event] - 1) / length)
                state += step * amplitude_of(amplitudes, event)
                now, event = events[event] + 1, event + 1
            found[row, point] = relative_level(state * math.exp((now - cell) / length), floors[row])
    return found
