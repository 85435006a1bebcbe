"""The sources' filtered pasts, x_jk(t) = Σ_{s < t} κ_jk(t − s), at any sorted points in time."""

import math

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import inline, loop
from hawkesdask.numerics.lag_table import RIGHT, START, STOP, LagTable, cell_density, find_cell
from hawkesdask.numerics.search import first_at_or_after

# A state that has decayed to this share of one event's is dropped, before it turns denormal.
_FADED = 1e-12


@loop
def filtered_histories(
    table: LagTable,
    exponentials: Floats,
    kernel_of_source: Ints,
    offsets: Ints,
    times: Floats,
    points: Floats,
    pieces: Floats,
    out: Floats,
) -> None:
    """Set out[j·K + k, m] = x_jk(points[m]), per clock unit.

    Source j has the events times[offsets[j]:offsets[j + 1]]. The rows of `pieces` begin with
    (opening, start, stop) and are in time order: for a point in [start, stop), history counts from
    `opening`. Every point lies in a piece. `exponentials` holds (τ, delay) for each row of the
    table that is an endless exponential, which costs one step a point, and zeros for the others.
    """
    n_components = table.n_components
    first_point = np.empty(len(pieces) + 1, dtype=np.int64)
    first_point[0] = 0
    for piece in range(len(pieces)):
        first_point[piece + 1] = first_at_or_after(points, pieces[piece, 2], first_point[piece])
    decays, decays_tau = np.ones(len(points)), 0.0
    for component in range(n_components):
        for source in range(len(offsets) - 1):
            row = kernel_of_source[source] * n_components + component
            tau, delay = exponentials[row, 0], exponentials[row, 1]
            if tau > 0 and tau != decays_tau:
                decays_tau = tau
                for point in range(1, len(points)):
                    decays[point] = math.exp((points[point - 1] - points[point]) / tau)
            train = times[offsets[source] : offsets[source + 1]]
            values = out[source * n_components + component]
            event = 0
            for piece in range(len(pieces)):
                first, last = first_point[piece], first_point[piece + 1]
                if first == last:
                    continue
                earliest = max(pieces[piece, 0], points[first] - 2 * table.rows[row, STOP])
                event = first_at_or_after(train, earliest, event)
                at, into = points[first:last], values[first:last]
                if tau > 0:
                    onset = table.rows[row, START]
                    _decay(train[event:], onset, tau, delay, decays[first:last], at, into)
                else:
                    _look_up(table, row, train[event:], at, into)


@inline
def _decay(
    train: Floats,
    onset: float,
    tau: float,
    delay: float,
    decays: Floats,
    points: Floats,
    values: Floats,
) -> None:
    state, faded, event = 0.0, _FADED / tau, 0
    upcoming = train[0] if len(train) else np.inf
    for point in range(len(points)):
        state *= decays[point]
        while points[point] - upcoming > onset:
            if state < faded:
                state = 0.0
            state += math.exp((delay - (points[point] - upcoming)) / tau) / tau
            event += 1
            upcoming = train[event] if event < len(train) else np.inf
        values[point] = state if state > faded else 0.0
        if point & 255 == 0 and state < faded:
            state = 0.0


@inline
def _look_up(table: LagTable, row: int, train: Floats, points: Floats, values: Floats) -> None:
    for point in range(len(points)):
        values[point] = 0.0
    start, stop = table.rows[row, START], table.rows[row, STOP]
    first, size = 0, len(points)
    for time in train:
        # The search may stop a point early by rounding; the lag itself decides.
        first = max(first_at_or_after(points, time + start, first) - 1, 0)
        while first < size and points[first] - time <= start:
            first += 1
        if first == size:
            break
        if points[first] - time > stop:
            continue
        cell = find_cell(table, row, points[first] - time)
        for point in range(first, size):
            lag = points[point] - time
            if lag > stop:
                break
            if lag > table.cells[cell, RIGHT]:
                cell = find_cell(table, row, lag)
            values[point] += cell_density(table.cells, cell, lag)
