"""Thinning while the nodes' baselines step: with outside signals, and with the recent past."""

import math
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop
from hawkesdask.numerics.moments.lag_table import LagTable
from hawkesdask.numerics.moments.traces import LINEAR_RANGE, relative_level
from hawkesdask.numerics.simulation.branching import Couplings, Past
from hawkesdask.numerics.simulation.thinning import (
    BASELINE,
    CEILING,
    FINISHED,
    Climbs,
    State,
    advance,
    schedule,
)


class Drive(NamedTuple):
    """From ``changes[r]`` on, the functions in row r of a CSR matrix act with `weights`."""

    changes: Floats
    starts: Ints
    functions: Ints
    values: Floats
    weights: Floats  # (function, node)

    @classmethod
    def none(cls) -> "Drive":
        return cls(
            np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0), np.empty((0, 0))
        )


class Feedback(NamedTuple):
    """The terms that follow each `cell`'s counts, as in `terms.population` and `terms.levels`."""

    cell: float
    rates: Floats  # (node,)
    loadings: Floats  # (node, component)
    decays: Floats  # (time constant,)
    spreads: Floats  # (time constant, component)
    shared_weights: Floats  # (node, time constant × component)
    level_decays: Floats  # (level,)
    floors: Floats  # (node, level)
    level_weights: Floats  # (node, level)

    @classmethod
    def none(cls, n_nodes: int) -> "Feedback":
        one, empty = np.zeros((n_nodes, 1)), np.empty((n_nodes, 0))
        return cls(
            math.inf,
            np.zeros(n_nodes),
            one,
            np.zeros(1),
            np.ones((1, 1)),
            one,
            np.empty(0),
            empty,
            empty,
        )


class InputState(NamedTuple):
    """Where the inputs stand. With `steering`, each event lowers its node's `rest` by so much."""

    done: Ints  # the cells and the changes so far
    rest: Floats  # (node,): the baselines without any input
    steering: Floats
    driven: Floats
    fed_back: Floats
    counts: Floats  # in this cell
    components: Floats
    levels: Floats

    @classmethod
    def first(cls, rest: Floats, feedback: Feedback) -> "InputState":
        zeros = np.zeros((4, len(rest)))
        states = np.zeros(feedback.spreads.shape), np.ones(feedback.floors.shape)
        return cls(
            np.zeros(2, np.int64), rest.copy(), zeros[0], zeros[1], zeros[2], zeros[3], *states
        )


@loop
def advance_with_inputs(
    table: LagTable,
    climbs: Climbs,
    incoming: Couplings,
    outgoing: Couplings,
    code: int,
    state: State,
    drive: Drive,
    feedback: Feedback,
    inputs: InputState,
    past: Past,
    count: int,
    duration: float,
    max_rate: float,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """As `advance`. At each step every node draws its next waking anew, which changes no law."""
    done, nodes = inputs.done, state.nodes
    while True:
        cell_end = (done[0] + 1) * feedback.cell
        change = drive.changes[done[1]] if done[1] < len(drive.changes) else np.inf
        now, before = max(min(cell_end, change, duration), 0.0), count
        count, outcome = advance(
            table, climbs, incoming, outgoing, code, state, past, count, now, max_rate, rng
        )
        for node in past.ids[before:count]:
            inputs.counts[node] += 1
        if outcome != FINISHED or now == duration:
            return count, outcome
        if cell_end <= change:
            _end_cell(feedback, inputs)
            done[0] += 1
        else:
            inputs.driven[:] = 0
            for entry in range(drive.starts[done[1]], drive.starts[done[1] + 1]):
                inputs.driven[:] += drive.values[entry] * drive.weights[drive.functions[entry]]
            done[1] += 1
        for node in range(len(nodes)):
            move = (
                inputs.rest[node]
                + inputs.driven[node]
                + inputs.fed_back[node]
                - nodes[node, BASELINE]
            )
            if move != 0:
                nodes[node, BASELINE] += move
                nodes[node, CEILING] += move
                schedule(state, code, node, now, rng.standard_exponential())


@fast_loop
def _end_cell(feedback: Feedback, inputs: InputState) -> None:
    excess = inputs.counts / feedback.cell - feedback.rates
    pooled = excess @ feedback.loadings
    signals = np.empty(feedback.spreads.size)
    for row, decay in enumerate(feedback.decays):
        for column in range(len(pooled)):
            inputs.components[row, column] += (1 - decay) * (
                pooled[column] - inputs.components[row, column]
            )
            standard = inputs.components[row, column] / feedback.spreads[row, column]
            signals[row * len(pooled) + column] = LINEAR_RANGE * math.asinh(standard / LINEAR_RANGE)
    inputs.fed_back[:] = feedback.shared_weights @ signals
    for node in range(len(excess)):
        inputs.rest[node] -= inputs.steering[node] * excess[node] * feedback.cell
        for row, decay in enumerate(feedback.level_decays):
            if feedback.level_weights[node, row] != 0:
                relative = 1 + excess[node] / feedback.rates[node]
                inputs.levels[node, row] += (1 - decay) * (relative - inputs.levels[node, row])
                level = relative_level(inputs.levels[node, row], feedback.floors[node, row])
                inputs.fed_back[node] += feedback.level_weights[node, row] * level
    inputs.counts[:] = 0
