"""Naming what a correlogram shows instead of an edge. No name changes a p-value."""

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.scale import BINS, HALF, SYNAPTIC_BIN, Scale
from hawkesdask.estimators.correlogram.search import Curves, Rows
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.results.variables.correlogram import Flag

# The z-score from which the lags around zero are a peak or a dip. Several ranges are tried.
_OFF_CENTRE = 4.5
# The half-widths of those ranges in bins, and the bins of each of their flanks.
_CENTRES = (0, 1, 3)
_FLANK_BINS = 6
# A pair is one spike counted twice if this share of either node's events is in the middle bin.
_DUPLICATED = 0.02
# The middle bin is compared with those at these lags.
_BESIDE = np.array([2, 3])


def centre_scores(curves: Curves, spectra: Floats) -> Floats:
    """The z-score of a significant peak or dip around zero against its flanks, or else 0.

    Both halves of a range must agree, so that an effect on one side alone does not count.
    """
    counts, best = curves.counts, np.zeros(len(curves.counts))
    bursts = np.maximum(spectra.mean(axis=1), 1)
    for half in _CENTRES:
        beyond = np.abs(BINS) - 2 * half - 1
        around = counts[:, (beyond > 0) & (beyond <= _FLANK_BINS)].mean(axis=1)
        around = np.maximum(around, curves.levels / 4)
        after, before = (
            counts[:, (side * BINS > 0) & (np.abs(BINS) <= half)].sum(axis=1) for side in (1, -1)
        )
        is_after = np.abs(after - half * around) < np.abs(before - half * around)
        seen = counts[:, HALF] + 2 * np.where(is_after, after, before)
        expected = (2 * half + 1) * around
        deviance = 2 * np.abs(special.xlogy(seen, seen / expected) - seen + expected)
        noise = bursts * (1 + (2 * half + 1) / (2 * _FLANK_BINS))
        z = np.sign(seen - expected) * np.sqrt(deviance / noise)
        best = np.where(np.abs(z) > np.abs(best), z, best)
    return best * (np.abs(best) > _OFF_CENTRE)


def own_peaks(repeats: Floats) -> Floats:
    """Per event, a node's peak at lag zero with itself, which is above 1 if it is pooled."""
    return 1 + repeats[..., 0] - repeats[..., _BESIDE].mean(axis=-1)


def causes(
    curves: Curves,
    joined: Flags,
    centres: Floats,
    others: Ints,
    peaks: Floats,
    scale: Scale,
) -> Rows:
    """Each row's `cause`: the flag that it gets if it is no edge.

    `others` holds the causes of the rows that have no peak or dip around zero.
    `shared` is its peak at lag zero, as a share of the lower of the `peaks` that its two nodes
    have there with themselves.
    """
    counts = curves.counts
    middle, beside = counts[:, HALF], counts[:, HALF + np.append(-_BESIDE, _BESIDE)].mean(axis=1)
    shared = (middle - beside) / np.maximum(peaks.min(axis=1), 1) * (centres > 0)
    is_even, is_synaptic = joined | (centres != 0), scale.seconds < 2 * SYNAPTIC_BIN
    is_dip = np.where(centres != 0, centres < 0, beside < curves.levels)
    named = {
        Flag.SAME_FRAME: np.full(len(counts), scale.is_frame),
        Flag.DEAD_TIME: is_dip & is_synaptic,
        Flag.DUPLICATE: (middle > 2 * beside) & (shared > _DUPLICATED) & is_synaptic,
    }
    cause = np.select(list(named.values()), list(named), Flag.SYNCHRONY)
    return {"cause": np.where(is_even, cause, others).astype(np.int8), "shared": shared}
