"""Keeping each target's strongest sources as the tiles go by."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hawkesdask.checks import non_negative, whole_number
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.pairs.tile_scores import cells_reaching

_FEWEST_SOURCES, _MOST_SOURCES = 12, 128
# By default a source is kept if its p-value is so small that this many do as well by chance.
# No weaker pair could survive the correction for all pairs, short of 80 edges a node.
_CHANCE_SOURCES = 4


class Rule(NamedTuple):
    """Keep a target's `least` strongest sources, and up to `most` that are above `threshold`.

    With `total`, keep no more than that many pairs of a block of targets.
    """

    least: int
    most: int
    threshold: float
    total: int | None = None

    @classmethod
    def of(cls, keep: int | None, threshold: float | None, n_nodes: int, tries: int = 1) -> "Rule":
        """The user's rule, or the default for z-scores that are each the best of `tries`."""
        if threshold is not None:
            most = n_nodes if keep is None else whole_number("keep", keep)
            return cls(0, most, non_negative("threshold", threshold))
        if keep is not None:
            return cls(whole_number("keep", keep), int(keep), np.inf)
        chance = min(_CHANCE_SOURCES / (n_nodes * tries), 0.05)
        return cls(_FEWEST_SOURCES, _MOST_SOURCES, float(-special.ndtri(chance / 2)))


class Selection:
    """The pairs kept so far. A score smaller in size than its row's cutoff cannot be kept."""

    def __init__(self, rule: Rule, targets: range) -> None:
        self._rule, self._targets = rule, targets
        self.cutoffs = np.full(len(targets), 0.0 if rule.least else rule.threshold, np.float32)
        self._rows = self._sources = np.empty(0, np.int32)
        self._scores = np.empty(0, np.float32)

    def add(self, scores: Floats, sources: range) -> None:
        """Consider a tile's (targets, sources) scores, which are overwritten."""
        rule, targets = self._rule, self._targets
        own = np.arange(max(targets.start, sources.start), min(targets.stop, sources.stop))
        scores[own - targets.start, own - sources.start] = 0
        if 0 < rule.least < len(sources) and not self.cutoffs.all():
            least = np.partition(np.abs(scores), -rule.least, axis=1)[:, -rule.least]
            self.cutoffs = np.maximum(self.cutoffs, np.minimum(least, rule.threshold))
        cutoffs = np.maximum(self.cutoffs, np.finfo(np.float32).tiny)
        rows, columns = np.divmod(cells_reaching(scores, cutoffs), len(sources))
        self._prune(
            np.concatenate([self._rows, rows], dtype=np.int32),
            np.concatenate([self._sources, columns + sources.start], dtype=np.int32),
            np.concatenate([self._scores, scores[rows, columns]], dtype=np.float32),
        )

    def _prune(self, rows: np.ndarray, sources: np.ndarray, scores: Floats) -> None:
        rule = self._rule
        # The bits of a positive float rise with it. Equal scores keep the sources' order.
        keys = (rows.astype(np.int64) << 32) - np.abs(scores).view(np.int32)
        order = np.argsort(keys, kind="stable")
        rows, sources, scores = rows[order], sources[order], scores[order]
        sizes, ranks = np.abs(scores), np.arange(len(rows)) - np.searchsorted(rows, rows)
        kept = (ranks < rule.least) | ((ranks < rule.most) & (sizes > rule.threshold))
        last = ranks == rule.least - 1
        self.cutoffs[rows[last]] = np.minimum(sizes[last], rule.threshold)
        full = kept & (ranks == rule.most - 1)
        self.cutoffs[rows[full]] = sizes[full]
        if rule.total is not None and kept.sum() > rule.total:
            strongest = np.argsort(-sizes * kept, kind="stable")
            kept[strongest[rule.total :]] = False
            self.cutoffs = np.maximum(self.cutoffs, sizes[strongest[rule.total - 1]])
        self._rows, self._sources, self._scores = rows[kept], sources[kept], scores[kept]

    def pairs(self) -> dict[str, np.ndarray]:
        """The positions of the sources and targets kept, and their scores."""
        order = np.lexsort((self._sources, self._rows))
        return {
            "source": self._sources[order],
            "target": self._rows[order] + np.int32(self._targets.start),
            "score": self._scores[order],
        }
