"""Sums of an exponential kernel over pairs of events, at one multiply-add a pair of nodes.

In a tile, every source keeps its decayed count scaled to a common reference time, which moves in
epochs of 32 τ. An event at time t then adds e^((t − reference)/τ), its *growth*, to one number, and
the whole state at t is those numbers divided by the growth. Within one stream, the counts of
sixteen nodes at a time are decayed in registers.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import borrowing, fast_loop, inline, loop
from hawkesdask.numerics.vectors import FLOAT_LANES, load, store

#: In time constants.
EPOCH = 32.0
_EPOCH_DECAY = float(np.exp(-EPOCH))
# Smaller states are set to zero before they become denormal, which would be very slow.
_NEGLIGIBLE = 1e-18
#: Added to a decaying float64 at every event, to the same end.
TRACE = 1e-100
# Row k is what an event adds to a vector of decayed counts: one in lane k, or in the last row none.
_ARRIVALS = np.eye(FLOAT_LANES + 1, FLOAT_LANES) + TRACE


class Ramp(NamedTuple):
    """Events in time order, with the epoch and the growth of each."""

    times: Floats
    ids: Ints
    epochs: Ints
    growth: Floats


def ramp(times: Floats, ids: Ints, tau: float, dtype: type = np.float64) -> Ramp:
    """Prepare a sorted stream for the loops below, which compute in `dtype`."""
    epochs = np.empty(len(times), np.int64)
    growth: Floats = np.empty(len(times), dtype)
    _fill_ramp(times, 1 / tau, epochs, growth)
    return Ramp(times, ids, epochs, growth)


@loop
def deal(times: Floats, ids: Ints, width: int, n_groups: int) -> tuple[Ints, Floats, Ints]:
    """Split a stream into those of `width` consecutive ids: their offsets, times and local ids."""
    group_of = np.arange(width * n_groups) // width
    cursor = np.zeros(n_groups + 1, np.int64)
    for node in ids:
        cursor[group_of[node] + 1] += 1
    offsets = np.cumsum(cursor)
    cursor[:] = offsets
    dealt_times = np.empty_like(times)
    dealt_ids = np.empty_like(ids)
    for event, node in enumerate(ids):
        group = group_of[node]
        dealt_times[cursor[group]] = times[event]
        dealt_ids[cursor[group]] = node - group * width
        cursor[group] += 1
    return offsets, dealt_times, dealt_ids


@inline
def _small_exp(x: float) -> float:
    """e^x for |x| ≤ 32, to about 1e-14, in arithmetic that vectorises."""
    y = x / 64
    series = 1 / 39916800 + y * (1 / 479001600 + y * (1 / 6227020800 + y / 87178291200))
    series = 1 / 5040 + y * (1 / 40320 + y * (1 / 362880 + y * (1 / 3628800 + y * series)))
    series = 1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y * series)))
    series = 1 + y * (1 + y * (1 / 2 + y * series))
    series *= series
    series *= series
    series *= series
    series *= series
    series *= series
    return series * series


@fast_loop
def _fill_ramp(times: Floats, per_tau: float, epochs: Ints, growth: Floats) -> None:
    for event in range(len(times)):
        age = times[event] * per_tau
        growth[event] = _small_exp(age - EPOCH * np.floor(age / EPOCH))
    for event in range(len(times)):
        epochs[event] = np.floor(times[event] * per_tau / EPOCH)


@inline
def decay_over(age: float) -> float:
    """e^(−age), or 0 from an age of 32 on."""
    return _small_exp(-min(age, EPOCH)) * (age < EPOCH)


@inline
def tail_integral(power: int, tau: float, tick: float) -> float:
    """∫ e^(−power·lag/τ) over all positive lags; on a sampled clock (`tick` 1), the sum."""
    return 1 / np.expm1(power / tau) if tick else tau / power


@fast_loop
def gap_decays(times: Floats, tau: float) -> Floats:
    """e^(−gap/τ) for the gap after each event but the last; 0 beyond 32 τ."""
    decays = np.empty(max(len(times) - 1, 0))
    for event in range(len(decays)):
        decays[event] = decay_over((times[event + 1] - times[event]) / tau)
    return decays


@borrowing
def move_reference(state: Floats, n_epochs: int) -> None:
    """Rescale the state to a reference that is `n_epochs` later."""
    factor = state.dtype.type(_EPOCH_DECAY if n_epochs == 1 else 0.0)
    for source in range(len(state)):
        value = state[source] * factor
        state[source] = value if value > _NEGLIGIBLE else 0


@fast_loop
def add_tile_sums(targets: Ramp, sources: Ramp, pieces: Floats, sums: Floats) -> None:
    """Add to ``sums[i, j]`` e^(−lag/τ) over i's events in the pieces and j's strictly earlier ones.

    `sums` has the type of the growths. Keep it within the processor's second-level cache.
    """
    n_sources = sums.shape[1]
    state = np.zeros(n_sources, sums.dtype)
    source_times, source_ids, source_epochs, source_growth = sources
    for piece in range(len(pieces)):
        opening, start, stop, _ = pieces[piece]
        other = np.uint64(np.searchsorted(source_times, opening))
        epoch = -(2**62)
        first, last = np.searchsorted(targets.times, start), np.searchsorted(targets.times, stop)
        for event in range(first, last):
            time = targets.times[event]
            while other < len(source_times) and source_times[other] < time:
                if source_epochs[other] != epoch:
                    move_reference(state, source_epochs[other] - epoch)
                    epoch = source_epochs[other]
                state[np.uint32(source_ids[other])] += source_growth[other]
                other += np.uint64(1)
            if targets.epochs[event] != epoch:
                move_reference(state, targets.epochs[event] - epoch)
                epoch = targets.epochs[event]
            node = np.uint32(targets.ids[event])
            shrink = sums.dtype.type(1) / targets.growth[event]
            for source in range(n_sources):
                sums[node, source] += shrink * state[source]


@inline
def padded(size: int) -> int:
    """The least whole number of vectors' lanes that holds `size` columns."""
    return -(-size // FLOAT_LANES) * FLOAT_LANES


@loop
def add_weighted_states(
    ids: Ints, decays: Floats, weights: Floats, state: Floats, sums: Floats
) -> None:
    """Add to ``sums[ids[e]]`` ``weights[e]`` times the decayed counts of the events before e.

    They are `state` at the first event, and shrink by ``decays[e]`` after event e. Earlier in the
    stream counts as before, even at an equal time. Columns are `padded`.
    """
    width = sums.shape[1]
    for column in range(0, width, FLOAT_LANES):
        counts = load(state, column)
        for event in range(len(decays)):
            place = ids[event] * width + column
            store(sums, place, load(sums, place) + counts * weights[event])
            lane = min(np.uint64(ids[event] - column), np.uint64(FLOAT_LANES))
            counts = (counts + load(_ARRIVALS, lane * np.uint64(FLOAT_LANES))) * decays[event]


@loop
def add_exponential_moments(
    times: Floats,
    ids: Ints,
    targets: Ints,
    pieces: Floats,
    tau: float,
    tick: float,
    gram: Floats,
    sums: Floats,
    integrals: Floats,
    counts: Floats,
    exposures: Floats,
) -> None:
    """Add the least-squares moments of x_j = Σ e^(−lag/τ)/τ to the fold of each piece.

    `gram` gains a matrix whose sum with its transpose is ∫ x·xᵀ dt, `sums` Σ x over the events of
    each of the `targets`, `integrals` ∫ x dt and `counts` the targets' events. On a sampled clock
    (`tick` 1) integrals are sums over ticks.
    """
    size = gram.shape[1]
    once = tail_integral(1, tau, tick)
    twice = tail_integral(2, tau, tick)
    pairs = np.zeros((size, padded(size)))
    ties = np.zeros((size, size))
    edges = np.empty((2, padded(size)))
    events = np.zeros(size)
    for piece in range(len(pieces)):
        fold = np.int64(pieces[piece, 3])
        _add_stream_sums(times, ids, pieces[piece], tau, pairs, ties, edges, events)
        exposures[fold] += pieces[piece, 2] - pieces[piece, 1]
        # What is left of earlier events at either end is worth ∫ from that very tick onward.
        for side, sign in enumerate((1.0, -1.0)):
            for row in range(size):
                if edges[side, row] > 0:
                    integrals[fold, row] += sign * edges[side, row] * (once + tick) / tau
                    left = sign * edges[side, row] * (twice + tick) / (2 * tau**2)
                    for column in range(size):
                        gram[fold, row, column] += left * edges[side, column]
        if piece + 1 < len(pieces) and pieces[piece + 1, 3] == fold:
            continue
        for place, target in enumerate(targets):
            counts[fold, place] += events[target]
            for column in range(size):
                sums[fold, place, column] += (pairs[target, column] - ties[target, column]) / tau
        for row in range(size):
            integrals[fold, row] += events[row] * once / tau
            pairs[row, row] += events[row] / 2
            for column in range(size):
                gram[fold, row, column] += pairs[row, column] * twice / tau**2
        pairs[:] = 0
        ties[:] = 0
        events[:] = 0


@loop
def _add_stream_sums(
    times: Floats,
    ids: Ints,
    piece: Floats,
    tau: float,
    sums: Floats,
    ties: Floats,
    edges: Floats,
    counts: Floats,
) -> None:
    """The sums from which least squares is built, over one piece (opening, start, stop, fold).

    With s_j(t) = Σ e^(−(t − u)/τ) over j's events u in [opening, t):
    ``ties[i, j]`` gains the simultaneous pairs of events (each once, in either order, and no event
    with itself), ``sums[i, j]`` those and Σ s_j(t) over i's events in the piece, `counts` the
    events, and `edges` is set to the two rows s(start) and s(stop).
    """
    opening, start, stop, _ = piece
    earliest = np.searchsorted(times, opening)
    first, last = np.searchsorted(times, start), np.searchsorted(times, stop)
    for side, (time, event) in enumerate(((start, first), (stop, last))):
        edges[side] = 0
        while event > earliest and time - times[event - 1] < EPOCH * tau:
            event -= 1
            edges[side, ids[event]] += np.exp((times[event] - time) / tau)
    if last == first:
        return
    state = edges[0].copy()
    shrink = decay_over((times[first] - start) / tau)
    for column in range(len(state)):
        state[column] *= shrink
    ends = np.empty(last - first + 1)
    ends[-1] = stop
    tied = first
    for event in range(first, last):
        node = np.uint32(ids[event])
        ends[event - first] = times[event]
        counts[node] += 1
        tied = tied if times[tied] == times[event] else event
        for other in range(tied, event):
            ties[node, ids[other]] += 1
    add_weighted_states(ids[first:], gap_decays(ends, tau), np.ones(last - first), state, sums)
