"""Whole trains that neighbouring targets share, for estimators that pass over them many times."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hawkesdask.events.feed import Feed, Trains
from hawkesdask.numerics.arrays import Ints


def pick_rows(trains: Trains, rows: Iterable[int]) -> Trains:
    """The trains at these rows, which may come in any order and repeat."""
    return trains.pieces([slice(trains.offsets[row], trains.offsets[row + 1]) for row in rows])


class HeldTrains(NamedTuple):
    """The events of the sorted `nodes`, read once for several targets."""

    nodes: Ints
    trains: Trains

    def pick(self, nodes: Ints) -> Trains:
        """The trains of a sorted subset of the nodes."""
        if len(nodes) == len(self.nodes):
            return self.trains
        return pick_rows(self.trains, np.searchsorted(self.nodes, nodes))


def shared_reads(
    feed: Feed, sources: Mapping[int, Ints], most_events: float
) -> Iterator[tuple[list[int], Ints | None]]:
    """Runs of targets, each with the nodes that they need, which have at most `most_events`.

    A target that needs more than that by itself comes alone, with None, and must read by windows.
    """
    run: list[int] = []
    wanted = np.zeros(feed.n_nodes, dtype=bool)
    total = 0
    for target, own in sources.items():
        nodes = np.union1d(own, [target])
        if run and total + feed.counts[nodes[~wanted[nodes]]].sum() > most_events:
            yield run, np.flatnonzero(wanted)
            run = []
            wanted[:] = False
            total = 0
        if feed.counts[nodes].sum() > most_events:
            yield [target], None
            continue
        total += feed.counts[nodes[~wanted[nodes]]].sum()
        wanted[nodes] = True
        run.append(target)
    if run:
        yield run, np.flatnonzero(wanted)


def shared_trains(
    feed: Feed, sources: Mapping[int, Ints], most_events: float
) -> Iterator[tuple[list[int], HeldTrains | None]]:
    """The runs of `shared_reads`, each with its nodes' trains."""
    for run, nodes in shared_reads(feed, sources, most_events):
        yield run, None if nodes is None else HeldTrains(nodes, feed.trains(nodes))
