"""Samples of the targets, on which an estimator tries something out before the whole run."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.numerics.arrays import Flags, Ints

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# Neighbours are stored together, so a run is cheap to read. Several runs meet several regions.
_RUNS = 8


def sample_runs(feed: Feed, n_targets: int) -> list[range]:
    """A few runs of consecutive targets, spread evenly over the nodes that have events."""
    active = np.flatnonzero(feed.counts >= FEWEST_EVENTS)
    if len(active) <= n_targets:
        runs = np.array_split(active, 2)
    else:
        size = n_targets // _RUNS
        firsts = np.linspace(0, len(active) - size, _RUNS).astype(int)
        runs = [active[first : first + size] for first in firsts]
    return [range(run[0], run[-1] + 1) for run in runs if len(run)]


def sample_busier(feed: Feed, n_targets: int) -> Ints:
    """At most `n_targets`, spread evenly over the busier half of the nodes."""
    busier = np.flatnonzero(feed.counts >= max(np.median(feed.counts), 1))
    return busier[:: math.ceil(len(busier) / n_targets)]


def drawn_order(events: "Events") -> Ints:
    """The nodes in a random order that their own times decide, and not their labels or a seed.

    The first so many are then the same sample under any numbering, and change little when nodes
    are added.
    """
    digests = events._tally().digests
    return np.lexsort((digests, events.feed().counts < FEWEST_EVENTS))


def pilot_targets(events: "Events", number: int, is_wanted: Flags | bool = True) -> Ints:
    """So many of the wanted nodes in their `drawn_order`, and those of the busier half first."""
    counts, order = events.feed().counts, drawn_order(events)
    order = order[((counts >= FEWEST_EVENTS) & is_wanted)[order]]
    return order[np.argsort(counts[order] < np.median(counts), kind="stable")][:number]
