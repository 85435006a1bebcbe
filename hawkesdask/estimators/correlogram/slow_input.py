"""Shared input that is slower than a kernel, which a regression on many sources can hide.

Edges and their chains act within a few kernel lengths. A stimulus or a drift also raises a pair's
coincidences far beyond that, about equally on both sides.
"""

import numpy as np

from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.estimators.correlogram.tally import count_pairs
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import KernelSet
from hawkesdask.model.time_scales import length
from hawkesdask.numerics.arrays import Flags, Floats, Ints

# The correlogram spans this many times the length that holds all but _MASS_LEFT of the kernel.
_LENGTHS = 6
_MASS_LEFT = 0.02
# Near is the first eighth of it, and far the last three quarters.
_NEAR = np.abs(BINS) <= HALF // 8
_FAR = BINS > HALF // 4
# So many pairs fix the mean well enough, and it must be this many standard errors above zero.
_MOST_PAIRS = 1500
_CLEAR = 6.0
# No pair counts for more than this z-score, so that edges do not decide.
_LOUDEST = 12.0
# Even at a spectral radius of 0.9, a network's own far excess is under this share of the near one.
_FAR_SHARE = 0.3


def has_slow_input(job: Job, kernels: KernelSet, sources: Ints, targets: Ints) -> bool:
    """Whether a fair sample of pairs coincides more than chance far beyond the kernels' range."""
    feed = job.feed
    scale = Scale.near(_LENGTHS * length(kernels, _MASS_LEFT) / HALF, feed.clock)
    exposures = scale.exposures(feed.intervals)
    if not exposures[_FAR].any():
        return False
    pairs = np.column_stack([sources, targets])[:: -(-len(sources) // _MOST_PAIRS)]
    (found,) = job.map("slow-input", count_pairs, (scale, job.memory), [pairs])
    chance = feed.counts[pairs].astype(float).prod(axis=1) * scale.step / feed.exposure

    def z(bins: Flags) -> Floats:
        """The relative excess, on the scale of a z-score of one far side."""
        excess = found["counts"][:, bins].sum(axis=1) / (chance * exposures[bins].sum()) - 1
        return np.clip(excess * np.sqrt(chance * exposures[_FAR].sum()), -_LOUDEST, _LOUDEST)

    before, after, near = z(_FAR[::-1]), z(_FAR), z(_NEAR)
    far = (before + after) / 2
    # The first finds input that moves nodes together, the second input of either sign.
    return any(
        terms.mean() > max(_CLEAR * terms.std() / np.sqrt(len(terms)), _FAR_SHARE * nearby.mean())
        for terms, nearby in ((far, near), (before * after, far * near))
    )
