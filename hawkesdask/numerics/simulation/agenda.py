"""A priority queue of one time for each node, at a constant cost an operation.

Time is cut into days, which share a ring of unsorted lists. Only the nodes that are due today sit
in a heap. With a few nodes due a day the heap stays tiny, and on a crowded day it is still a heap.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import borrowing

# Columns of `links`. A node in the heap has IN_HEAP for NEXT, and its place there for BEFORE.
NEXT, BEFORE = range(2)
IN_HEAP = -1
# Entries of `counters`.
TODAY, HEAP_SIZE = range(2)


class Agenda(NamedTuple):
    """The lists are circular. In `links`, the head of each follows the rows of the nodes."""

    days_per_second: float
    times: Floats
    links: Ints
    heap: Ints
    counters: Ints


def new_agenda(n_nodes: int, days_per_second: float) -> Agenda:
    """Every node is due at time zero."""
    n_lists = 1 << (n_nodes - 1).bit_length()
    links = np.repeat(np.arange(n_nodes + n_lists, dtype=np.int32), 2).reshape(-1, 2)
    links[:n_nodes, NEXT] = IN_HEAP
    heap = np.arange(n_nodes, dtype=np.int32)
    return Agenda(days_per_second, np.zeros(n_nodes), links, heap, np.array([0, n_nodes]))


@borrowing
def _head(agenda: Agenda, day: int) -> int:
    n_nodes = len(agenda.times)
    return n_nodes + (day & (len(agenda.links) - n_nodes - 1))


@borrowing
def _settle(agenda: Agenda, node: int, place: int) -> None:
    """Put `node` in the heap, starting from the free `place` and moving up or down."""
    times = agenda.times
    heap = agenda.heap
    size = agenda.counters[HEAP_SIZE]
    while True:
        other = (place - 1) >> 1
        if place == 0 or times[heap[other]] <= times[node]:
            other = 2 * place + 1
            if other + 1 < size and times[heap[other + 1]] < times[heap[other]]:
                other += 1
            if other >= size or times[heap[other]] >= times[node]:
                break
        heap[place] = heap[other]
        agenda.links[heap[place], BEFORE] = place
        place = other
    heap[place] = node
    agenda.links[node, NEXT] = IN_HEAP
    agenda.links[node, BEFORE] = place


@borrowing
def reschedule(agenda: Agenda, node: int, time: float) -> None:
    """Give a node a new time."""
    links = agenda.links
    counters = agenda.counters
    following = links[node, NEXT]
    before = links[node, BEFORE]
    if following != IN_HEAP:
        links[before, NEXT], links[following, BEFORE] = following, before
    else:
        counters[HEAP_SIZE] -= 1
        if before < counters[HEAP_SIZE]:
            _settle(agenda, int(agenda.heap[counters[HEAP_SIZE]]), int(before))
    agenda.times[node] = time
    day = int(time * agenda.days_per_second)
    if day <= counters[TODAY]:
        counters[HEAP_SIZE] += 1
        _settle(agenda, node, counters[HEAP_SIZE] - 1)
    else:
        head = _head(agenda, day)
        links[node, NEXT], links[node, BEFORE] = links[head, NEXT], head
        links[links[head, NEXT], BEFORE] = node
        links[head, NEXT] = node


@borrowing
def earliest(agenda: Agenda) -> int:
    """The node that is due first."""
    while agenda.counters[HEAP_SIZE] == 0:
        agenda.counters[TODAY] += 1
        head = _head(agenda, agenda.counters[TODAY])
        node = int(agenda.links[head, NEXT])
        while node != head:
            following = int(agenda.links[node, NEXT])
            time = agenda.times[node]
            if int(time * agenda.days_per_second) <= agenda.counters[TODAY]:
                reschedule(agenda, node, time)
            node = following
    return int(agenda.heap[0])
