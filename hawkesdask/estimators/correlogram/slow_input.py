"""Shared input that is slower than the kernel, which a regression on many sources can hide.

Edges and their chains act within a few kernel lengths. A stimulus or a drift also raises a pair's
coincidences far beyond that, about equally on both sides.
"""

import numpy as np

from hawkesdask.estimators.correlogram.grid import HALF, Grid
from hawkesdask.estimators.correlogram.inflation import FEWEST_PAIRS, Inflation, Pilot
from hawkesdask.estimators.linear.model import Model
from hawkesdask.estimators.screening.covariance import pair_counts
from hawkesdask.estimators.screening.scorers import PairCounter, shared_exposure
from hawkesdask.numerics.arrays import Floats
from hawkesdask.targets.job import Job

# Lags are counted in bins of half a correlogram's range. Near is one bin, and far the third on.
_BINS, _FIRST_FAR = 8, 2
_MOST_PAIRS = 1500
_CLEAR = 6.0
# Even at a spectral radius of 0.9, a network's own far excess is under this share of the near one.
_FAR_SHARE = 0.3


def with_slow_input(
    job: Job, stage: str, inflation: Inflation, pilot: Pilot, grid: Grid, model: Model
) -> Inflation:
    """The inflation, marked as found if the pilot's probes show slow shared input.

    The check ignores covariates and drift, so it is left out where the model has them.
    """
    if inflation.found or inflation.n_pairs < FEWEST_PAIRS or model.drift or model.covariates.names:
        return inflation
    feed, step = job.feed, grid.step * HALF / 2
    sources, targets = (ends[:: -(-len(ends) // _MOST_PAIRS)] for ends in pilot.probe_pairs())
    counter = PairCounter(-_BINS * step, step, 2 * _BINS, False)
    counts = pair_counts(job, counter, sources, targets, stage)
    lags = (np.arange(-_BINS, _BINS)[:, None] + (np.arange(8) + 0.5) / 8) * step
    spans = shared_exposure(feed.intervals, lags.ravel()).reshape(lags.shape).mean(axis=1) * step
    chance = np.outer(
        feed.counts[sources] / feed.exposure * feed.counts[targets], spans / feed.exposure
    )

    def z(bins: slice) -> Floats:
        """On one scale for all bins, and limited so that no edge dominates."""
        expected, usual = chance[:, bins].sum(axis=1), chance[:, : _BINS - _FIRST_FAR].sum(axis=1)
        return np.clip(
            (counts[:, bins].sum(axis=1) / np.maximum(expected, 1e-300) - 1) * np.sqrt(usual),
            -12,
            12,
        )

    if not spans[: _BINS - _FIRST_FAR].any():
        return inflation
    before, after = z(slice(_BINS - _FIRST_FAR)), z(slice(_BINS + _FIRST_FAR, None))
    near, far = z(slice(_BINS - 1, _BINS + 1)), (before + after) / 2
    # The first finds input that moves nodes together, the second input of either sign.
    found = any(
        terms.mean() > max(_CLEAR * terms.std() / np.sqrt(len(terms)), _FAR_SHARE * nearby.mean())
        for terms, nearby in ((far, near), (before * after, far * near))
    )
    return inflation._replace(found=found)
