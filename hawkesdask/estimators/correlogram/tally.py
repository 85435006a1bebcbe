"""The second step of the cascade: the correlograms of some pairs of a tile."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG, Scale
from hawkesdask.estimators.correlogram.trains import PERIODS, Passage, PassageReader
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram.lags import add_lags, add_own_lags

# A node is absent from a period in which it has under this share of its usual count, if that
# count is at least _TELLING_COUNT. Its usual count is that of the period of its median event.
_ABSENT_SHARE = 0.05
_TELLING_COUNT = 5


class Tally(NamedTuple):
    """By pair, at one scale. Lags run from the first node's events to the second's."""

    counts: Floats  # (pair, bin)
    exposures: Floats  # (bin,): the share of the time from which each lag is observed
    chance: Floats  # (pair,): the count in a bin, given both nodes' rates in each period
    repeats: Floats  # (pair, 2, HALF + 1): each node's own events by lag, per event
    events: Floats  # (pair, 2): each node's events while the other is present

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        """The pairs of tallies at one scale, end to end."""
        counts, _, *rest = map(np.concatenate, zip(*parts, strict=True))
        return cls(counts, parts[0].exposures, *rest)

    def take(self, pairs: Ints | Flags | slice) -> "Tally":
        counts, exposures, *rest = self
        return Tally(counts[pairs], exposures, *(each[pairs] for each in rest))

    def both_ways(self) -> "Tally":
        """Each pair as it is, and then each pair reversed."""
        counts, repeats, events = (
            np.concatenate([each, each[:, ::-1]])
            for each in (self.counts, self.repeats, self.events)
        )
        return Tally(counts, self.exposures, np.tile(self.chance, 2), repeats, events)


def present(periods: Floats) -> Flags:
    """(node, period): whether a node is present, from its counts by period."""
    ordered = np.sort(periods, axis=1)
    middle = (ordered.cumsum(axis=1) >= ordered.sum(axis=1, keepdims=True) / 2).argmax(axis=1)
    usual = np.take_along_axis(ordered, middle[:, None], axis=1)
    return (usual > 0) & ((periods >= _ABSENT_SHARE * usual) | (usual < _TELLING_COUNT))


def clustering(repeats: Floats) -> Floats:
    """A node's own events by lag beyond their level at long lags, per event: its bursts."""
    return repeats - repeats[..., LONGEST_LAG:].mean(axis=-1, keepdims=True)


class OwnCounts:
    """What is counted of single nodes of a block: their events by period, and their own lags."""

    def __init__(self, places: Ints, scales: Sequence[Scale]) -> None:
        self._places, self._scales = places, scales
        self.periods = np.zeros((len(places), PERIODS))
        self._lags = np.zeros((len(scales), len(places), HALF + 1))

    def add(self, passage: Passage) -> None:
        self.periods += passage.periods[self._places]
        for scale, counts in zip(self._scales, self._lags, strict=True):
            counts += _own_lags(passage, scale.step)[self._places]

    def repeats(self, number: int, intervals: Floats) -> Floats:
        """(node, HALF + 1): other events of the node at each lag from one of its events."""
        exposures = replace(self._scales[number], shift=0).exposures(intervals)
        events = self.periods.sum(axis=1)
        return self._lags[number] / np.maximum(np.outer(events, exposures[HALF:]), 1)


def tally_pairs(
    reader: PassageReader,
    rows: Ints,
    columns: Ints,
    pairs: Ints,
    scales: Sequence[Scale],
) -> list[Tally]:
    """A tally at each scale of `pairs`, given as row × columns + column."""
    ends = np.divmod(pairs, len(columns))
    places, inverses = zip(*(np.unique(end, return_inverse=True) for end in ends), strict=True)
    own = [OwnCounts(each, scales) for each in places]
    counts = np.zeros((len(scales), len(pairs), len(BINS)))
    for passages in reader.read(rows, columns):
        for side, passage in zip(own, passages, strict=True):
            side.add(passage)
        for scale, part in zip(scales, counts, strict=True):
            _add(passages[0], ends[0], passages[1], ends[1], scale, part)

    sides = list(zip(own, inverses, strict=True))
    first, second = (side.periods[inverse] for side, inverse in sides)
    first_here, second_here = (present(side.periods)[inverse] for side, inverse in sides)
    events = np.column_stack([(first * second_here).sum(axis=1), (second * first_here).sum(axis=1)])
    density = (first * second).sum(axis=1) * PERIODS / reader.feed.exposure
    tallies = []
    for number, scale in enumerate(scales):
        exposures = scale.exposures(reader.feed.intervals)
        repeats = np.stack(
            [side.repeats(number, reader.feed.intervals)[inverse] for side, inverse in sides], 1
        )
        tallies.append(Tally(counts[number], exposures, density * scale.step, repeats, events))
    return tallies


def _own_lags(passage: Passage, step: float) -> Floats:
    """Every node's autocorrelogram, which the screen and the tallies share."""
    if ("own", step) not in passage.prepared:
        counts = np.zeros((len(passage.begins), HALF + 1))
        add_own_lags(
            passage.begins, passage.ends, passage.offsets, passage.times, float(step), counts
        )
        passage.prepared["own", step] = counts
    return passage.prepared["own", step]


def _add(
    anchors: Passage, rows: Ints, others: Passage, columns: Ints, scale: Scale, counts: Floats
) -> None:
    add_lags(
        anchors.begins[rows],
        anchors.ends[rows],
        anchors.times + scale.shift * scale.step if scale.shift else anchors.times,
        others.offsets[columns],
        others.offsets[columns + 1],
        others.times,
        float(scale.step),
        counts,
    )
