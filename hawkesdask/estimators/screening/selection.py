"""Keeping each target's strongest sources as the tiles go by."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from hawkesdask.checks import non_negative, whole_number
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Block
from hawkesdask.jobs.running.mapped import joined
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.tile_scores import cells_reaching

# A dozen sources cost little to test, and a target's cost grows with the square of their number.
FEWEST_SOURCES = 12
_MOST_SOURCES = 128
# By default a source is kept if its p-value is so small that this many do as well by chance.
# No weaker pair could survive the correction for all pairs, short of 80 edges a node.
_CHANCE_SOURCES = 4
# In a small network that would keep pairs that are not significant even on their own.
_LARGEST_CHANCE = 0.05
# Pairs are regrouped into blocks of so many targets, which sort within the cache.
_BLOCK_TARGETS = 4096


class Rule(NamedTuple):
    """Keep a target's `least` strongest sources, and up to `most` that are above `threshold`.

    With `total`, keep no more than that many pairs of a block of targets.
    """

    least: int
    most: int
    threshold: float
    total: int | None = None

    @classmethod
    def of(
        cls, keep: int | None, threshold: float | None, family: PairFamily, tries: int = 1
    ) -> "Rule":
        """The user's rule, or the default for z-scores that are each the best of `tries`."""
        check_rule(keep, threshold)
        if threshold is not None:
            return cls(0, family.n_nodes if keep is None else int(keep), float(threshold))
        if keep is not None:
            return cls(int(keep), int(keep), np.inf)
        return cls(FEWEST_SOURCES, _MOST_SOURCES, chance_bar(_CHANCE_SOURCES / tries, family))


def check_rule(keep: int | None, threshold: float | None) -> None:
    """Refuse options that `Rule.of` cannot take."""
    if keep is not None:
        whole_number("keep", keep)
    if threshold is not None:
        non_negative("threshold", threshold)


def chance_bar(n_sources: float, family: PairFamily) -> float:
    """The size of z-score that so many of a target's sources exceed by chance."""
    return float(-special.ndtri(min(n_sources / family.usual_size, _LARGEST_CHANCE) / 2))


class KeptPairs:
    """The pairs kept so far. A score smaller in size than its row's cutoff cannot be kept."""

    def __init__(self, rule: Rule, targets: Ints) -> None:
        self._rule = rule
        self._targets = targets
        self.cutoffs = np.full(len(targets), 0.0 if rule.least else rule.threshold, np.float32)
        self._rows = self._sources = np.empty(0, np.int32)
        self._scores = np.empty(0, np.float32)

    def add_tile(self, scores: Floats, sources: Ints) -> None:
        """Consider a tile's (targets, sources) scores, which are overwritten."""
        rule = self._rule
        _, *own = np.intersect1d(self._targets, sources, assume_unique=True, return_indices=True)
        scores[tuple(own)] = 0
        if 0 < rule.least < len(sources) and not self.cutoffs.all():
            least = np.partition(np.abs(scores), -rule.least, axis=1)[:, -rule.least]
            self.cutoffs = np.maximum(self.cutoffs, np.minimum(least, rule.threshold))
        cutoffs = np.maximum(self.cutoffs, np.finfo(np.float32).tiny)
        rows, columns = np.divmod(cells_reaching(scores, cutoffs), len(sources))
        self.add(rows, sources[columns], scores[rows, columns])

    def add(self, rows: Ints, sources: Ints, scores: Floats) -> None:
        """Consider a list of pairs. Among a row's equal scores, those that came first are kept."""
        rule = self._rule
        rows = np.concatenate([self._rows, rows], dtype=np.int32)
        sources = np.concatenate([self._sources, sources], dtype=np.int32)
        scores = np.concatenate([self._scores, scores], dtype=np.float32)
        # The bits of a positive float rise with it.
        keys = (rows.astype(np.int64) << 32) - np.abs(scores).view(np.int32)
        order = np.argsort(keys, kind="stable")
        rows = rows[order]
        sources = sources[order]
        scores = scores[order]
        sizes = np.abs(scores)
        ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
        kept = (ranks < rule.least) | ((ranks < rule.most) & (sizes > rule.threshold))
        last = ranks == rule.least - 1
        self.cutoffs[rows[last]] = np.minimum(sizes[last], rule.threshold)
        full = kept & (ranks == rule.most - 1)
        self.cutoffs[rows[full]] = sizes[full]
        if rule.total is not None and kept.sum() > rule.total:
            ranked = np.argsort(-sizes * kept, kind="stable")
            kept[ranked[rule.total :]] = False
            self.cutoffs = np.maximum(self.cutoffs, sizes[ranked[rule.total - 1]])
        self._rows = rows[kept]
        self._sources = sources[kept]
        self._scores = scores[kept]

    def pairs(self) -> Block:
        """The positions of the sources and targets kept, and their scores."""
        order = np.argsort((self._rows.astype(np.int64) << 32) + self._sources)
        return {
            "source": self._sources[order],
            "target": self._targets[self._rows[order]].astype(np.int32),
            "score": self._scores[order],
        }


def by_target(blocks: Iterable[Block], rule: Rule | None = None) -> Sequence[Block]:
    """Distinct pairs in any order as blocks sorted by target and source, of what `rule` keeps."""
    pairs = joined(blocks)
    size = 1 + max(pairs[end].max(initial=0) for end in ("source", "target"))
    rows = sparse.csr_array((pairs["score"], (pairs["target"], pairs["source"])), (size, size))
    del pairs
    found = []
    for first, last in pairwise([*range(0, size, _BLOCK_TARGETS), size]):
        part = rows[first:last].tocoo()
        kept = KeptPairs(rule or Rule(size, size, 0), np.arange(first, last))
        kept.add(part.row, part.col, part.data)
        found.append(kept.pairs())
    return found


def strongest(blocks: Iterable[Block], total: int) -> list[Block]:
    """The `total` pairs with the highest scores, in their order."""
    best: list[Block] = []
    for block in blocks:
        pairs = joined([*best, block])
        kept = np.sort(np.argsort(-pairs["score"], kind="stable")[:total])
        best = [{name: values[kept] for name, values in pairs.items()}]
    return best
