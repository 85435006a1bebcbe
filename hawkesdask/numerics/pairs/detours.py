"""The strongest path of two steps between the ends of a pair."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop


@loop
def detour_strengths(
    bounds: Ints, sources: Ints, sizes: Floats, offsets: Ints, neighbours: Ints, links: Floats
) -> Floats:
    """For each pair (j, i), the largest min(size of (k, i), link of k with j) over i's sources k.

    A target's pairs lie between two `bounds`. Node k's `links` with its `neighbours` are in CSR
    form.
    """
    strengths = np.zeros(len(sources))
    best = np.zeros(len(offsets) - 1)
    for target in range(len(bounds) - 1):
        pairs = range(bounds[target], bounds[target + 1])
        for pair in pairs:
            best[sources[pair]] = 0.0
        for pair in pairs:
            for link in range(offsets[sources[pair]], offsets[sources[pair] + 1]):
                best[neighbours[link]] = max(best[neighbours[link]], min(sizes[pair], links[link]))
        for pair in pairs:
            strengths[pair] = best[sources[pair]]
    return strengths
