"""Recognising in a pair's own correlogram what is no edge: peaks and dips at zero, and echoes."""

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.evidence import Rows, Sides, bridge, levels_of
from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG, SYNAPTIC_BIN, Scale
from hawkesdask.estimators.correlogram.tally import Tally
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.results.variables.correlogram import Flag

#: From this z-score on, an effect is beyond doubt: it stands even as part of a peak around zero.
CERTAIN = 5.0
#: From this one on it is clear: it stands beside such a peak, or above what others explain.
CLEAR = 3.0
#: The z-score from which the lags around zero are a peak or a dip. Several ranges are tried.
OFF_CENTRE = 4.5
# The half-widths of those ranges in bins, and about how many bins their flanks amount to.
_CENTRES = (0, 1, 3)
FLANK_BINS = 12
# A pair is one spike counted twice if this share of either node's events is in the middle bin.
_DUPLICATED = 0.02
# An effect whose peak is within so many bins adjoins lag zero.
_ADJOINING = 2.6
# Such a trough is a dead time if the middle bin has this share of its depth. An inhibition that
# begins at zero gives it half.
_AS_DEEP = 0.7
# Such a peak, if over a bin wide, is lopsided synchrony if the bins before zero have this share of
# its height. The background is then taken from beyond so many bins.
_LEAK = 0.25
_PEAK_BINS = 6
# A relay's efficacy depends on the source's last interval, and may be this many times its mean.
_ECHO_GAIN = 2.0
# If this share of a node's events is relayed from another, its correlogram with that one is
# mostly the other's autocorrelogram.
_RELAYED = 0.25


def centre_scores(sides: Sides) -> Floats:
    """The most extreme z-score of the lags around zero against their flanks.

    Both halves of a range must agree, so that an effect on one side alone does not count.
    """
    counts, best = sides.tally.counts, np.zeros(len(sides.joined))
    bursts = sides.bursts.min(axis=1)
    for half in _CENTRES:
        hidden = np.abs(BINS) <= 2 * half + 1
        around = np.maximum(bridge(counts, hidden[None])[:, HALF], levels_of(sides.tally) / 4)
        after, before = (
            counts[:, (side * BINS > 0) & (np.abs(BINS) <= half)].sum(axis=1) for side in (1, -1)
        )
        lesser = np.where(
            np.abs(after - half * around) < np.abs(before - half * around), after, before
        )
        seen, expected = counts[:, HALF] + 2 * lesser, (2 * half + 1) * around
        deviance = 2 * (special.xlogy(seen, seen / expected) - seen + expected)
        # The flanks are about a dozen bins, whose noise adds to that of the range.
        z = np.sign(seen - expected) * np.sqrt(
            np.abs(deviance) / bursts / (1 + (2 * half + 1) / FLANK_BINS)
        )
        best = np.where(np.abs(z) > np.abs(best), z, best)
    return best


def together(counts: Floats) -> Floats:
    """The counts within a bin of lag zero beyond those of the flanks, on the lesser side."""
    around = bridge(counts, np.abs(BINS[None]) <= 3)[:, HALF]
    return counts[:, HALF] + 2 * counts[:, [HALF - 1, HALF + 1]].min(axis=1) - 3 * around


def middle_excess(tally: Tally) -> Floats:
    """The counts at lag zero beyond those beside, as a share of the slower node's events."""
    beside = tally.counts[:, [HALF - 3, HALF - 2, HALF + 2, HALF + 3]].mean(axis=1)
    return (tally.counts[:, HALF] - beside) / np.maximum(tally.events.min(axis=1) - beside, 1)


