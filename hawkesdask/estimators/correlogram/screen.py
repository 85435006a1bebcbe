"""The screen: the pairs whose counts in a few bands of lag stand out.

It only chooses what is counted in full. A pair's score depends on its own two trains alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.partial import burst_factors, clustering, spectra_of
from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.estimators.correlogram.tally import NodeCounts
from hawkesdask.estimators.correlogram.templates import Templates
from hawkesdask.estimators.correlogram.trains import PERIODS, SpacedTrains, spaced_trains, spans
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.tiles import PairStrip
from hawkesdask.jobs.reading.reader import Reader
from hawkesdask.jobs.running.job import Block
from hawkesdask.jobs.running.mapped import joined
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram import sweep

# A pair is kept only if it is among so many of the strongest of one of its nodes, which bounds the
# work when shared input makes all pairs stand out.
_MOST_PARTNERS = 128
#: Coincidences are counted up to this many bins either way.
SWEPT_BINS = int(sweep.BAND_ENDS[-1])
_ZERO = len(sweep.BAND_ENDS) - 1
_N_BANDS = 2 * _ZERO + 1
# Windows as their first and last band from zero: every two neighbours, and some wide ones.
_NARROW = [(1, 1), *((band, band + 1) for band in range(1, _ZERO)), (1, 4), (3, 6)]
# A wide window leaves few bins to measure the level by, so these are held against chance.
_WIDE = [(0, 4), (0, 6), (0, 8), (2, 5), (2, 6)]
_N_WIDE = 2 * len(_WIDE)
_WINDOWS = _ZERO + np.array(
    [
        *(
            each
            for first, last in _WIDE + _NARROW
            for each in ((first, last + 1), (-last, 1 - first))
        ),
        (-1, 2),
    ]
)
# Chance is trusted if the bands outside the window lie within so many standard errors of it.
_AT_CHANCE = 2.5
# A window catches a shape if it keeps this share of the z-score that the best window keeps.
_CAUGHT = 0.85
# No window's prior counts as less. That around zero has this, as it serves only to flag pairs.
_LEAST_PRIOR = 0.01
# That window must reach this many times its threshold, to be worth a flag.
_STRONG_CENTRE = 1.5
# A window that is lower than lag zero must differ from its mirror image by this z-score.
_LEANING = 2.0
# A window's flanks are this many bands on each side.
_FLANK = 3
# Against its flanks alone a window may score this much lower, since they hold fewer counts.
_FLANK_ALLOWANCE = 1.0
# Times are rounded to ticks, or to this many parts of a bin if ticks are finer than _MOST_TICKS.
_PARTS = 7
_MOST_TICKS = 31
# Counts have 16 bits if chance gives no bin more than this, which leaves a wide margin.
_SHORT_COUNTS = 2000
# Where a tile is read once, so many rows of counts at a time stay in the last-level cache.
_CACHED_ROWS = 32
# An index entry spans up to this many events. Fewer push the index out of the cache, and more are
# counted in vain beyond the reach.
_PER_ENTRY = 8
# Pairs that pass as Poisson counts are looked at again in batches of about this many.
_BATCH = 2048


def thresholds_for(templates: Templates, least: float) -> Floats:
    """The z-score that each window must reach, to keep the pairs whose p-value may be `least`.

    The full test divides a shape's p-value by its prior, so a window pays the same for the shapes
    that it catches, and half of that for each of its two directions.
    """
    inside = _bins_of_windows().T > 0
    inside = (inside | inside[::-1]) & (BINS[:, None] > 0)
    shapes = templates.after
    fits = shapes @ inside / np.outer(np.linalg.norm(shapes, axis=1), np.sqrt(inside.sum(axis=0)))
    caught = fits >= _CAUGHT * fits.max(axis=1, keepdims=True)
    priors = np.maximum(templates.usual_priors.sum(axis=0) @ caught, _LEAST_PRIOR)
    priors[-1] = _LEAST_PRIOR
    thresholds = -special.ndtri(min(least, 0.1) * priors / 4)
    thresholds[-1] *= _STRONG_CENTRE
    return thresholds


class _Counted(NamedTuple):
    """The pairs of a tile that may stand out, each as row × columns + column."""

    pairs: Ints
    seen: Floats  # (pair, band)
    chance: Floats  # (pair,): the count over all bands that the nodes' rates give
    spectra: Floats  # (pair, frequency): the product of the two nodes' spectra


@dataclass(frozen=True, eq=False)
class PairScreen:
    """Keeps the pairs of a `family` that have a window beyond its threshold."""

    family: PairFamily
    scale: Scale
    thresholds: Floats
    nodes: NodeCounts
    memory: int


def screen_strip(feed: Feed, screen: PairScreen, strip: PairStrip) -> Block:
    """The `source`, `target` and `score` of the pairs that stand out, from rows to columns.

    Unless the scale is shifted, a pair's score is the same both ways, and it is given once.
    """
    scale, columns = screen.scale, strip.columns
    reader = Reader(feed, columns, screen.memory, 0)
    swept = np.abs(BINS) <= SWEPT_BINS
    exposures = np.bincount(_band_of_bins()[swept], scale.exposures(feed.intervals)[swept]).astype(
        float
    )
    parts = []
    for rows in strip.rows:
        for counted in _swept(reader, screen, strip._replace(rows=[rows]), exposures):
            scores = _scores(counted, exposures, screen.thresholds)
            first, second = (
                rows[counted.pairs // len(columns)],
                columns[counted.pairs % len(columns)],
            )
            kept = (scores > 1) & (first != second)
            kept &= np.minimum(feed.counts[first], feed.counts[second]) >= FEWEST_EVENTS
            kept &= screen.family.holds(first, second)
            ends = {"source": first[kept].astype(np.int32), "target": second[kept].astype(np.int32)}
            parts.append(ends | {"score": scores[kept].astype(np.float32)})
        parts = [strongest(parts)]
    return parts[0]


def count_bands(
    feed: Feed, shared: tuple[PairScreen, PairStrip], part: tuple[float, float]
) -> Block:
    """The `counts` of one tile in a part of the time."""
    screen, (columns, (rows,), _) = shared
    counts = np.zeros((len(rows), _N_BANDS + 1, len(columns)), np.int32)
    reader = Reader(feed, columns, screen.memory, 0)
    for anchors, others in spaced_trains(reader, rows, columns, screen.scale.reach, part):
        _count(anchors, others, slice(None), screen.scale, counts)
    return {"counts": counts}


def strongest(parts: list[Block]) -> Block:
    """The pairs of all `parts` that are among the `_MOST_PARTNERS` of one of their nodes."""
    pairs = joined(parts)
    ends, scores = np.concatenate([pairs["source"], pairs["target"]]), np.tile(pairs["score"], 2)
    numbers = np.bincount(ends)
    if numbers.max(initial=0) <= _MOST_PARTNERS:
        return pairs
    ordered = scores[np.lexsort((-scores, ends))]
    least = ordered[(numbers.cumsum() - numbers + np.minimum(numbers, _MOST_PARTNERS) - 1)[ends]]
    kept = (scores >= least).reshape(2, -1).any(axis=0)
    return {name: values[kept] for name, values in pairs.items()}


def _swept(
    reader: Reader, screen: PairScreen, tile: PairStrip, exposures: Floats
) -> Iterator[_Counted]:
    """In batches, the pairs with a window that passes its threshold as a Poisson count."""
    feed, scale, (columns, (rows,), known) = reader.feed, screen.scale, tile
    per_product = np.float32(exposures.sum() * scale.step * PERIODS / feed.exposure)
    # Short counts keep a row in the cache. One that did wrap round would only pass for extreme.
    busiest = feed.counts[rows].max() * scale.step / feed.exposure * feed.counts[columns].max()
    kind = np.uint16 if busiest < _SHORT_COUNTS else np.int32
    is_diagonal = not scale.shift and np.array_equal(rows, columns)
    row_bytes = 4 * (_N_BANDS + 1) * len(columns)
    is_whole = known is None and len(spans(reader, rows, columns)) == 1
    size = _CACHED_ROWS if is_whole else max(screen.memory // (4 * row_bytes), 1)
    read = partial(spaced_trains, reader, rows, columns, scale.reach)
    whole = list(read()) if is_whole else None
    periods = [screen.nodes.periods[each] for each in (rows, columns)]
    spectra = [
        spectra_of(clustering(screen.nodes.repeats[each])).astype(np.float32)
        for each in (rows, columns)
    ]
    shares, gains = _shares(exposures), screen.thresholds**-2
    held: list[tuple[Ints, Floats, Floats]] = []
    for first in range(0, len(rows), size):
        part = slice(first, first + size)
        counts = np.zeros((len(rows[part]), _N_BANDS + 1, len(columns)), kind)
        counts = counts if known is None else known[part].copy()
        for anchors, others in whole or read() if known is None else ():
            _count(anchors, others, part, scale, counts)
        chance = (per_product * periods[0][part]) @ periods[1].T
        is_out = sweep.standing_out(counts, _WINDOWS, shares, gains, chance, _N_WIDE)
        places = np.flatnonzero(np.triu(is_out, first + 1) if is_diagonal else is_out)
        seen = counts[places // len(columns), :_N_BANDS, places % len(columns)].astype(np.float32)
        held.append((first * len(columns) + places, seen, chance.ravel()[places]))
        if part.stop >= len(rows) or sum(len(each[0]) for each in held) > _BATCH:
            pairs, seen, chance = map(np.concatenate, zip(*held, strict=True))
            row, column = np.divmod(pairs, len(columns))
            yield _Counted(pairs, seen, chance, spectra[0][row] * spectra[1][column])
            held = []


def _shares(exposures: Floats) -> Floats:
    """Each window's share of the counts of a flat correlogram."""
    return np.minimum(exposures @ _window_tables()[0] / exposures.sum(), 1 - 1e-6)


