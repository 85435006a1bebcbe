"""Variance-weighted moments of exponential histories, at a cost linear in the number of sources.

The weight is w(t) = 1 / max(λ(t), floor) for λ = baseline + Σ_j effect[j]·s_j(t), where
s_j(t) = Σ e^(−lag/τ) over j's strictly earlier events. Between events every s_j decays by the same
factor u, so ∫ w·s·sᵀ dt needs only ∫ w·u² dt from each event onward, found in one backward pass.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, inline, loop
from hawkesdask.numerics.moments.decay import gap_decays

# Below this relative excitation, three terms of the geometric series give w to 1e-9.
_FAINT = 1e-3
# With more ticks than this to a τ, a sum over ticks is taken as a midpoint integral.
_FINE_CLOCK = 32.0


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
        first = np.searchsorted(times, max(opening, start - 40 * intensity.tau))
        last = np.searchsorted(times, stop)
        # An event acts from the next tick on, so the ticks [start, stop) are (start−1, stop−1].
        start, stop = start - intensity.tick, stop - intensity.tick
        quiet = (times[first] if last > first else stop) - start
        constant = max(quiet, 0.0) / max(intensity.baseline, intensity.floor)
        if last > first:
            ends = np.empty(last - first + 1)
            ends[:-1], ends[-1] = times[first:last], stop
            decays = gap_decays(ends, intensity.tau)
            tails = np.empty((last - first, 2))
            constant += _integrate_gaps(ends, ids[first:], decays, intensity, start, tails)
            _sweep(
                ends, ids[first:], decays, tails, intensity, target, start, information, observed
            )
        information[-1, -1] += constant / 2


@fast_loop
def _integrate_gaps(
    ends: Floats, ids: Ints, decays: Floats, intensity: Intensity, start: float, tails: Floats
) -> float:
    """Set ``tails[e]`` to ∫ w·u dt and ∫ w·u² dt from event e onward, and return ∫ w dt."""
    baseline, effects, floor, tau, tick = intensity
    sums = (tau, tau / 2, tau / 3, tau / 4)
    if tick:
        rate = 1 / tau
        sums = (
            1 / np.expm1(rate),
            1 / np.expm1(2 * rate),
            1 / np.expm1(3 * rate),
            1 / np.expm1(4 * rate),
        )
    clock = (baseline, floor, tau, tick, np.exp(-tick / tau / 2))
    excitation, constant = 0.0, 0.0
    for event in range(len(decays)):
        excitation += effects[ids[event]]
        gap, decay = ends[event + 1] - ends[event], decays[event]
        early = min(max(start - ends[event], 0.0), gap)
        skipped = np.exp(-early / tau) if early > 0 else 1.0
        remaining = decay if early == 0 else np.exp((early - gap) / tau)
        zeroth, once, twice = _over_gap(excitation * skipped, gap - early, remaining, clock, sums)
        constant += zeroth
        tails[event, 0], tails[event, 1] = once * skipped, twice * skipped**2
        excitation = excitation * decay if abs(excitation) > 1e-100 else 0.0
    for event in range(len(decays) - 2, -1, -1):
        tails[event, 0] += decays[event] * tails[event + 1, 0]
        tails[event, 1] += decays[event] ** 2 * tails[event + 1, 1]
    return constant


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
    zeroth, once, twice, u = 0.0, 0.0, 0.0, 1.0
    if baseline + excitation < floor:
        held = min(gap, tau * np.log(excitation / (floor - baseline)))
        held = np.floor(held) if tick else held
        u = np.exp(-held / tau)
        zeroth, once, twice = held / floor, (1 - u) * sums[0] / floor, (1 - u * u) * sums[1] / floor
        gap -= held
    if tick and tau < _FINE_CLOCK:
        while gap > 0 and abs(excitation) * u > _FAINT * baseline:
            u *= half_tick * half_tick
            weight = 1 / (baseline + excitation * u)
            zeroth, once, twice = zeroth + weight, once + weight * u, twice + weight * u * u
            gap -= 1
    if gap <= 0:
        return zeroth, once, twice
    share = excitation / baseline
    first, second = (u - decay) * sums[0], (u * u - decay * decay) * sums[1]
    if abs(share) * u <= _FAINT:
        third, fourth = (u**3 - decay**3) * sums[2], (u**4 - decay**4) * sums[3]
        linear = first - share * (second - share * third)
        square = second - share * (third - share * fourth)
    else:
        linear = np.log((1 + share * u * half_tick) / (1 + share * decay * half_tick))
        linear *= sums[0] / half_tick / share
        square = (first - linear) / share
    zeroth += (gap - share * linear) / baseline
    return zeroth, once + linear / baseline, twice + square / baseline


@fast_loop
def _sweep(
    ends: Floats,
    ids: Ints,
    decays: Floats,
    tails: Floats,
    intensity: Intensity,
    target: int,
    start: float,
    information: Floats,
    observed: Floats,
) -> None:
    """Give each event's row its tail times the state of the events before it in the stream."""
    size = len(intensity.effects)
    # The state is held divided by `scale`, so that time passes at the cost of one multiplication.
    state, earlier, scale = np.zeros(size), np.empty(size), 1.0
    for event in range(len(decays)):
        node = np.uint32(ids[event])
        if node == target and ends[event] >= start + intensity.tick:
            for source in range(size):
                earlier[source] = state[source] * scale
            tied = event - 1
            while tied >= 0 and ends[tied] == ends[event]:
                earlier[ids[tied]] -= 1
                tied -= 1
            level = intensity.baseline
            for source in range(size):
                level += intensity.effects[source] * earlier[source]
            weight = 1 / max(level, intensity.floor)
            for source in range(size):
                observed[source] += weight * earlier[source]
            observed[size] += weight
        multiple = tails[event, 1] * scale
        for source in range(size):
            information[node, source] += multiple * state[source]
        information[node, node] += tails[event, 1] / 2
        information[node, size] += tails[event, 0]
        state[node] += 1 / scale
        scale *= decays[event]
        if scale < 1e-40:
            for source in range(size):
                value = state[source] * scale
                state[source] = value if value > 1e-40 else 0.0
            scale = 1.0
