"""The sources' filtered pasts, x_jk(t) = Σ_{s < t} a_s·κ_jk(t − s), at sorted points in time."""

import math

import numpy as np

from hawkesdask.numerics.amplitudes import amplitude_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import inline, loop
from hawkesdask.numerics.moments.lag_table import (
    CONSTANT,
    GUIDE_SCALE,
    LEFT,
    LINEAR,
    QUADRATIC,
    RIGHT,
    START,
    STOP,
    LagTable,
)
from hawkesdask.numerics.search import first_at_or_after

# A state that has decayed to this share of one event's is dropped, before it turns denormal.
_FADED = 1e-12


@loop
def filtered_histories(
    table: LagTable,
    recursions: Floats,
    kernel_of_source: Ints,
    offsets: Ints,
    times: Floats,
    amplitudes: Floats,
    points: Floats,
    pieces: Floats,
    out: Floats,
) -> None:
    """Set out[j·K + k, m] = x_jk(points[m]), per clock unit.

    Source j has the events times[offsets[j]:offsets[j + 1]]. The rows of `pieces` begin with
    (opening, start, stop) and are in time order: for a point in [start, stop), history counts from
    `opening`. Every point lies in a piece. For each row of the table that is an exponential, which
    costs one step a point, `recursions` holds τ, the delay, the height and whether it is cut
    short. For the others it holds zeros.
    """
    n_components = table.n_components
    first_point = np.empty(len(pieces) + 1, dtype=np.int64)
    first_point[0] = 0
    for piece in range(len(pieces)):
        first_point[piece + 1] = first_at_or_after(points, pieces[piece, 2], first_point[piece])
    decays = np.ones(len(points))
    decays_tau = 0.0
    arrivals = np.zeros(len(points))
    for component in range(n_components):
        for source in range(len(offsets) - 1):
            row = kernel_of_source[source] * n_components + component
            tau = recursions[row, 0]
            delay = recursions[row, 1]
            height = recursions[row, 2]
            ends = recursions[row, 3] > 0
            if tau > 0 and tau != decays_tau:
                decays_tau = tau
                for point in range(1, len(points)):
                    decays[point] = math.exp((points[point - 1] - points[point]) / tau)
            train = times[offsets[source] : offsets[source + 1]]
            sizes = amplitudes[offsets[source] : offsets[source + 1]]
            values = out[source * n_components + component]
            event = 0
            for piece in range(len(pieces)):
                first, last = first_point[piece], first_point[piece + 1]
                if first == last:
                    continue
                earliest = max(pieces[piece, 0], points[first] - 2 * table.rows[row, STOP])
                event = first_at_or_after(train, earliest, event)
                at = points[first:last]
                into = values[first:last]
                later = train[event:], sizes[event:]
                if tau == 0:
                    _look_up(table, row, *later, at, into)
                    continue
                _arrive(*later, table.rows[row, START], height, tau, delay, at, arrivals)
                if ends:
                    _arrive(*later, table.rows[row, STOP], -height, tau, delay, at, arrivals)
                _decay(decays[first:last], arrivals, _FADED * height, into)


@loop
def _arrive(
    train: Floats,
    sizes: Floats,
    lag: float,
    height: float,
    tau: float,
    delay: float,
    points: Floats,
    arrivals: Floats,
) -> None:
    """Add each event's exponential at the first point more than `lag` after it."""
    first = 0
    density = len(points) / (points[-1] - points[0] + tau)
    for event, time in enumerate(train):
        first = _first_after(points, time, lag, first, density)
        if first == len(points):
            break
        size = height * amplitude_of(sizes, event)
        arrivals[first] += size * math.exp((delay - (points[first] - time)) / tau)


@loop
def _decay(decays: Floats, arrivals: Floats, faded: float, values: Floats) -> None:
    """values[m] = values[m − 1]·decays[m] + arrivals[m], which uses the arrivals up."""
    size = len(values)
    state = 0.0
    for start in range(0, size, 128):
        # Two steps at once halve the chain of operations that must wait for each other.
        for pair in range(np.uint64(start // 2), np.uint64(min(start + 128, size) // 2)):
            one = pair + pair
            two = pair + pair + np.uint64(1)
            between = state * decays[one] + arrivals[one]
            gained = arrivals[one] * decays[two] + arrivals[two]
            state = state * (decays[one] * decays[two]) + gained
            arrivals[one] = between
            arrivals[two] = state
        state = state if state > faded else 0.0
    if size % 2:
        arrivals[size - 1] += state * decays[size - 1]
    for point in range(size):
        values[point] = arrivals[point] if arrivals[point] > faded else 0.0
        arrivals[point] = 0.0


@loop
def _look_up(
    table: LagTable, row: int, train: Floats, sizes: Floats, points: Floats, values: Floats
) -> None:
    """Each event adds the kernel's density to the points within its support."""
    size = len(points)
    cells = table.cells
    guide = table.guide[row]
    for point in range(size):
        values[point] = 0.0
    start = table.rows[row, START]
    stop = table.rows[row, STOP]
    scale = table.rows[row, GUIDE_SCALE]
    first = 0
    density = size / (points[-1] - points[0] + stop)
    for event, time in enumerate(train):
        weight = amplitude_of(sizes, event)
        first = _first_after(points, time, start, first, density)
        if first == size:
            break
        left = right = constant = linear = quadratic = -1.0
        for place in range(np.uint64(first), np.uint64(size)):
            lag = points[place] - time
            if lag > right:
                if lag > stop:
                    break
                cell = np.uint64(guide[np.uint64(np.int64((lag - start) * scale))])
                while lag > cells[cell, RIGHT]:
                    cell += np.uint64(1)
                left = cells[cell, LEFT]
                right = cells[cell, RIGHT]
                constant = cells[cell, CONSTANT]
                linear = cells[cell, LINEAR]
                quadratic = cells[cell, QUADRATIC]
            values[place] += weight * (
                constant + (lag - left) * (linear + (lag - left) * quadratic)
            )


@inline
def _first_after(points: Floats, time: float, lag: float, known: int, density: float) -> int:
    """The first point more than `lag` after `time`, which is not before `known`.

    Evenly spread points are found in one jump, and the lag itself settles the last step.
    """
    size = len(points)
    place = min(known + int(max(time + lag - points[known], 0.0) * density), size - 1)
    if abs(points[place] - time - lag) * density > 8:
        low, high = (place, size) if points[place] < time + lag else (known, place)
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if points[middle] < time + lag else (low, middle)
        place = low
    while place > known and points[place - 1] - time > lag:
        place -= 1
    while place < size and points[place] - time <= lag:
        place += 1
    return place
