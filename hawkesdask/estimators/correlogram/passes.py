"""The tasks that take a strip of tiles through the cascade."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.cascade import standing_out
from hawkesdask.estimators.correlogram.evidence import Rows, Search
from hawkesdask.estimators.correlogram.scale import BINS, Scale
from hawkesdask.estimators.correlogram.tally import Tally, tally_pairs
from hawkesdask.estimators.correlogram.tiles import PairStrip
from hawkesdask.estimators.correlogram.trains import PassageReader
from hawkesdask.estimators.correlogram.verdicts import judge
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Flags, Ints
from hawkesdask.targets.blocks import FEWEST_EVENTS
from hawkesdask.targets.job import Block
from hawkesdask.targets.pairs import PairFamily

# While it is judged, a pair holds about this many bytes at each scale.
_PAIR_BYTES = 40 * 8 * len(BINS)
_MOST_PAIRS = 8192


@dataclass(frozen=True, eq=False)
class Screen:
    """Which pairs a pass takes: those whose p-value in its `searches` may be `least`."""

    family: PairFamily
    searches: Sequence[Search]
    least: float
    memory: int
    #: Whether weak peaks around zero are kept too, for their backgrounds to be learnt.
    keeps_even: bool = False

    def allowed(self, feed: Feed, rows: Ints, columns: Ints, pairs: Ints) -> Ints:
        """Those of a tile's pairs that may be tested, each once."""
        first, second = rows[pairs // len(columns)], columns[pairs % len(columns)]
        enough = np.minimum(feed.counts[first], feed.counts[second]) >= FEWEST_EVENTS
        once = (first < second) | ~np.isin(rows, columns)[pairs // len(columns)]
        return pairs[enough & once & self.family.holds(first, second)]

    def survivors(self, reader: PassageReader, rows: Ints, columns: Ints) -> Ints:
        found = [
            standing_out(reader, rows, columns, search, self.least, self.memory, self.keeps_even)
            for search in self.searches
        ]
        pairs = np.unique(np.concatenate([np.empty(0, np.int64), *found]))
        return self.allowed(reader.feed, rows, columns, pairs)


class _Tallied(NamedTuple):
    """Pairs that await their verdict."""

    ends: Ints  # (pair, 2)
    is_listed: Flags
    tallies: list[Tally]  # by scale


def judge_strip(feed: Feed, shared: tuple[Screen, Sequence[Search]], strip: PairStrip) -> Block:
    """The rows of a strip's listed pairs, and of those that the screen keeps.

    A tile of slow nodes leaves few pairs, so those of several tiles are judged at once.
    """
    screen, searches = shared
    size = int(np.clip(screen.memory // (4 * _PAIR_BYTES * len(searches)), 64, _MOST_PAIRS))
    parts: list[Rows] = []
    held: list[_Tallied] = []
    for batch in _tallied(feed, screen, [search.scale for search in searches], strip, size):
        if sum(len(each.ends) for each in (*held, batch)) > size and held:
            parts.append(_verdicts(held, searches, screen.least))
            held = []
        held.append(batch)
    return joined([*parts, _verdicts(held, searches, screen.least)])


def _tallied(
    feed: Feed, screen: Screen, scales: Sequence[Scale], strip: PairStrip, size: int
) -> Iterator[_Tallied]:
    """The pairs to judge, at most `size` at a time. There is a batch even if there are none."""
    reader = PassageReader(feed, max(scale.reach for scale in scales), screen.memory)
    columns = strip.columns
    for rows in strip.rows:
        first, second = strip.listed[np.isin(strip.listed[:, 0], rows)].T
        wanted = np.searchsorted(rows, first) * len(columns) + np.searchsorted(columns, second)
        listed = screen.allowed(feed, rows, columns, wanted)
        pairs = np.union1d(screen.survivors(reader, rows, columns), listed)
        for batch in np.array_split(pairs, len(pairs) // size + 1):
            if len(batch) or rows is strip.rows[0]:
                ends = np.column_stack([rows[batch // len(columns)], columns[batch % len(columns)]])
                tallies = tally_pairs(reader, rows, columns, batch, scales)
                yield _Tallied(ends, np.isin(batch, listed), tallies)


def _verdicts(batches: Sequence[_Tallied], searches: Sequence[Search], least: float) -> Rows:
    ends, is_listed, tallies = zip(*batches, strict=True)
    by_scale = [Tally.joined(parts) for parts in zip(*tallies, strict=True)]
    places, found = judge(by_scale, searches, least, np.tile(np.concatenate(is_listed), 2))
    pairs = np.concatenate(ends).astype(np.int32)
    sources, targets = np.concatenate([pairs, pairs[:, ::-1]])[places].T.copy()
    return found | {"source": sources, "target": targets}


def sample_strip(
    feed: Feed, shared: tuple[Screen, Sequence[Scale], float, int], strip: PairStrip
) -> Block:
    """Tallies of some of the pairs that the screen keeps, and of half as many that it does not.

    At most `share` of a tile's pairs are taken of each sort, and `stands_for` says how many
    pairs each one represents.
    """
    screen, scales, share, seed = shared
    columns = strip.columns
    reader = PassageReader(feed, max(scale.reach for scale in scales), screen.memory)
    parts = []
    for rows in strip.rows:
        everyone = screen.allowed(feed, rows, columns, np.arange(len(rows) * len(columns)))
        kept = screen.survivors(reader, rows, columns)
        most = int(np.ceil(share * len(everyone)))
        others = np.setdiff1d(everyone, kept, assume_unique=True)
        drawn = [_draw(kept, most, seed), _draw(others, max(most // 2, 1), seed)]
        pairs, sizes = np.concatenate(drawn), [len(each) for each in drawn]
        part = {
            "stands_for": np.repeat(
                np.divide([len(kept), len(others)], np.maximum(sizes, 1)), sizes
            ),
        }
        for number, tally in enumerate(tally_pairs(reader, rows, columns, pairs, scales)):
            fields = tally._asdict().items()
            part |= {f"{name}_{number}": values for name, values in fields if name != "exposures"}
        parts.append(part)
    return joined(parts)


def tallies_in(sample: Block, scales: Sequence[Scale], feed: Feed) -> list[Tally]:
    """The tallies in what `sample_strip` returned."""
    names = [name for name in Tally._fields if name != "exposures"]
    return [
        Tally(
            exposures=scale.exposures(feed.intervals),
            **{name: sample[f"{name}_{number}"] for name in names},
        )
        for number, scale in enumerate(scales)
    ]


def _draw(pairs: Ints, most: int, seed: int) -> Ints:
    return np.sort(np.random.default_rng(seed).permutation(pairs)[:most])


def joined(parts: Sequence[Rows]) -> Rows:
    """Rows end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
