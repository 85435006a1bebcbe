"""The nodes on which a check runs, and how much of the whole recording each pair stands for.

Shared input is mostly local, so its false edges grow in number with the nodes, as true edges do.
Those of chance, and of input to all, grow with the pairs. A sample is therefore made of patches of
neighbours, and pairs within a patch and between patches are scaled up separately.
"""

from dataclasses import dataclass

import numpy as np

from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.numerics.arrays import Floats, Ints

#: With so many nodes a round has about as many planted edges, which fixes a share to a percent.
MOST_NODES = 2048
# A sample's events are held three times over, as recorded, as moved and as sorted for `infer`.
_EVENT_BYTES = 32
# Fewer events would say little whatever the budget, and more would make the check slow.
_EVENT_RANGE = (2**20, 2**24)
# About the neurons that one stretch of a probe sees.
_PATCH_NODES = 128
# A sample has at least so many patches, to meet several regions.
_FEWEST_PATCHES = 8
# A group gives so many patches at a turn, so that the sample has pairs between patches.
_PATCHES_A_TURN = 4


@dataclass(frozen=True, eq=False)
class NodeSample:
    """The sorted positions `nodes`, each one's patch, and the whole's size over the sample's."""

    nodes: Ints
    patches: Ints
    per_node: float = 1.0
    per_near_pair: float = 1.0
    per_far_pair: float = 1.0

    @property
    def is_whole(self) -> bool:
        return self.per_node == 1

    def stands_for(self, sources: Ints, targets: Ints) -> Floats:
        """The number of the recording's pairs that each of these pairs represents."""
        is_near = self.patches[sources] == self.patches[targets]
        return np.where(is_near, self.per_near_pair, self.per_far_pair)

    def near_pairs(self) -> Ints:
        """(pair, 2): the ordered pairs of different nodes in one patch."""
        is_near = self.patches[:, None] == self.patches
        np.fill_diagonal(is_near, False)
        return np.argwhere(is_near)


def sample_nodes(
    counts: Ints, family: PairFamily, memory: int, rng: np.random.Generator
) -> NodeSample:
    """All nodes if they fit, and otherwise patches of consecutive nodes, drawn at random."""
    most_events = np.clip(memory // _EVENT_BYTES, *_EVENT_RANGE)
    size = min(MOST_NODES, int(len(counts) * most_events / max(counts.sum(), 1)))
    length = _PATCH_NODES
    if size < len(counts):
        length = int(np.clip(size // _FEWEST_PATCHES, 2, _PATCH_NODES))

    patches: list[Ints] = []
    turns: list[float] = []
    for members in np.split(family.order, family.bounds[1:-1]):
        own = np.array_split(members, -(-len(members) // length))
        patches += own
        turns += list(rng.permutation(len(own)) // _PATCHES_A_TURN + rng.random())
    labels = np.empty(len(counts), np.int64)
    sizes = np.array([len(patch) for patch in patches])
    labels[np.concatenate(patches)] = np.repeat(np.arange(len(patches)), sizes)
    if size >= len(counts):
        return NodeSample(np.arange(len(counts)), labels)

    order = np.argsort(turns, kind="stable")
    fits = np.cumsum(sizes[order]) <= size
    fits &= np.cumsum(np.bincount(labels, counts)[order]) <= most_events
    taken = order[: max(fits.sum(), 2)]
    nodes = np.flatnonzero(np.isin(labels, taken))
    groups = np.array([len(nodes)]) if family.groups is None else np.bincount(family.groups[nodes])
    near = _n_pairs(sizes)
    near_taken = _n_pairs(sizes[taken])
    return NodeSample(
        nodes,
        labels[nodes],
        per_node=len(counts) / len(nodes),
        per_near_pair=near / max(near_taken, 1),
        per_far_pair=(family.n_pairs - near) / max(_n_pairs(groups) - near_taken, 1),
    )


def _n_pairs(sizes: Ints) -> int:
    return int(sizes @ (sizes - 1))
