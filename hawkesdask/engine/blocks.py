"""Split targets into blocks of even cost."""

import numpy as np
from numpy.typing import ArrayLike

# A block re-reads its sources, so a small network is not split finer than this on average.
_FEWEST_TARGETS = 8


def balanced_blocks(costs: ArrayLike, max_targets: int, min_blocks: int) -> list[range]:
    """Cut positions into consecutive ranges of about equal cost, of at most `max_targets` each.

    No block costs more than its even share plus half of one target, unless it is a single target.
    """
    weights = np.asarray(costs, dtype=np.float64)
    n_targets = len(weights)
    if n_targets == 0:
        return []
    if not weights.any():
        weights = np.ones(n_targets)
    max_targets = max(1, int(max_targets))
    n_blocks = max(-(-n_targets // max_targets), min(min_blocks, n_targets // _FEWEST_TARGETS))
    before = np.concatenate([[0.0], np.cumsum(weights)])
    middles = before[:-1] + weights / 2
    share = before[-1] / n_blocks

    blocks = []
    start = 0
    while start < n_targets:
        stop = int(np.searchsorted(middles, before[start] + share, side="right"))
        stop = min(max(stop, start + 1), start + max_targets)
        blocks.append(range(start, stop))
        start = stop
    return blocks
