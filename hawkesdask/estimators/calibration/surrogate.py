"""Trains with the recording's rates, bursts, drift and shared input, but none of its edges.

Spikes are dithered, a burst at a time. Frames are run backwards in blocks, since on them shared
input is as quick as any edge, and dithering would remove what most needs checking.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hawkesdask.numerics.arrays import Flags, Floats, Ints

# Blocks of frames: long beside the leak of one frame into the next, short beside a brain state.
_BLOCK_FRAMES = 32
# A burst ends at a pause of the dither's width, or of this share of the node's mean interval if
# that is less. Bursts then cover under half of the time, and have room to move.
_PAUSE_SHARE = 0.5
# A burst that a real edge caused moves this many times as far, which leaves as little of the edge.
_FAR = 30
# Under half of the bursts that are drawn again collide again, so this many draws settle nearly all.
_DRAWS = 24
# Instants take their moves from a table of this length, a prime, which no rhythm keeps step with.
_TABLE = 262_139


@dataclass(frozen=True)
class Dither:
    """Bursts move by a normal step of s.d. `width`, and together if they begin in one `instant`."""

    width: float
    instant: float
    sampled: bool


def dithered(
    trains: Sequence[Floats],
    caused: Sequence[Flags],
    spans: Floats,
    dither: Dither,
    rng: np.random.Generator,
) -> list[Floats]:
    """Move each burst whole, within its observation interval and clear of the node's others.

    Half of the instants are also mirrored, so that synchrony stays but has no direction.
    """
    steps = rng.standard_normal(_TABLE)
    is_mirrored = rng.random(_TABLE) < 0.5
    exposure = np.diff(spans).sum()

    def moved(train: Floats, marks: Flags) -> Floats:
        pause = max(min(dither.width, _PAUSE_SHARE * exposure / len(train)), dither.sampled)
        span = _span_of(train, spans)
        begins = (np.diff(train, prepend=-np.inf) > pause) | (np.diff(span, prepend=-1) > 0)
        firsts = np.flatnonzero(begins)
        starts = train[firsts]
        lengths = np.maximum.reduceat(train, firsts) - starts
        widths = dither.width * np.where(np.logical_or.reduceat(marks, firsts), _FAR, 1)
        earliest = spans[span[firsts], 0]
        room = spans[span[firsts], 1] - lengths - earliest

        def placed(times: Floats, bursts: Ints) -> Floats:
            """Reflected at the interval's ends, which keeps an even rate even."""
            since = times - earliest[bursts] + dither.sampled / 2
            own = np.maximum(room[bursts], np.finfo(float).tiny)
            since = own - np.abs(since % (2 * own) - own)
            return earliest[bursts] + (np.minimum(since // 1, own - 1) if dither.sampled else since)

        instants, into = np.divmod(starts, dither.instant)
        entry = instants.astype(np.int64) % _TABLE
        mirroring = is_mirrored[entry] * (dither.instant - dither.sampled - 2 * into)
        places = placed(starts + mirroring + widths * steps[entry], np.arange(len(starts)))
        for _ in range(_DRAWS):
            again = _colliding(places, lengths + pause, rng)
            if len(again) == 0:
                break
            places[again] = placed(rng.normal(starts[again], widths[again]), again)
        shifts = (places - starts)[np.cumsum(begins) - 1]
        return spaced(train + shifts, least_interval(train, pause))

    pairs = zip(trains, caused, strict=True)
    return [moved(train, marks) if len(train) else train for train, marks in pairs]


def reversed_in_blocks(
    trains: Sequence[Floats], spans: Floats, rng: np.random.Generator
) -> list[Floats]:
    """Run half of the blocks of frames backwards, for all nodes at once.

    Each correlogram becomes the mean of itself and its mirror image.
    """
    is_backwards = rng.random(_TABLE) < 0.5
    phase = rng.integers(_BLOCK_FRAMES)

    def moved(train: Floats) -> Floats:
        start, stop = spans[_span_of(train, spans)].T
        blocks = (train + phase) // _BLOCK_FRAMES
        first = np.maximum(blocks * _BLOCK_FRAMES - phase, start)
        last = np.minimum((blocks + 1) * _BLOCK_FRAMES - phase, stop) - 1
        turned = is_backwards[blocks.astype(np.int64) % _TABLE]
        return np.sort(np.where(turned, first + last - train, train))

    return [moved(train) for train in trains]


def least_interval(train: Floats, longest: float) -> float:
    """The node's refractory period, up to `longest`: a slow node's intervals are long by chance."""
    return float(np.diff(train).min(initial=longest))


def spaced(times: Floats, least: float) -> Floats:
    """Sorted, without the events that follow another by less than `least`, beyond rounding."""
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) >= least - 4 * np.spacing(np.abs(times))]


def _span_of(times: Floats, spans: Floats) -> Ints:
    return np.searchsorted(spans[:, 0], times, side="right") - 1


def _colliding(starts: Floats, extents: Floats, rng: np.random.Generator) -> Ints:
    """Of each two neighbours that overlap, one at random, so that no node is pushed one way."""
    order = np.argsort(starts, kind="stable")
    earlier = np.flatnonzero(np.diff(starts[order]) <= extents[order[:-1]])
    return np.unique(order[earlier + rng.integers(2, size=len(earlier))])
