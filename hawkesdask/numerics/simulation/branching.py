"""The linear Hawkes process as a branching process, pruned where there is inhibition."""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.jit import borrowing, loop
from hawkesdask.numerics.moments.lag_table import (
    LEFT,
    MASS,
    RIGHT,
    STOP,
    TOTAL,
    LagTable,
    cell_density,
    cell_mass,
    lag_density,
)


class Couplings(NamedTuple):
    """A network's effects, one for each edge and component, grouped by one of their ends.

    Those of node n are offsets[n] to offsets[n + 1].
    """

    offsets: Ints
    others: Ints  # the node at the other end
    rows: Ints  # the component's row in the lag table
    weights: Floats


class Past(NamedTuple):
    """Events in order of time from at least one reach ago, with room for more."""

    times: Floats
    ids: Ints
    previous: Ints  # the same node's event before, or a negative number
    latest: Ints  # by node


@borrowing
def record(past: Past, count: int, time: float, node: int) -> None:
    """Add an event after the first `count`."""
    past.times[count] = time
    past.ids[count] = node
    past.previous[count] = past.latest[node]
    past.latest[node] = count


@borrowing
def lag_at_share(table: LagTable, row: int, share: float) -> float:
    """The lag below which lies `share` of a non-negative row's mass, on a continuous clock."""
    cells = table.cells
    mass = share * table.rows[row, TOTAL]
    cell = int(table.guide[row, 0])
    last = int(table.guide[row, -1])
    while cell < last:
        middle = (cell + last + 1) >> 1
        if cells[middle, MASS] <= mass:
            cell = middle
        else:
            last = middle - 1
    low, high = cells[cell, LEFT], cells[cell, RIGHT]
    lag = (low + high) / 2
    for _ in range(60):
        excess = cell_mass(cells, cell, lag, 0.0) - mass
        if abs(excess) < 1e-13:
            break
        if excess > 0:
            high = lag
        else:
            low = lag
        lag -= excess / cell_density(cells, cell, lag)
        if not low < lag < high:
            lag = (low + high) / 2
    return lag


@loop
def offspring(
    table: LagTable,
    outgoing: Couplings,
    running_weights: Floats,
    parent_times: Floats,
    parent_nodes: Ints,
    n_children: Ints,
    uniforms: Floats,
) -> tuple[Floats, Ints]:
    """The times and nodes of each parent's children, from two uniform numbers a child.

    A child follows one of its parent's terms, chosen in proportion to weight, after a lag drawn
    from that term's density. running_weights[m] is the sum of the weights before term m.
    """
    times = np.empty(len(uniforms))
    nodes = np.empty(len(uniforms), dtype=np.int32)
    child = 0
    for parent in range(len(parent_times)):
        for _ in range(n_children[parent]):
            term = outgoing.offsets[parent_nodes[parent]]
            last = outgoing.offsets[parent_nodes[parent] + 1] - 1
            before = running_weights[term]
            drawn = before + uniforms[child, 0] * (running_weights[last + 1] - before)
            while term < last:
                middle = (term + last + 1) >> 1
                if running_weights[middle] <= drawn:
                    term = middle
                else:
                    last = middle - 1
            lag = lag_at_share(table, outgoing.rows[term], uniforms[child, 1])
            times[child], nodes[child] = parent_times[parent] + lag, outgoing.others[term]
            child += 1
    return times, nodes


@borrowing
def prune(
    table: LagTable,
    incoming: Couplings,
    baseline: Floats,
    past: Past,
    count: int,
    times: Floats,
    nodes: Ints,
    parents: Ints,
    order: Ints,
    uniforms: Floats,
    kept: Flags,
) -> int:
    """Thin families that were drawn without the inhibition, taking their events in `order`.

    An event whose parent was kept, or is −1, is a point of a process whose intensity has only the
    positive terms. Keeping it with probability (positive − negative)/positive gives the rectified
    process. Kept events are marked and recorded, and the new count is returned.
    """
    for place in range(len(order)):
        candidate = order[place]
        if parents[candidate] >= 0 and not kept[parents[candidate]]:
            continue
        now = times[candidate]
        node = int(nodes[candidate])
        positive, negative = max(baseline[node], 0.0), max(-baseline[node], 0.0)
        for term in range(incoming.offsets[node], incoming.offsets[node + 1]):
            row = incoming.rows[term]
            weight = incoming.weights[term]
            if weight > 0 and negative == 0:
                break  # inhibitory terms come first, and none of them is acting
            event = past.latest[incoming.others[term]]
            filtered = 0.0
            while event >= 0 and now - past.times[event] <= table.rows[row, STOP]:
                filtered += lag_density(table, row, 0, now - past.times[event])
                event = past.previous[event]
            positive += max(weight, 0.0) * filtered
            negative -= min(weight, 0.0) * filtered
        if negative <= uniforms[place] * positive:
            kept[candidate] = True
            record(past, count, now, node)
            count += 1
    return count