def flags_at(scale: Scale, sides: Sides, centres: Floats, places: Ints, rows: Rows) -> Ints:
    """Name the peak or the dip around zero, at this scale, of the rows that it accounts for."""
    tally, centres, joined = sides.tally.take(places), centres[places], sides.joined[places]
    has_centre = np.abs(centres) > OFF_CENTRE
    is_off = (joined | has_centre) & (np.abs(rows["zscore"]) < np.where(joined, CERTAIN, CLEAR))
    adjoins = (rows["bin_width"] == scale.seconds) & (rows["delay"] < _ADJOINING * scale.seconds)
    is_synaptic = scale.seconds < 2 * SYNAPTIC_BIN
    is_dead = adjoins & _is_dead(rows) & is_synaptic
    is_lopsided = adjoins & _is_lopsided(tally.counts, rows)
    is_dip = is_dead | (np.where(has_centre, centres, sides.glance.size[places]) < 0)
    middle = tally.counts[:, HALF]
    is_spike = middle > 2 * tally.counts[:, [HALF - 2, HALF + 2]].mean(axis=1)
    causes = {
        Flag.NONE: ~(is_off | is_dead | is_lopsided),
        Flag.SAME_FRAME: np.full(len(places), scale.is_frame),
        Flag.DEAD_TIME: is_dip & ~is_lopsided & is_synaptic,
        Flag.DUPLICATE: is_spike & (middle_excess(tally) > _DUPLICATED) & is_synaptic,
    }
    return np.select(list(causes.values()), list(causes), Flag.SYNCHRONY).astype(np.int8)


def _is_dead(rows: Rows) -> Flags:
    """Inhibition begins after lag zero, so a trough that is as deep at zero itself is none."""
    counts = rows["correlogram"]
    around = bridge(counts, np.abs(BINS[None]) <= _PEAK_BINS)[:, HALF]
    lacking = around - counts[:, HALF]
    depth = around - counts[:, HALF + 1 : HALF + 3].min(axis=1)
    is_empty = (lacking > _AS_DEEP * depth) & (lacking > CLEAR * np.sqrt(around))
    return (rows["size"] < 0) & is_empty


def _is_lopsided(counts: Floats, rows: Rows) -> Flags:
    """A cause comes first, so a peak whose slope runs on through zero has none in the pair."""
    around = bridge(counts, np.abs(BINS[None]) <= _PEAK_BINS)[:, HALF]
    before, after = (
        counts[:, HALF + side * np.array([1, 2])].mean(axis=1) - around for side in (-1, 1)
    )
    leaks = (before > _LEAK * after) & (before > CLEAR * np.sqrt(around / 2))
    is_wide = rows["width"] > rows["bin_width"]
    return (rows["size"] > 0) & is_wide & leaks & (counts[:, HALF] - around > before / 2)


def is_echo(tally: Tally, rows: Rows) -> Flags:
    """The rows that a stronger peak in the opposite direction can explain.

    If B drives A, then A's events also stand at the lags of B's autocorrelogram, and B's bursts and
    refractory period look like effects of A on B. Of E relayed events that gives about
    E × (B's repeats in a bin) × (the effect's width in bins).
    """
    counts, sizes = rows["correlogram"], rows["size"]
    usual = np.median(counts[:, (BINS <= 0) & (BINS >= -LONGEST_LAG)], axis=1, keepdims=True)
    excess = (counts - usual) * ((BINS <= 0) & (BINS >= -LONGEST_LAG))
    # The middle bin belongs to the side that it leans to.
    excess[:, HALF] *= counts[:, HALF - 1] > counts[:, HALF + 1]
    relayed = (excess * (excess > CLEAR * np.sqrt(usual + 1))).sum(axis=1)
    repeats = tally.repeats[:, 1, 1:]
    busiest = ((repeats[:, :-2] + repeats[:, 1:-1] + repeats[:, 2:]) / 3).max(axis=1)
    echo = _ECHO_GAIN * relayed * busiest * np.sqrt(12) * rows["width"] / rows["bin_width"]
    is_explained = (np.abs(sizes) - echo < CLEAR * rows["error"]) & (echo > rows["error"])
    is_swamped = relayed > _RELAYED * tally.events[:, 0]
    return (
        (2 * sizes < relayed) & (is_explained | is_swamped) & (np.abs(rows["zscore"]) > CLEAR / 2)
    )
