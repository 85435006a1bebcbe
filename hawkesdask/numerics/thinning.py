"""Ogata's thinning, node by node, for signed weights and any link.

Each node keeps a ceiling on its predictor that holds until its horizon. It wakes at the next point
of a Poisson process at the ceiling's intensity, or at the horizon if that comes first. There it
computes its true intensity, fires with probability intensity/bound, and sets a new ceiling. An
event touches only its own targets, whose ceilings it raises by the most that it can add.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.branching import Terms
from hawkesdask.numerics.jit import inline, loop
from hawkesdask.numerics.lag_table import (
    CONSTANT,
    RIGHT,
    START,
    STOP,
    LagTable,
    cell_density,
    find_cell,
)
from hawkesdask.numerics.links import link_value

# Columns of `State.nodes`. SPAN is how far ahead the next ceiling will look.
BASELINE, LOW, HIGH, CEILING, BOUND, HORIZON, SPAN, LAP_START = range(8)
# Columns of `State.marks`: the latest event, the place in the heap, and the events in this lap.
LATEST, PLACE, LAP_COUNT = range(3)
# A node's rate is compared with the limit over laps of this many events.
LAP = 200
FULL, FINISHED = -1, -2


class State(NamedTuple):
    """Everything that changes during a simulation."""

    nodes: Floats  # (p, 8)
    marks: Ints  # (p, 3)
    wake_times: Floats  # a binary heap
    wake_nodes: Ints
    times: Floats  # events in order of time, from at least one reach ago
    ids: Ints
    previous: Ints  # the same node's event before, or a negative number


class Climbs(NamedTuple):
    """How far densities rise, which bounds them over any range of lags."""

    before: Floats  # by cell: the sum of all rises and upward jumps, up to just inside it
    total: Floats  # by row: the same over all lags
    lowest: Floats  # by row: the least density, zero included
    highest: Floats


def climbs_of(table: LagTable) -> Climbs:
    """Add up the rises of each row of a table on a continuous clock."""
    n_rows, cells = len(table.rows), table.cells
    climbs = Climbs(np.empty(len(cells)), np.empty(n_rows), np.empty(n_rows), np.empty(n_rows))
    for row in range(n_rows):
        own = np.arange(table.guide[row, 0], table.guide[row, -1] + 1)
        at_right = cell_density.py_func(cells, own, cells[own, RIGHT])  # type: ignore[attr-defined]
        path = np.r_[0.0, np.column_stack([cells[own, CONSTANT], at_right]).ravel(), 0.0]
        rises = np.cumsum(np.maximum(np.diff(path), 0.0))
        climbs.before[own], climbs.total[row] = rises[:-1:2], rises[-1]
        climbs.lowest[row], climbs.highest[row] = path.min(), path.max()
    return climbs


@inline
def density_and_climb(table: LagTable, climbs: Climbs, row: int, lag: float) -> tuple[float, float]:
    """The density at `lag`, and the sum of its rises up to there."""
    density, climb = 0.0, 0.0
    if lag > table.rows[row, STOP]:
        climb = climbs.total[row]
    elif lag > table.rows[row, START]:
        cell = find_cell(table, row, lag)
        density = cell_density(table.cells, cell, lag)
        climb = climbs.before[cell] + max(density - table.cells[cell, CONSTANT], 0.0)
    return density, climb


@inline
def drive_and_ceiling(
    table: LagTable,
    climbs: Climbs,
    incoming: Terms,
    state: State,
    node: int,
    now: float,
    end: float,
) -> tuple[float, float]:
    """Σ weight·density(now − s) over past events s, and a bound on that sum from now to `end`."""
    drive, ceiling = 0.0, 0.0
    for term in range(incoming.offsets[node], incoming.offsets[node + 1]):
        row, weight = incoming.rows[term], incoming.weights[term]
        event = state.marks[incoming.others[term], LATEST]
        while event >= 0 and now - state.times[event] <= table.rows[row, STOP]:
            density, climb = density_and_climb(table, climbs, row, now - state.times[event])
            final, final_climb = density_and_climb(table, climbs, row, end - state.times[event])
            drive += weight * density
            if weight > 0:
                ceiling += weight * min(density + (final_climb - climb), climbs.highest[row])
            else:
                ceiling += weight * max(final - (final_climb - climb), climbs.lowest[row])
            event = state.previous[event]
    return drive, ceiling


@inline
def schedule(state: State, code: int, node: int, now: float, exponential: float) -> None:
    """Set a node's bound from its ceiling, and move it in the heap to its next waking."""
    nodes, wake_times, wake_nodes = state.nodes, state.wake_times, state.wake_nodes
    bound = link_value(code, nodes[node, LOW], nodes[node, HIGH], nodes[node, CEILING])
    nodes[node, BOUND] = bound
    time = nodes[node, HORIZON]
    if exponential < bound * (time - now):
        time = now + exponential / bound
    time = max(time, now * (1 + 2.0**-52) + 1e-300)
    place = state.marks[node, PLACE]
    while True:
        other = (place - 1) >> 1
        if place == 0 or wake_times[other] <= time:
            other = 2 * place + 1
            if other + 1 < len(wake_times) and wake_times[other + 1] < wake_times[other]:
                other += 1
            if other >= len(wake_times) or wake_times[other] >= time:
                break
        wake_times[place], wake_nodes[place] = wake_times[other], wake_nodes[other]
        state.marks[wake_nodes[place], PLACE] = place
        place = other
    wake_times[place], wake_nodes[place], state.marks[node, PLACE] = time, node, place


