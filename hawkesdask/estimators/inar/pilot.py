"""The regressions on which the support and the bin size are tried out.

In a small network that is the whole regression. In a large sparse one, nearly all of a full
regression's coefficients are noise, and AIC would charge for them all. There it is a sample of
targets, each on itself and on the few sources that plainly act on it at some time scale.
"""

from itertools import pairwise

import numpy as np

from hawkesdask.estimators.inar.equations import Regression
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.sampling import sample_busier
from hawkesdask.jobs.running.job import Job
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.pair_counts import add_lag_counts
from hawkesdask.numerics.streams.merge import merge_trains

# Up to this many nodes, the whole regression is as cheap as a sample of it.
WHOLE_NETWORK = 12
# Enough targets for their summed AIC to be smooth, each with few enough sources to stay cheap.
_N_TARGETS = 32
_N_SOURCES = 5
# Time scales a factor of four apart, from a mean interval between events down to 1/256 of it.
_N_SCALES = 5
# An event as read and as merged, for the sources and for the targets.
_BYTES_PER_EVENT = 64
# 2·√(count + 3/8) has a variance near one for a Poisson count (Anscombe's transform).
_ANSCOMBE = 0.375


def pilot_regressions(job: Job) -> list[Regression]:
    """The whole regression, or one for each of a sample of the busier targets."""
    feed = job.feed
    if feed.n_nodes <= WHOLE_NETWORK:
        return [Regression(np.arange(feed.n_nodes), np.arange(feed.n_nodes))]
    targets = sample_busier(feed, _N_TARGETS)
    scales = feed.exposure / feed.counts[targets].mean() / 4.0 ** np.arange(_N_SCALES)
    if feed.clock.sampled:
        scales = np.ceil(scales)
    shared = targets, scales, job.memory
    blocks = job.map("pilot", _excess_pairs, shared, pairwise(map(int, feed.block_bounds)))
    scores = np.hstack([block["score"] for block in blocks])
    scores[np.arange(len(targets)), targets] = 0
    noise = np.sqrt(2 * np.log(_N_SCALES * feed.n_nodes))
    regressions = []
    for target, score in zip(targets, scores, strict=True):
        best = np.argsort(-score, kind="stable")[:_N_SOURCES]
        sources = np.union1d(best[score[best] > noise], target)
        regressions.append(Regression(sources, np.array([target])))
    return regressions


def _excess_pairs(
    feed: Feed, shared: tuple[Ints, Floats, int], block: tuple[int, int]
) -> dict[str, np.ndarray]:
    """For a block of sources, the largest departure from chance of the pairs within any scale."""
    targets, scales, memory = shared
    sources = np.arange(*block)
    pairs = np.zeros((len(scales), len(targets), len(sources), 1))
    windows = feed.windows(
        np.union1d(sources, targets), reach=scales[0], max_events=memory // _BYTES_PER_EVENT
    )
    for window in windows:
        earlier = feed.stream(*block, window.start, window.stop)
        trains = feed.trains(targets, window.pieces[0, 1], window.stop)
        later = merge_trains(*trains, np.arange(len(targets)))
        for scale, counts in zip(scales, pairs, strict=True):
            add_lag_counts(*later, *earlier, 0.0, scale, counts)
    chance = np.outer(feed.counts[targets], feed.counts[sources]) / feed.exposure
    excess = np.sqrt(pairs[..., 0] + _ANSCOMBE) - np.sqrt(
        np.multiply.outer(scales, chance) + _ANSCOMBE
    )
    return {"score": 2 * np.abs(excess).max(axis=0)}