def _scores(counted: _Counted, exposures: Floats, thresholds: Floats) -> Floats:
    """Each pair's greatest z-score of a window, over that window's threshold.

    Bursts raise a count's variance, as in the full test. Shared input bends the whole correlogram,
    so a window must also differ from its flanks, or be wide and differ from chance.
    """
    inside, flanks = _window_tables()
    seen, shares = counted.seen, _shares(exposures)
    bursts = burst_factors(counted.spectra, _bins_of_windows())
    # The window around zero serves the flags, which make little of bursts.
    bursts[:, -1] = 1
    least = thresholds.astype(np.float32) * np.sqrt(bursts)

    within, total = seen @ inside, seen.sum(axis=1, keepdims=True)
    overall = _z(within, total, shares)
    local_shares = exposures @ inside / (exposures @ (inside + flanks) + 1e-6)
    local = _z(within, within + seen @ flanks, local_shares) * np.sign(overall)
    z = np.maximum(np.minimum(np.abs(overall), local + _FLANK_ALLOWANCE), np.abs(local))

    wide, chance = within[:, :_N_WIDE], counted.chance[:, None]
    rest = _poisson_z(total - wide, chance * (1 - shares[:_N_WIDE]))
    off = _poisson_z(wide, chance * shares[:_N_WIDE])
    z[:, :_N_WIDE] = np.maximum(z[:, :_N_WIDE], np.abs(off) * (rest * np.sign(off) < _AT_CHANCE))
    z[:, :-1] *= _may_be_directed(seen, within[:, :-1], np.sign(overall[:, :-1]), exposures)
    return (z / least).max(axis=1)


