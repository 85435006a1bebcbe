"""Least-squares moments of any kernels, from pair counts by lag, with no design matrix.

A design has *slots*: each is one train filtered by one kernel, and gives a column per component.
∫ x·xᵀ dt over a piece is the sum, over pairs of events whose later one lies in the piece, of the
kernels' cross-correlation at their lag, plus what earlier events still add after the piece's
start, less what all events add after its stop.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop
from hawkesdask.numerics.moments.lag_table import TOTAL, LagTable, lag_density, lag_mass
from hawkesdask.numerics.search import first_at_or_after

# The two points of Gauss's rule lie this share of a cell from its middle.
_GAUSS = 0.5 / np.sqrt(3.0)
# With few ticks and many events, an overhang is summed tick by tick and not pair by pair.
_FEW_TICKS = 512
_FEW_EVENTS = 4


class Shapes(NamedTuple):
    """The kernels of a design, in clock units, as `model.correlations` builds them."""

    table: LagTable  # of single components
    rows: Ints  # (kernels + 1,): kernel k is the table's rows[k]:rows[k + 1]
    reaches: Floats  # (kernels,)
    step: float  # between knots
    knots: Ints  # (kernels + 1,): kernel k has the knots knots[k]:knots[k + 1], from lag 0 on
    # (later kernel, knot of the earlier kernel, later component × earlier component, padded)
    correlations: Floats
    cuts: Floats  # (kernels, n): lags between which a product of kernels is about cubic; padded


class Slots(NamedTuple):
    """Slot s filters ``times[offsets[r]:offsets[r + 1]]``, r = trains[s], by kernel kernels[s]."""

    offsets: Ints
    times: Floats
    trains: Ints
    kernels: Ints
    bounds: Ints  # its columns are bounds[s]:bounds[s + 1]


@fast_loop
def add_pair_moments(
    times: Floats, ids: Ints, slots: Slots, shapes: Shapes, pieces: Floats, gram: Floats
) -> None:
    """Add the pairs' share of ∫ x·xᵀ dt, as a matrix to be summed with its transpose.

    (`times`, `ids`) is the merged stream of the slots. One earlier slot is counted at a time, so
    the counts stay in the cache.
    """
    n_slots = len(slots.kernels)
    per_step = 1 / shapes.step
    widest = np.max(shapes.rows[1:] - shapes.rows[:-1])
    counts = np.zeros(n_slots * np.max(shapes.knots[1:] - shapes.knots[:-1]))
    block = np.empty(widest * widest)
    for earlier in range(n_slots):
        kernel = slots.kernels[earlier]
        row = slots.trains[earlier]
        reach = shapes.reaches[kernel]
        n_knots = shapes.knots[kernel + 1] - shapes.knots[kernel]
        train = slots.times[slots.offsets[row] : slots.offsets[row + 1]]
        guess = 0
        for piece in range(len(pieces)):
            opening, start, stop, _ = pieces[piece]
            for event in range(np.searchsorted(train, max(opening, start - reach)), len(train)):
                time = train[event]
                if time >= stop:
                    break
                guess = first_at_or_after(times, max(time, start), guess)
                later = np.uint64(guess)
                end = min(time + reach, stop)
                while later < len(times) and times[later] < end:
                    place = (times[later] - time) * per_step
                    knot = int(place)
                    cell = np.uint64(ids[later] * n_knots + knot)
                    # Simultaneous events are met in both orders.
                    counts[cell] += 1 - (place - knot) if place > 0 else 0.5
                    counts[cell + np.uint64(1)] += place - knot
                    later += np.uint64(1)
        width = slots.bounds[earlier + 1] - slots.bounds[earlier]
        for slot in range(n_slots):
            size = (slots.bounds[slot + 1] - slots.bounds[slot]) * width
            table = shapes.correlations[slots.kernels[slot], shapes.knots[kernel] :]
            block[:] = 0
            for knot in range(n_knots):
                count = counts[slot * n_knots + knot]
                if count != 0:
                    counts[slot * n_knots + knot] = 0
                    for entry in range(size):
                        block[entry] += count * table[knot, entry]
            for entry in range(size):
                column = slots.bounds[earlier] + entry % width
                gram[slots.bounds[slot] + entry // width, column] += block[entry]


@loop
def add_overhang(slots: Slots, shapes: Shapes, opening: float, time: float, gram: Floats) -> None:
    """Add ∫ x·xᵀ dt/2 from `time` on, where x holds only the events in [opening, time)."""
    tick = shapes.table.tick
    ages = [0.0][:0]
    owners = [0][:0]
    for slot, row in enumerate(slots.trains):
        train = slots.times[slots.offsets[row] : slots.offsets[row + 1]]
        oldest = max(opening, time - shapes.reaches[slots.kernels[slot]])
        for event in range(np.searchsorted(train, oldest), np.searchsorted(train, time)):
            ages.append(time - train[event])
            owners.append(slot)
    if tick and shapes.table.reach <= _FEW_TICKS and len(ages) > _FEW_EVENTS:
        columns = np.zeros((slots.bounds[-1], np.int64(shapes.table.reach)))
        for event, slot in enumerate(owners):
            lags = ages[event] + np.arange(columns.shape[1])
            own = columns[slots.bounds[slot] : slots.bounds[slot + 1]]
            own += _densities(shapes, slots.kernels[slot], lags)
        gram[: len(columns), : len(columns)] += columns @ columns.T / 2
        return
    for first in range(len(ages)):
        for second in range(first + 1):
            one = owners[first]
            other = owners[second]
            lags, weights = _quadrature(
                shapes.cuts[slots.kernels[one]] - ages[first] + tick / 2,
                shapes.cuts[slots.kernels[other]] - ages[second] + tick / 2,
                tick,
            )
            weights *= 0.5 if first == second else 1.0
            left = _densities(shapes, slots.kernels[one], lags + ages[first])
            right = _densities(shapes, slots.kernels[other], lags + ages[second])
            for a in range(len(left)):
                row = gram[slots.bounds[one] + a, slots.bounds[other] :]
                for node in range(len(lags)):
                    if left[a, node] != 0:
                        for b in range(len(right)):
                            row[b] += weights[node] * left[a, node] * right[b, node]


@loop
def _quadrature(cuts: Floats, other_cuts: Floats, tick: float) -> tuple[Floats, Floats]:
    """Nodes and weights from lag 0 to the earlier last cut, with two nodes between any two cuts.

    On a sampled clock the cuts lie halfway between ticks, and the rule is Gauss's for a sum.
    """
    lags = np.empty(4 * len(cuts))
    weights = np.empty(4 * len(cuts))
    left = -tick / 2
    one = 0
    other = 0
    size = 0
    while one < len(cuts) and other < len(cuts):
        right = min(cuts[one], other_cuts[other])
        if right > left:
            spread = _GAUSS * np.sqrt((right - left) ** 2 - tick)
            lags[size] = (left + right) / 2 - spread
            lags[size + 1] = (left + right) / 2 + spread
            weights[size : size + 2] = (right - left) / 2
            left = right
            size = size + 2
        one, other = (one + 1, other) if cuts[one] == right else (one, other + 1)
    return lags[:size], weights[:size]


@loop
def _densities(shapes: Shapes, kernel: int, lags: Floats) -> Floats:
    values = np.empty((shapes.rows[kernel + 1] - shapes.rows[kernel], len(lags)))
    for component in range(len(values)):
        for node in range(len(lags)):
            row = shapes.rows[kernel] + component
            values[component, node] = lag_density(shapes.table, row, 0, lags[node])
    return values


@loop
def add_event_sums(
    events: Floats,
    times: Floats,
    ids: Ints,
    slots: Slots,
    shapes: Shapes,
    pieces: Floats,
    sums: Floats,
    counts: Floats,
) -> None:
    """Add Σ x(t) to ``sums[fold]``, and their number to ``counts[fold]``, over sorted `events`."""
    longest = np.max(shapes.reaches[slots.kernels])
    guess = 0
    for piece in range(len(pieces)):
        opening, start, stop, fold = pieces[piece]
        row = sums[np.int64(fold)]
        for event in range(np.searchsorted(events, start), np.searchsorted(events, stop)):
            time = events[event]
            counts[np.int64(fold)] += 1
            guess = first_at_or_after(times, max(opening, time - longest), guess)
            for other in range(guess, len(times)):
                lag = time - times[other]
                slot = ids[other]
                if lag <= 0:
                    break
                if lag <= shapes.reaches[slots.kernels[slot]]:
                    first = shapes.rows[slots.kernels[slot]] - slots.bounds[slot]
                    for column in range(slots.bounds[slot], slots.bounds[slot + 1]):
                        row[column] += lag_density(shapes.table, first + column, 0, lag)


@loop
def add_covariate_moments(
    slots: Slots, shapes: Shapes, piece: Floats, changes: Floats, values: Floats, moments: Floats
) -> None:
    """Add ∫ x·c dt over a piece, for the step functions c = ``values[r]`` from ``changes[r]`` on.

    `moments` is (columns, functions), and the first change is no later than the piece's start.
    """
    opening, start, stop, _ = piece
    table = shapes.table
    for slot, train_row in enumerate(slots.trains):
        train = slots.times[slots.offsets[train_row] : slots.offsets[train_row + 1]]
        kernel = slots.kernels[slot]
        guess = 0
        reach = shapes.reaches[kernel]
        oldest = np.searchsorted(train, max(opening, start - reach))
        # By row of `values`, the events whose whole kernel lies in its time and in the piece.
        whole = np.zeros(len(changes))
        for time in train[oldest : np.searchsorted(train, stop)]:
            begin = max(time, start)
            end = min(time + reach + table.tick, stop)
            guess = first_at_or_after(changes, np.nextafter(begin, np.inf), guess)
            if time >= start and end < stop and (guess == len(changes) or end <= changes[guess]):
                whole[guess - 1] += 1
                continue
            for column in range(slots.bounds[slot], slots.bounds[slot + 1]):
                row = shapes.rows[kernel] + column - slots.bounds[slot]
                before = lag_mass(table, row, 0, begin - time - table.tick)
                left = begin
                change = guess
                while left < end:
                    left = min(changes[change], end) if change < len(changes) else end
                    mass = lag_mass(table, row, 0, left - time - table.tick)
                    for function in range(values.shape[1]):
                        moments[column, function] += (mass - before) * values[change - 1, function]
                    before = mass
                    change = change + 1
        for change in range(len(whole)):
            for column in range(slots.bounds[slot], slots.bounds[slot + 1]):
                mass = table.rows[shapes.rows[kernel] + column - slots.bounds[slot], TOTAL]
                for function in range(values.shape[1]):
                    moments[column, function] += whole[change] * mass * values[change, function]
