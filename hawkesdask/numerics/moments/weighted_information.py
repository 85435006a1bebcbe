"""Variance-weighted moments of exponential histories, at a cost linear in the number of sources.

The weight is w(t) = 1 / max(λ(t), floor) for λ = baseline + Σ_j effect[j]·s_j(t), where
s_j(t) = Σ e^(−lag/τ) over j's strictly earlier events. Between events every s_j decays by the same
factor u, so ∫ w·s·sᵀ dt needs only ∫ w·u² dt from each event onward, found in one backward pass.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, inline, loop
from hawkesdask.numerics.moments.decay import (
    EPOCH,
    TRACE,
    add_weighted_states,
    gap_decays,
    padded,
    tail_integral,
)

# Below this relative excitation, three terms of the geometric series give w to 1e-9.
_FAINT = 1e-3
# With more ticks than this to a τ, a sum over ticks is taken as a midpoint integral.
_FINE_CLOCK = 32.0
# The layout of a float64.
_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.sqrt(np.float64(0.5)).view(np.int64))


class Intensity(NamedTuple):
    """A fitted linear intensity, in clock units. `tick` is 1 on a sampled clock, else 0."""

    baseline: float
    effects: Floats
    floor: float
    tau: float
    tick: float


@loop
def add_weighted_moments(
    times: Floats,
    ids: Ints,
    target: int,
    intensity: Intensity,
    pieces: Floats,
    information: Floats,
    observed: Floats,
) -> None:
    """Add the moments of y = (s_0, …, s_{d−1}, 1) over the pieces.

    `information` gains a matrix whose sum with its transpose is ∫ w·y·yᵀ dt, and `observed`
    gains Σ w·y over the events of `target`.
    """
    for piece in range(len(pieces)):
        opening, start, stop, _ = pieces[piece]
        first = np.searchsorted(times, max(opening, start - EPOCH * intensity.tau))
        last = np.searchsorted(times, stop)
        # An event acts from the next tick on, so the ticks [start, stop) are (start−1, stop−1].
        start, stop = start - intensity.tick, stop - intensity.tick
        quiet = (times[first] if last > first else stop) - start
        constant = max(quiet, 0.0) / max(intensity.baseline, intensity.floor)
        if last > first:
            ends = np.empty(last - first + 1)
            ends[:-1] = times[first:last]
            ends[-1] = stop
            decays = gap_decays(ends, intensity.tau)
            excitations = _excitations(ids[first:], decays, intensity.effects)
            tails = np.empty((3, last - first))
            _integrate_gaps(ends, decays, excitations, intensity, start, tails)
            constant += tails[0].sum()
            _add_information(ids[first:], decays, tails, information)
            _add_observed(
                ends, ids[first:], decays, excitations, intensity, target, start, observed
            )
        information[-1, -1] += constant / 2


@loop
def _excitations(ids: Ints, decays: Floats, effects: Floats) -> Floats:
    """λ − baseline just after each event."""
    excitations = np.empty(len(decays))
    left = 0.0
    for event in range(len(decays)):
        excitations[event] = left + (effects[np.uint32(ids[event])] + TRACE)
        left = excitations[event] * decays[event]
    return excitations


@fast_loop
def _integrate_gaps(
    ends: Floats,
    decays: Floats,
    excitations: Floats,
    intensity: Intensity,
    start: float,
    tails: Floats,
) -> None:
    """Set ``tails[k, e]`` to ∫ w·u^k dt: over the gap after event e for k = 0, else from it on."""
    baseline, _, floor, tau, tick = intensity
    sums = (
        tail_integral(1, tau, tick),
        tail_integral(2, tau, tick),
        tail_integral(3, tau, tick),
        tail_integral(4, tau, tick),
    )
    half_tick = np.exp(-tick / tau / 2)
    zeroth = tails[0]
    once = tails[1]
    twice = tails[2]
    # All gaps are first taken as usual ones, without a branch, so that the loop vectorises.
    for event in range(len(decays)):
        share = excitations[event] / baseline
        linear, square = _over_decay(share, 1.0, decays[event], half_tick, sums)
        zeroth[event] = (ends[event + 1] - ends[event] - share * linear) / baseline
        once[event] = linear / baseline
        twice[event] = square / baseline
    clock = (baseline, floor, tau, tick, half_tick)
    is_coarse = tick > 0 and tau < _FINE_CLOCK
    for event in range(len(decays)):
        if is_coarse or ends[event] < start or baseline + excitations[event] < floor:
            gap = ends[event + 1] - ends[event]
            early = min(max(start - ends[event], 0.0), gap)
            skipped = np.exp(-early / tau) if early > 0 else 1.0
            remaining = decays[event] if early == 0 else np.exp((early - gap) / tau)
            found = _over_gap(excitations[event] * skipped, gap - early, remaining, clock, sums)
            zeroth[event] = found[0]
            once[event] = found[1] * skipped
            twice[event] = found[2] * skipped**2
    later_once = later_twice = 0.0
    for event in range(len(decays) - 1, -1, -1):
        later_once = once[event] = once[event] + decays[event] * later_once
        later_twice = twice[event] = twice[event] + decays[event] ** 2 * later_twice


@inline
def _over_gap(
    excitation: float,
    gap: float,
    decay: float,
    clock: tuple[float, float, float, float, float],
    sums: tuple[float, float, float, float],
) -> tuple[float, float, float]:
    """∫ w·u^k for k = 0, 1, 2 over a gap in which λ = baseline + excitation·u and u ends at decay.

    ``sums[k − 1]`` is ∫ u^k over all later time.
    """
    baseline, floor, tau, tick, half_tick = clock
    zeroth = 0.0
    once = 0.0
    twice = 0.0
    u = 1.0
    if baseline + excitation < floor:
        held = min(gap, tau * np.log(excitation / (floor - baseline)))
        held = np.floor(held) if tick else held
        u = np.exp(-held / tau)
        zeroth = held / floor
        once = (1 - u) * sums[0] / floor
        twice = (1 - u * u) * sums[1] / floor
        gap -= held
    if tick and tau < _FINE_CLOCK:
        while gap > 0 and abs(excitation) * u > _FAINT * baseline:
            u *= half_tick * half_tick
            weight = 1 / (baseline + excitation * u)
            zeroth = zeroth + weight
            once = once + weight * u
            twice = twice + weight * u * u
            gap -= 1
    if gap <= 0:
        return zeroth, once, twice
    share = excitation / baseline
    linear, square = _over_decay(share, u, decay, half_tick, sums)
    zeroth += (gap - share * linear) / baseline
    return zeroth, once + linear / baseline, twice + square / baseline


@inline
def _over_decay(
    share: float, u: float, decay: float, half_tick: float, sums: tuple[float, float, float, float]
) -> tuple[float, float]:
    """∫ v/(1 + share·v) dt and ∫ v²/(1 + share·v) dt while v falls from `u` to `decay`."""
    first = (u - decay) * sums[0]
    second = (u * u - decay * decay) * sums[1]
    third = (u**3 - decay**3) * sums[2]
    fourth = (u**4 - decay**4) * sums[3]
    is_faint = abs(share) * u <= _FAINT
    inverse = 1 / share
    linear = _log((1 + share * u * half_tick) / (1 + share * decay * half_tick))
    linear *= sums[0] / half_tick * inverse
    square = (first - linear) * inverse
    faint_linear = first - share * (second - share * third)
    faint_square = second - share * (third - share * fourth)
    return (faint_linear if is_faint else linear), (faint_square if is_faint else square)


@inline
def _log(x: float) -> float:
    """ln x for a positive x, to about 1e-15, in arithmetic that vectorises.

    With x = m·2^k for m within a factor √2 of 1, ln m = 2·artanh((m − 1)/(m + 1)).
    """
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    m = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
    z = (m - 1) / (m + 1)
    y = z * z
    series = 1 / 11 + y * (1 / 13 + y * (1 / 15 + y * (1 / 17)))
    series = 1 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * (1 / 9 + y * series))))
    return 2 * z * series + np.float64(np.int32(power)) * np.log(2.0)


@loop
def _add_information(ids: Ints, decays: Floats, tails: Floats, information: Floats) -> None:
    """Give each event's row its tail times the state of the events before it in the stream."""
    size = len(information) - 1
    products = np.zeros((size, padded(size)))
    add_weighted_states(ids, decays, tails[2], np.zeros(padded(size)), products)
    for event in range(len(decays)):
        node = np.uint32(ids[event])
        products[node, node] += tails[2, event] / 2
        information[node, size] += tails[1, event]
    for row in range(size):
        for column in range(size):
            information[row, column] += products[row, column]


@loop
def _add_observed(
    ends: Floats,
    ids: Ints,
    decays: Floats,
    excitations: Floats,
    intensity: Intensity,
    target: int,
    start: float,
    observed: Floats,
) -> None:
    """Add Σ w·y over the target's events after `start`, with y from strictly earlier events."""
    size = len(observed) - 1
    weights = np.zeros(len(decays))
    for event in range(len(decays)):
        if ids[event] == target and ends[event] >= start + intensity.tick:
            earlier = event - 1
            while earlier >= 0 and ends[earlier] == ends[event]:
                earlier -= 1
            excitation = excitations[earlier] * decays[earlier] if earlier >= 0 else 0.0
            weights[event] = 1 / max(intensity.baseline + excitation, intensity.floor)
            observed[size] += weights[event]
            for tied in range(earlier + 1, event):
                observed[ids[tied]] -= weights[event]
    sums = np.zeros((size, padded(size)))
    add_weighted_states(ids, decays, weights, np.zeros(padded(size)), sums)
    for column in range(size):
        observed[column] += sums[target, column]
