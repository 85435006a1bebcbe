"""Ogata's thinning, node by node, for signed weights and any link.

Each node keeps a ceiling on its predictor that holds until its horizon. It wakes at the next point
of a Poisson process at the ceiling's intensity, or at the horizon if that comes first. There it
computes its true intensity, fires with probability intensity/bound, and sets a new ceiling. An
event touches only its own targets, whose ceilings it raises by the most that it can add.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import borrowing
from hawkesdask.numerics.moments.lag_table import (
    CONSTANT,
    RIGHT,
    START,
    STOP,
    LagTable,
    cell_density,
    find_cell,
)
from hawkesdask.numerics.simulation.agenda import Agenda, earliest, reschedule
from hawkesdask.numerics.simulation.branching import Couplings, Past, record
from hawkesdask.numerics.solvers.links import link_value

# Columns of `State.nodes`. SPAN is how far ahead the next ceiling will look.
BASELINE, LOW, HIGH, CEILING, BOUND, HORIZON, SPAN, LAP_START = range(8)
# A node's rate is compared with the limit over laps of this many events.
LAP = 200
FULL = -1
FINISHED = -2


class State(NamedTuple):
    """Where each node stands."""

    nodes: Floats  # (p, 8)
    lap_counts: Ints
    agenda: Agenda


class Climbs(NamedTuple):
    """How far densities rise, which bounds them over any range of lags."""

    before: Floats  # by cell: the sum of all rises and upward jumps, up to just inside it
    total: Floats  # by row: the same over all lags
    lowest: Floats  # by row: the least density, zero included
    highest: Floats


def climbs_of(table: LagTable) -> Climbs:
    """Add up the rises of each row of a table on a continuous clock."""
    n_rows = len(table.rows)
    cells = table.cells
    climbs = Climbs(np.empty(len(cells)), np.empty(n_rows), np.empty(n_rows), np.empty(n_rows))
    for row in range(n_rows):
        own = np.arange(table.guide[row, 0], table.guide[row, -1] + 1)
        at_right = cell_density.py_func(cells, own, cells[own, RIGHT])  # type: ignore[attr-defined]
        path = np.r_[0.0, np.column_stack([cells[own, CONSTANT], at_right]).ravel(), 0.0]
        rises = np.cumsum(np.maximum(np.diff(path), 0.0))
        climbs.before[own] = rises[:-1:2]
        climbs.total[row] = rises[-1]
        climbs.lowest[row], climbs.highest[row] = path.min(), path.max()
    return climbs


@borrowing
def density_and_climb(table: LagTable, climbs: Climbs, row: int, lag: float) -> tuple[float, float]:
    """The density at `lag`, and the sum of its rises up to there."""
    density = 0.0
    climb = 0.0
    if lag > table.rows[row, STOP]:
        climb = climbs.total[row]
    elif lag > table.rows[row, START]:
        cell = find_cell(table, row, lag)
        density = cell_density(table.cells, cell, lag)
        climb = climbs.before[cell] + max(density - table.cells[cell, CONSTANT], 0.0)
    return density, climb


@borrowing
def drive_and_ceiling(
    table: LagTable,
    climbs: Climbs,
    incoming: Couplings,
    past: Past,
    node: int,
    now: float,
    end: float,
) -> tuple[float, float]:
    """Σ weight·density(now − s) over past events s, and a bound on that sum from now to `end`."""
    drive = 0.0
    ceiling = 0.0
    for term in range(incoming.offsets[node], incoming.offsets[node + 1]):
        row = incoming.rows[term]
        weight = incoming.weights[term]
        event = past.latest[incoming.others[term]]
        while event >= 0 and now - past.times[event] <= table.rows[row, STOP]:
            density, climb = density_and_climb(table, climbs, row, now - past.times[event])
            final, final_climb = density_and_climb(table, climbs, row, end - past.times[event])
            drive += weight * density
            if weight > 0:
                ceiling += weight * min(density + (final_climb - climb), climbs.highest[row])
            else:
                ceiling += weight * max(final - (final_climb - climb), climbs.lowest[row])
            event = past.previous[event]
    return drive, ceiling


@borrowing
def schedule(state: State, code: int, node: int, now: float, exponential: float) -> None:
    """Set a node's bound from its ceiling, and draw its next waking."""
    nodes = state.nodes
    bound = link_value(code, nodes[node, LOW], nodes[node, HIGH], nodes[node, CEILING])
    nodes[node, BOUND] = bound
    time = nodes[node, HORIZON]
    if exponential < bound * (time - now):
        time = now + exponential / bound
    # Time must move on, even under a bound that is all but infinite.
    reschedule(state.agenda, node, max(time, now * (1 + 2.0**-52) + 1e-300))


@borrowing
def advance(
    table: LagTable,
    climbs: Climbs,
    incoming: Couplings,
    outgoing: Couplings,
    code: int,
    state: State,
    past: Past,
    count: int,
    duration: float,
    max_rate: float,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Append events after the first `count`, for as many wakings as there is room for events.

    Returns the new count, and FULL, FINISHED, or the node whose rate passed `max_rate`.
    """
    nodes = state.nodes
    lap_counts = state.lap_counts
    for _ in range(len(past.times) - count):
        node = earliest(state.agenda)
        now = state.agenda.times[node]
        if now >= duration:
            return count, FINISHED
        span = nodes[node, SPAN]
        drive, ceiling = drive_and_ceiling(table, climbs, incoming, past, node, now, now + span)
        low, high = nodes[node, LOW], nodes[node, HIGH]
        intensity = link_value(code, low, high, nodes[node, BASELINE] + drive)
        fires = now < nodes[node, HORIZON] and rng.random() * nodes[node, BOUND] < intensity
        nodes[node, CEILING] = nodes[node, BASELINE] + ceiling
        nodes[node, HORIZON] = now + span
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

        record(past, count, now, node)
        count += 1
        for term in range(outgoing.offsets[node], outgoing.offsets[node + 1]):
            row = outgoing.rows[term]
            weight = outgoing.weights[term]
            target = outgoing.others[term]
            lift = max(weight * climbs.highest[row], weight * climbs.lowest[row])
            if lift > 0:
                nodes[target, CEILING] += lift
                schedule(state, code, int(target), now, rng.standard_exponential())
        lap_counts[node] += 1
        if lap_counts[node] == LAP:
            if now - nodes[node, LAP_START] < LAP / max_rate:
                return count, node
            lap_counts[node] = 0
            nodes[node, LAP_START] = now
    return count, FULL
