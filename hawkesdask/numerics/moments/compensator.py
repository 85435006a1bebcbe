"""Exact integrals of a filtered past over consecutive cells of time."""

import math

import numpy as np

from hawkesdask.numerics.amplitudes import amplitude_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import inline, loop
from hawkesdask.numerics.moments.lag_table import (
    LINEAR,
    QUADRATIC,
    START,
    STOP,
    TOTAL,
    LagTable,
    lag_mass,
)
from hawkesdask.numerics.search import first_at_or_after

# Mass that is still to come is dropped below this, before it turns denormal.
_FADED = 1e-30


@loop
def add_cell_masses(
    table: LagTable,
    kernel: int,
    component: int,
    tau: float,
    offsets: Ints,
    times: Floats,
    amplitudes: Floats,
    trains: Ints,
    weights: Floats,
    edges: Floats,
    pieces: Floats,
    masses: Floats,
) -> None:
    """Add to ``masses[c]`` the integral over [edges[c], edges[c + 1]) of Σ_j weights[j]·x_j.

    x_j is train ``trains[j]`` filtered by one component of a kernel. The rows of `pieces` begin
    with (opening, start, stop): start and stop are among the edges, history counts from the
    opening, and cells between pieces get nothing. On a sampled clock the edges are whole and the
    integral is a sum over ticks. `tau` is the time constant of an endless exponential, whose
    events then cost one step each, and otherwise 0.
    """
    row = kernel * table.n_components + component
    onset = table.rows[row, START]
    end = table.rows[row, STOP]
    total = table.rows[row, TOTAL]
    only = table.guide[row, 0]
    is_step = only == table.guide[row, -1] and end > onset
    is_step &= table.cells[only, LINEAR] == 0 and table.cells[only, QUADRATIC] == 0
    to_come = np.zeros(len(edges) if tau > 0 else 0)
    stop_cell = 0
    cursors = np.zeros(len(trains), np.int64)
    for piece in range(len(pieces)):
        opening = pieces[piece, 0]
        start = pieces[piece, 1]
        stop = pieces[piece, 2]
        first_cell = first_at_or_after(edges, start, stop_cell)
        stop_cell = first_at_or_after(edges, stop, first_cell)
        for source in range(len(trains)):
            train = times[offsets[trains[source]] : offsets[trains[source] + 1]]
            earliest = max(opening, start - end - table.tick)
            cursors[source] = first_at_or_after(train, earliest, cursors[source])
            after = first_cell
            for event in range(cursors[source], len(train)):
                time = train[event] + table.tick
                weight = weights[source] * amplitude_of(amplitudes, offsets[trains[source]] + event)
                if time + onset >= stop:
                    break
                after = first_at_or_after(edges, time + onset, after)
                cell = max(after - 1, first_cell)
                if tau > 0:
                    entering = math.exp(min(time + onset - edges[cell], 0.0) / tau)
                    leaving = math.exp((time + onset - edges[cell + 1]) / tau)
                    masses[cell] += weight * total * (entering - leaving)
                    if cell + 1 < stop_cell:
                        to_come[cell + 1] += weight * total * leaving
                    continue
                if is_step:
                    height = weight * total / (end - onset)
                    reached = edges[cell] - time
                    while cell < stop_cell and reached < end:
                        low = max(reached, onset)
                        reached = edges[cell + 1] - time
                        masses[cell] += height * (min(reached, end) - low)
                        cell += 1
                    continue
                before = lag_mass(table, kernel, component, edges[cell] - time)
                while cell < stop_cell and edges[cell] - time < end:
                    mass = lag_mass(table, kernel, component, edges[cell + 1] - time)
                    masses[cell] += weight * (mass - before)
                    before = mass
                    cell += 1
        if tau > 0:
            _release(to_come, tau, edges, first_cell, stop_cell, masses)


@inline
def _release(
    to_come: Floats, tau: float, edges: Floats, first: int, stop: int, masses: Floats
) -> None:
    """Spread over the cells the mass that events had left on entering each."""
    left = 0.0
    for cell in range(first, stop):
        left += to_come[cell]
        if abs(left) > _FADED:
            released = -left * math.expm1((edges[cell] - edges[cell + 1]) / tau)
            masses[cell] += released
            left -= released


@loop
def places_in_tick(offsets: Ints, ticks: Floats, keys: Ints) -> Floats:
    """A uniform number in [0, 1) for each event, rising among a train's events on one tick.

    It is a hash of the train's key, the tick and the event's rank on it, so it is the same
    however the recording is cut up.
    """
    places = np.empty(len(ticks))
    for train in range(len(keys)):
        first = offsets[train]
        for event in range(offsets[train], offsets[train + 1]):
            if ticks[event] != ticks[first]:
                first = event
            state = _mix(_mix(np.uint64(keys[train])) + np.uint64(np.int64(ticks[event])))
            place = (_mix(state + np.uint64(event - first)) >> np.uint64(44)) / 2.0**20
            slot = event
            while slot > first and places[slot - 1] > place:
                places[slot] = places[slot - 1]
                slot -= 1
            places[slot] = place
    return places


@inline
def _mix(state: np.uint64) -> np.uint64:
    """One step of SplitMix64."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
