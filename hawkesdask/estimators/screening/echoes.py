"""Dropping the pairs that only echo far stronger ones.

On a long recording, a source's own sources and its other targets all correlate significantly with
the target. Keeping them would make the cost of each event grow with the length.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.jobs.running.job import Block
from hawkesdask.jobs.running.mapped import Mapped
from hawkesdask.numerics.pairs.detours import detour_strengths

# A path through weights w gives about w/2 of either step's score, so this serves up to w = 0.3.
_STRONGER = 6.0
# A weak edge alongside a strong path is the likeliest to top the echoes.
_FEWEST_ECHOES = 3


def without_echoes(blocks: Sequence[Block], rule: Rule, n_nodes: int) -> Sequence[Block]:
    """Drop pairs that are by far the weakest side of a triangle.

    A target keeps its few strongest echoes, and enough more to have `rule.least` sources.
    """
    parts = []
    for block in blocks:
        sizes = np.abs(block["score"])
        strong = sizes > _STRONGER * rule.threshold
        parts.append((sizes[strong], block["source"][strong], block["target"][strong]))
    sizes, sources, targets = map(np.concatenate, zip(*parts, strict=True))
    links = sparse.csr_array((sizes, (sources, targets)), shape=(n_nodes, n_nodes))
    return Mapped(blocks, partial(_pruned, links.maximum(links.T).tocsr(), rule.least))


def _pruned(links: sparse.csr_array, least: int, block: Block) -> Block:
    targets = block["target"]
    sizes = np.abs(block["score"])
    bounds = np.append(np.flatnonzero(np.diff(targets, prepend=-1)), len(targets))
    detours = detour_strengths(
        bounds, block["source"], sizes, links.indptr, links.indices, links.data
    )
    echoes = detours > _STRONGER * sizes
    order = np.lexsort((-sizes, echoes, targets))
    firsts = np.searchsorted(targets, targets)
    ranks = np.empty(len(targets), np.int64)
    ranks[order] = np.arange(len(ranks)) - firsts
    others = np.bincount(firsts, ~echoes)[firsts]
    kept = ranks < np.maximum(others + _FEWEST_ECHOES, least)
    return {name: values[kept] for name, values in block.items()}