def _may_be_directed(seen: Floats, within: Floats, signs: Floats, exposures: Floats) -> Flags:
    """(pair, window): whether a window goes beyond its mirror image, or beyond the middle bin."""
    mirrored = within[:, np.arange(within.shape[1]) ^ 1]
    leans = (within - mirrored) * signs > _LEANING * np.sqrt(within + mirrored)
    bins = exposures @ _window_tables()[0][:, :-1]
    return leans | ((within * exposures[_ZERO] - seen[:, [_ZERO]] * bins) * signs > 0)


def _bands(bins: Ints) -> Ints:
    return np.searchsorted(sweep.BAND_ENDS, bins)


def _band_of_bins() -> Ints:
    return _bands(np.abs(BINS)) * np.sign(BINS) + _ZERO


@cache
def _window_tables() -> tuple[Floats, Floats]:
    """(band, window): which bands lie in each window, and which on its flanks."""
    bands, (first, last) = np.arange(_N_BANDS)[:, None], _WINDOWS.T
    inside = (bands >= first) & (bands < last)
    near = (bands >= first - _FLANK) & (bands < last + _FLANK)
    return inside.astype(np.float32), (near & ~inside).astype(np.float32)


@cache
def _bins_of_windows() -> Floats:
    """(window, bin): which bins lie in each window."""
    bands = _band_of_bins()
    return 1.0 * ((bands >= _WINDOWS[:, :1]) & (bands < _WINDOWS[:, 1:]))


def _z(seen: Floats, total: Floats, shares: Floats) -> Floats:
    """The signed root of the score in `standing_out`."""
    shares = shares.astype(np.float32)
    expected = total * shares
    return _poisson_z(seen, expected) / np.sqrt(1 - shares)


def _poisson_z(seen: Floats, expected: Floats) -> Floats:
    excess = seen - expected
    slopes = np.where(excess > 0, np.float32(sweep.ABOVE), np.float32(sweep.BELOW))
    return excess / np.sqrt(expected + slopes * excess + 1e-6)


def _count(
    anchors: SpacedTrains, others: SpacedTrains, part: slice, scale: Scale, counts: Ints
) -> None:
    parts = int(scale.step) if scale.clock.sampled and scale.step <= _MOST_TICKS else _PARTS
    if ("steps", scale) not in anchors.prepared:
        steps = _steps(anchors, anchors.times, scale, parts)
        anchors.prepared["steps", scale] = steps + scale.shift * parts if scale.shift else steps
    if ("packed", scale) not in others.prepared:
        others.prepared["packed", scale] = _packed(others, scale, parts)
    own = anchors.begins[part], anchors.ends[part], anchors.prepared["steps", scale]
    packed, starts, bits = others.prepared["packed", scale]
    sweep.add_band_counts(*own, packed, starts, bits, parts, counts)


def _steps(spaced: SpacedTrains, times: Floats, scale: Scale, parts: int) -> Ints:
    """Times in parts of a bin, counted from a whole part well before their stretch."""
    per_unit = parts / scale.step
    steps = (times * per_unit if per_unit != 1 else times).astype(np.int64)
    steps -= int(spaced.span[0] * per_unit) - HALF * parts
    return steps


def _packed(spaced: SpacedTrains, scale: Scale, parts: int) -> tuple[Ints, Ints, int]:
    """The arguments of `add_band_counts` that describe the columns."""
    steps = _steps(spaced, spaced.times, scale, parts)
    end = int(_steps(spaced, spaced.span, scale, parts)[1]) + HALF * parts
    bits = int(np.clip(np.log2(_PER_ENTRY * end / (len(steps) + 1)), 0, sweep.MOST_INDEX_BITS))
    return *sweep.pack_events(spaced.offsets, steps, bits, (end >> bits) + 1), bits
