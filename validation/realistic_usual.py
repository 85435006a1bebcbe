"""The usual test for a synapse, after Stark and Abeles (2009) and English et al. (2017).

A correlogram's background is the correlogram smoothed by a Gaussian whose middle is partly hollow.
A peak must exceed both that and the counts at the mirrored lags. It seeks no inhibition.
"""

import numpy as np
from scipy import sparse, stats

from validation.realistic_recordings import Recording

# In bins: of 1 ms for spikes, and of one frame for imaging.
SMOOTHING, HALF = 10, 36
HOLLOW = 0.6
#: The first and last bin of each window that is tried, which costs a factor in the p-value.
SPIKE_WINDOWS = ((1, 2), (2, 3), (3, 5), (4, 7))
FRAME_WINDOWS = ((1, 1),)
MIRROR_LEVEL = 0.01


def correlograms(recording: Recording, width: float) -> np.ndarray:
    """(source, target, lag) counts of binned trains, at lags from -HALF to HALF bins."""
    bins = np.floor(recording.times / width + 1e-6).astype(np.int64)
    n_nodes = recording.nodes.max() + 1
    shape = (bins.max() + 1 + HALF, n_nodes)
    raster = sparse.csr_array((np.ones(len(bins), np.float32), (bins, recording.nodes)), shape)
    sources = raster[:-HALF].T.tocsr()
    after = np.stack(
        [(sources @ raster[lag : lag + shape[0] - HALF]).toarray() for lag in range(HALF + 1)], -1
    )
    return np.concatenate([after.transpose(1, 0, 2)[..., :0:-1], after], axis=-1)


def usual_edges(recording: Recording, fdr: float = 0.05) -> dict[tuple[int, int], int]:
    """The edges, each with the sign 1, that pass Benjamini and Hochberg's rule over all pairs."""
    on_frames = recording.resolution > 0.001
    counts = correlograms(recording, recording.resolution if on_frames else 0.001)
    lags = np.arange(-HALF, HALF + 1)
    smoother = np.exp(-0.5 * ((lags[:, None] - lags) / SMOOTHING) ** 2) - HOLLOW * np.eye(len(lags))
    background = counts @ (smoother / smoother.sum(axis=0))

    tests = []
    for first, last in FRAME_WINDOWS if on_frames else SPIKE_WINDOWS:
        window = (lags >= first) & (lags <= last)
        seen = counts[..., window].sum(axis=-1)
        both = seen + seen.T
        expected = background[..., window].sum(axis=-1)
        is_above = stats.binom.sf(seen - 1, both, 0.5) < MIRROR_LEVEL
        tests.append(np.where(is_above, stats.poisson.sf(seen - 1, expected), 1))
    pvalues = np.minimum(len(tests) * np.min(tests, axis=0), 1)
    pairs = np.argwhere(~np.eye(len(pvalues), dtype=bool))
    found = pairs[stats.false_discovery_control(pvalues[tuple(pairs.T)]) <= fdr]
    return dict.fromkeys(map(tuple, found.tolist()), 1)
