"""Counting: each node's events by period and by own lag, and the correlograms of pairs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.estimators.correlogram.trains import (
    PERIODS,
    SpacedTrains,
    period_edges,
    spaced_trains,
    spans,
)
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.tiles import node_blocks, time_parts
from hawkesdask.jobs.reading.reader import Reader
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import joined
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram import lags

# A node is absent from a period in which it has under this share of its usual count, if that
# count is at least _TELLING_COUNT. Its usual count is that of the period of its median event.
_ABSENT_SHARE = 0.05
_TELLING_COUNT = 5


class NodeCounts(NamedTuple):
    """What is counted of single nodes."""

    periods: Floats  # (node, period): its events
    repeats: Floats  # (node, HALF + 1): its other events at each lag from zero on, per event

    @classmethod
    def of(cls, job: Job, scale: Scale, stage: str) -> "NodeCounts":
        feed, blocks = job.feed, node_blocks(PairFamily(job.feed.n_nodes))
        parts = time_parts(feed, len(blocks))
        items = [(nodes, part) for part in parts for nodes in blocks]
        found = joined(job.map(stage, count_nodes, (scale, job.memory), items))
        periods, own = (
            found[name].reshape(len(parts), feed.n_nodes, -1).sum(axis=0) for name in cls._fields
        )
        own = own / np.maximum(np.outer(feed.counts, scale.exposures(feed.intervals)[HALF:]), 1)
        return cls(periods.astype(np.float32), own.astype(np.float32))

    def chance(self, feed: Feed, scale: Scale, sources: Ints, targets: Ints) -> Floats:
        """Each pair's count in a bin, given both nodes' rates in each period."""
        products = (self.periods[sources].astype(float) * self.periods[targets]).sum(axis=1)
        return products * PERIODS * scale.step / feed.exposure


def count_nodes(
    feed: Feed, shared: tuple[Scale, int], item: tuple[Ints, tuple[float, float]]
) -> Block:
    """Some nodes' events by period, and their pairs of events by lag, in a part of the time."""
    (scale, memory), (nodes, part) = shared, item
    periods, own = np.zeros((len(nodes), PERIODS)), np.zeros((len(nodes), HALF + 1))
    for spaced, _ in spaced_trains(Reader(feed, nodes, memory, 0), nodes, nodes, scale.reach, part):
        periods += np.diff(spaced.places(period_edges(feed)), axis=1)
        ends = spaced.begins, spaced.ends, spaced.offsets
        lags.add_own_lags(*ends, spaced.times, float(scale.step), own)
    return {"periods": periods.astype(np.int32), "repeats": own.astype(np.int64)}


def present(periods: Floats) -> Flags:
    """(node, period): whether a node is present, from its counts by period."""
    ordered = np.sort(periods, axis=1)
    middle = (ordered.cumsum(axis=1) >= ordered.sum(axis=1, keepdims=True) / 2).argmax(axis=1)
    usual = np.take_along_axis(ordered, middle[:, None], axis=1)
    return (usual > 0) & ((periods >= _ABSENT_SHARE * usual) | (usual < _TELLING_COUNT))


def filled(counts: Floats, exposures: Floats) -> Floats:
    """Correlograms with their mean count added for the time from which a lag was not observed."""
    return counts + np.outer(counts.sum(axis=1) / exposures.sum(), 1 - exposures)


class Marks(NamedTuple):
    """Ways to mark a target's events: by an event of a source at a lag in `masks`."""

    target: int
    sources: Ints
    masks: Flags  # (mark, source, bin)
    counted: Flags  # (mark, source): the correlograms that are wanted of the marked events


class LagCounter:
    """Counts correlograms among some sorted nodes, whose events it holds if they fit."""

    def __init__(self, feed: Feed, nodes: Ints, scale: Scale, memory: int) -> None:
        self._reader, self._nodes, self._scale = Reader(feed, nodes, memory, 0), nodes, scale

    @cached_property
    def _spans(self) -> list[tuple[float, float]]:
        return spans(self._reader, self._nodes, self._nodes)

    def counts(self, sources: Ints, targets: Ints) -> Floats:
        """(pair, bin): the lags from each source's events to its target's."""
        return self._counts(sources, targets, self._scale)

    def between(self, first: Ints, second: Ints) -> Floats:
        """The same around lag zero, whatever the scale's shift, and `filled`. Pairs may repeat."""
        scale, size = replace(self._scale, shift=0), self._reader.feed.n_nodes
        keys = np.minimum(first, second).astype(np.int64) * size + np.maximum(first, second)
        keys, places = np.unique(keys, return_inverse=True)
        counts = self._counts(keys % size, keys // size, scale)
        counts = filled(counts, scale.exposures(self._reader.feed.intervals))[places]
        counts[first < second] = counts[first < second, ::-1]
        return counts

    def marked(self, asked: Sequence[Marks]) -> list[tuple[Floats, Ints]]:
        """For each target: its correlograms by mark, and the number of its events with each."""
        found = [(np.zeros(each.masks.shape), np.zeros(len(each.masks), int)) for each in asked]
        step = float(self._scale.step)
        for spaced, anchors in self._spaced_trains(self._scale) if asked else ():
            for each, (counts, totals) in zip(asked, found, strict=True):
                own, others = (self._nodes.searchsorted(end) for end in (each.target, each.sources))
                times = anchors[spaced.begins[own] : spaced.ends[own]]
                trains = spaced.offsets[others], spaced.offsets[others + 1], spaced.times
                masks = np.ascontiguousarray(each.masks[..., ::-1])
                totals += lags.add_marked_lags(times, *trains, step, masks, each.counted, counts)
        return [(counts[..., ::-1], totals) for counts, totals in found]

    def _counts(self, sources: Ints, targets: Ints, scale: Scale) -> Floats:
        counts = np.zeros((len(sources), len(BINS)))
        others, own = self._nodes.searchsorted(sources), self._nodes.searchsorted(targets)
        for spaced, anchors in self._spaced_trains(scale) if len(sources) else ():
            first = spaced.begins[own], spaced.ends[own], anchors
            second = spaced.offsets[others], spaced.offsets[others + 1], spaced.times
            lags.add_lags(*first, *second, float(scale.step), counts)
        return np.ascontiguousarray(counts[:, ::-1])

    def _spaced_trains(self, scale: Scale) -> Iterator[tuple[SpacedTrains, Floats]]:
        """Each stretch's trains, and their times as a target's, from which the loops count back."""
        for span in self._spans:
            (spaced,) = self._reader.read(SpacedTrains, [self._nodes], *span, self._scale.reach)
            times = spaced.times
            yield spaced, times - scale.shift * scale.step if scale.shift else times


def count_pairs(feed: Feed, shared: tuple[Scale, int], pairs: Ints) -> Block:
    """A task that gives the correlograms of some (source, target) pairs."""
    return {"counts": LagCounter(feed, np.unique(pairs), *shared).counts(*pairs.T)}
