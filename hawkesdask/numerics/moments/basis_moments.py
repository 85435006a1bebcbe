"""Least-squares moments of any kernels, from pair counts by lag, with no design matrix.

A design has *slots*: each is one train filtered by one kernel, and gives a column per component.
∫ x·xᵀ dt over a piece is the sum, over pairs of events whose later one lies in the piece, of the
kernels' cross-correlation at their lag, plus what earlier events still add after the piece's
start, less what all events add after its stop.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.amplitudes import amplitude_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, inline, loop
from hawkesdask.numerics.moments.lag_table import STOP, TOTAL, LagTable, lag_density, lag_mass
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
    amplitudes: Floats
    trains: Ints
    kernels: Ints
    bounds: Ints  # its columns are bounds[s]:bounds[s + 1]


@loop
def add_pair_moments(
    times: Floats,
    ids: Ints,
    amplitudes: Floats,
    slots: Slots,
    shapes: Shapes,
    pieces: Floats,
    gram: Floats,
) -> None:
    """Add the pairs' share of ∫ x·xᵀ dt, as a matrix to be summed with its transpose.

    (`times`, `ids`, `amplitudes`) is the merged stream of the slots. One earlier slot is counted at
    a time, so the counts stay in the cache.
    """
    n_slots = len(slots.kernels)
    counts = np.zeros((n_slots, np.max(shapes.knots[1:] - shapes.knots[:-1])))
    for earlier in range(n_slots):
        _add_later(earlier, times, ids, amplitudes, 0, slots, shapes, pieces, counts, gram)


@loop
def add_pairs_of(own: int, slots: Slots, shapes: Shapes, pieces: Floats, gram: Floats) -> None:
    """As `add_pair_moments`, for only the pairs in which the slot `own` takes part."""
    counts = np.zeros((1, np.max(shapes.knots[1:] - shapes.knots[:-1])))
    ids = np.zeros(np.max(slots.offsets[1:] - slots.offsets[:-1]), np.int32)
    for slot in range(len(slots.kernels)):
        _add_later(
            own,
            _train(slots, slot),
            ids,
            _sizes(slots, slot),
            slot,
            slots,
            shapes,
            pieces,
            counts,
            gram,
        )
        if slot != own:
            _add_later(
                slot,
                _train(slots, own),
                ids,
                _sizes(slots, own),
                own,
                slots,
                shapes,
                pieces,
                counts,
                gram,
            )


@inline
def _train(slots: Slots, slot: int) -> Floats:
    return slots.times[slots.offsets[slots.trains[slot]] : slots.offsets[slots.trains[slot] + 1]]


@inline
def _sizes(slots: Slots, slot: int) -> Floats:
    row = slots.trains[slot]
    return slots.amplitudes[slots.offsets[row] : slots.offsets[row + 1]]


@fast_loop
def _add_later(
    earlier: int,
    times: Floats,
    ids: Ints,
    amplitudes: Floats,
    first_slot: int,
    slots: Slots,
    shapes: Shapes,
    pieces: Floats,
    counts: Floats,
    gram: Floats,
) -> None:
    """Pair the slot `earlier` with later events, whose slots are `ids` from `first_slot` on.

    `counts` is scratch of (later slot, knot), which is zero before and after.
    """
    kernel, train, per_step = slots.kernels[earlier], _train(slots, earlier), 1 / shapes.step
    reach, flat, stride = shapes.reaches[kernel], counts.ravel(), counts.shape[1]
    guess, sizes = 0, _sizes(slots, earlier)
    for piece in range(len(pieces)):
        opening, start, stop, _ = pieces[piece]
        for event in range(np.searchsorted(train, max(opening, start - reach)), len(train)):
            time, weight = train[event], amplitude_of(sizes, event)
            if time >= stop:
                break
            guess = first_at_or_after(times, max(time, start), guess)
            later = np.uint64(guess)
            end = min(time + reach, stop)
            while later < len(times) and times[later] < end:
                place = (times[later] - time) * per_step
                knot = int(place)
                cell = np.uint64(ids[later] * stride + knot)
                # Simultaneous events are met in both orders.
                both = weight * amplitude_of(amplitudes, later)
                flat[cell] += both * (1 - (place - knot) if place > 0 else 0.5)
                flat[cell + np.uint64(1)] += both * (place - knot)
                later += np.uint64(1)
    width, n_knots = shapes.rows[kernel + 1] - shapes.rows[kernel], shapes.knots[kernel + 1]
    block = np.empty(shapes.correlations.shape[2])
    for row in range(len(counts)):
        slot, counted = first_slot + row, counts[row]
        size = (slots.bounds[slot + 1] - slots.bounds[slot]) * width
        table = shapes.correlations[slots.kernels[slot], shapes.knots[kernel] : n_knots]
        block[:size] = 0
        for knot in range(len(table)):
            count = counted[knot]
            if count != 0:
                counted[knot] = 0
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
    sizes = [0.0][:0]
    owners = [0][:0]
    for slot in range(len(slots.kernels)):
        train = _train(slots, slot)
        oldest = max(opening, time - shapes.reaches[slots.kernels[slot]])
        for event in range(np.searchsorted(train, oldest), np.searchsorted(train, time)):
            ages.append(time - train[event])
            sizes.append(amplitude_of(_sizes(slots, slot), event))
            owners.append(slot)
    if tick and shapes.table.reach <= _FEW_TICKS and len(ages) > _FEW_EVENTS:
        columns = np.zeros((slots.bounds[-1], np.int64(shapes.table.reach)))
        for event, slot in enumerate(owners):
            lags = ages[event] + np.arange(columns.shape[1])
            own = columns[slots.bounds[slot] : slots.bounds[slot + 1]]
            own += sizes[event] * _densities(shapes, slots.kernels[slot], lags)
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
            weights *= sizes[first] * sizes[second] * (0.5 if first == second else 1.0)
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
def add_event_sums(target: int, slots: Slots, shapes: Shapes, pieces: Floats, sums: Floats) -> None:
    """Add Σ a·x(t) over the slot `target`'s events in each piece to the row of `sums` it names."""
    events, amplitudes = _train(slots, target), _sizes(slots, target)
    firsts, lasts = np.searchsorted(events, pieces[:, 1]), np.searchsorted(events, pieces[:, 2])
    for slot in range(len(slots.kernels)):
        train, reach = _train(slots, slot), shapes.reaches[slots.kernels[slot]]
        first, guess = shapes.rows[slots.kernels[slot]] - slots.bounds[slot], 0
        sizes = _sizes(slots, slot)
        for piece in range(len(pieces)):
            row = sums[np.int64(pieces[piece, 3])]
            for event in range(firsts[piece], lasts[piece]):
                time, weight = events[event], amplitude_of(amplitudes, event)
                guess = first_at_or_after(train, max(pieces[piece, 0], time - reach), guess)
                for other in range(guess, len(train)):
                    lag = time - train[other]
                    if lag <= 0:
                        break
                    both = weight * amplitude_of(sizes, other)
                    for column in range(slots.bounds[slot], slots.bounds[slot + 1]):
                        row[column] += both * lag_density(shapes.table, first + column, 0, lag)