@loop
def advance(
    table: LagTable,
    climbs: Climbs,
    incoming: Terms,
    outgoing: Terms,
    code: int,
    state: State,
    count: int,
    duration: float,
    max_rate: float,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Append events after the first `count`, for as many wakings as there is room for events.

    Returns the new count, and FULL, FINISHED, or the node whose rate passed `max_rate`.
    """
    nodes, marks = state.nodes, state.marks
    for _ in range(len(state.times) - count):
        now, node = state.wake_times[0], state.wake_nodes[0]
        if now >= duration:
            return count, FINISHED
        span = nodes[node, SPAN]
        drive, ceiling = drive_and_ceiling(table, climbs, incoming, state, node, now, now + span)
        low, high = nodes[node, LOW], nodes[node, HIGH]
        intensity = link_value(code, low, high, nodes[node, BASELINE] + drive)
        fires = now < nodes[node, HORIZON] and rng.random() * nodes[node, BOUND] < intensity
        nodes[node, CEILING], nodes[node, HORIZON] = nodes[node, BASELINE] + ceiling, now + span
        schedule(state, code, node, now, rng.standard_exponential())

        # Looking less far ahead tightens a bound that wastes many wakings.
        waste = (nodes[node, BOUND] - intensity) * span
        if waste > 8:
            nodes[node, SPAN] = max(span / 2, now * 2.0**-48)
        elif waste < 2:
            nodes[node, SPAN] = min(span * 2, duration)
        if not fires:
            if intensity == np.inf:
                return count, node
            continue

        state.times[count], state.ids[count], state.previous[count] = now, node, marks[node, LATEST]
        marks[node, LATEST] = count
        count += 1
        for term in range(outgoing.offsets[node], outgoing.offsets[node + 1]):
            row, weight, target = outgoing.rows[term], outgoing.weights[term], outgoing.others[term]
            lift = max(weight * climbs.highest[row], weight * climbs.lowest[row])
            if lift > 0:
                nodes[target, CEILING] += lift
                schedule(state, code, target, now, rng.standard_exponential())
        marks[node, LAP_COUNT] += 1
        if marks[node, LAP_COUNT] == LAP:
            if now - nodes[node, LAP_START] < LAP / max_rate:
                return count, node
            marks[node, LAP_COUNT], nodes[node, LAP_START] = 0, now
    return count, FULL