@loop
def step_masses(slots: Slots, shapes: Shapes, opening: float, edges: Floats) -> Floats:
    """(column, step): ∫ x dt between consecutive `edges`, from the events since `opening`."""
    table, start, stop = shapes.table, edges[0], edges[-1]
    masses, whole = np.zeros((slots.bounds[-1], len(edges) - 1)), np.zeros(len(edges) - 1)
    for slot in range(len(slots.kernels)):
        train, reach = _train(slots, slot), shapes.reaches[slots.kernels[slot]]
        first, after = shapes.rows[slots.kernels[slot]] - slots.bounds[slot], 0
        oldest = np.searchsorted(train, max(opening, start - reach))
        sizes = _sizes(slots, slot)
        for event in range(oldest, np.searchsorted(train, stop)):
            time, weight = train[event], amplitude_of(sizes, event)
            begin, end = max(time, start), time + reach + table.tick
            while edges[after] <= begin:
                after += 1
            if time >= start and end <= edges[after]:
                whole[after - 1] += weight
                continue
            for column in range(slots.bounds[slot], slots.bounds[slot + 1]):
                row, step = first + column, after - 1
                before = lag_mass(table, row, 0, begin - time - table.tick)
                while step < len(whole) and edges[step] < time + table.rows[row, STOP] + table.tick:
                    mass = lag_mass(table, row, 0, edges[step + 1] - time - table.tick)
                    masses[column, step] += weight * (mass - before)
                    before, step = mass, step + 1
        for column in range(slots.bounds[slot], slots.bounds[slot + 1]):
            for step in range(len(whole)):
                masses[column, step] += whole[step] * table.rows[first + column, TOTAL]
        whole[:] = 0
    return masses
