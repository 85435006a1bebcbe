"""The recording's own edges, as far as the default test sees them.

No surrogate removes a strong edge without trace and yet keeps shared input. So the events that
these edges caused are moved far, and their pairs count neither as true nor as false.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.estimators.calibration.lags import LagProfile, followers
from hawkesdask.events.clock import Clock
from hawkesdask.numerics.arrays import Flags, Floats, Ints

# The z-score by which an effect must differ from its mirror image, or from lag zero.
_DIRECTED = 3.0
# So many bins at each end of a correlogram lie beyond the lags of edges.
_END_BINS = 10
# Input that a third node shares gives it peaks with both of at least this share of the pair's own.
_LIKE_SIZE = 0.5


@dataclass(frozen=True, eq=False)
class RealEdges:
    """`pairs` is (edge, 2). `counts` and `effects` are (edge, bin), from lag zero on.

    `steps` are the widths of each edge's bins, and `finest` that of the first search, in clock
    units. An edge that others explain has no effect of its own.
    """

    pairs: Ints
    counts: Floats
    effects: Floats
    steps: Floats
    finest: float
    clock: Clock

    @classmethod
    def of(
        cls, result: xr.Dataset, labels: pd.Index, clock: Clock, finest: float, only_directed: bool
    ) -> "RealEdges":
        """From a default result.

        If the default test is itself being checked, its word is not enough. `only_directed` then
        keeps just the edges that no input in common could imitate. Otherwise a peak around zero
        that two nodes share with no third is taken for a mutual pair, which it may be.
        """
        pairs = row_pairs(result, labels)
        flags = result["flag"].values
        is_clear = (result["qvalue"].values <= result.attrs["fdr"]) & (pairs[:, 0] != pairs[:, 1])
        is_peak = (flags == "synchrony") & (not only_directed)
        rows = np.flatnonzero(is_clear | is_peak)
        counts = result["correlogram"].variable[rows].values.astype(float)
        effects = result["correlogram_effect"].variable[rows].values.astype(float)
        excess = _above_ends(counts)
        is_mutual = _is_lone(pairs[rows], excess.sum(axis=1) * is_peak[rows], len(labels))
        effects = np.where(is_mutual[:, None], excess, effects)
        is_sound = (flags[rows] == "") | is_mutual
        kept = (_is_directed(counts, effects) & is_clear[rows]) | (is_sound & (not only_directed))
        after = result["bin"].values >= 0
        return cls(
            pairs[rows[kept]],
            counts[kept][:, after],
            (effects * is_sound[:, None])[kept][:, after],
            result["bin_width"].values[rows[kept]] / clock.unit,
            finest / clock.unit,
            clock,
        )

    @property
    def exciting(self) -> Ints:
        return np.flatnonzero(self.effects.sum(axis=1) > 0)

    def profiles(self) -> list[LagProfile]:
        """The fitted shape of each excitatory edge."""
        return [
            LagProfile.of_bins(self.effects[edge], self.steps[edge], self.clock)
            for edge in self.exciting
        ]

    def linked(self, n_nodes: int) -> Flags:
        """(source, target): whether an edge joins the two, in either direction."""
        is_linked = np.zeros((n_nodes, n_nodes), bool)
        is_linked[self.pairs[:, 0], self.pairs[:, 1]] = True
        return is_linked | is_linked.T

    def caused(self, trains: Sequence[Floats], rng: np.random.Generator) -> list[Flags]:
        """By node, the events drawn as caused: each with the edge's share of its bin's count."""
        marks = [np.zeros(len(train), bool) for train in trains]
        for edge in self.exciting:
            source, target = self.pairs[edge]
            shares = np.trim_zeros(self.effects[edge] / np.maximum(self.counts[edge], 1), "b")
            step = self.steps[edge]
            places, lags = followers(trains[source], trains[target], (len(shares) - 1) * step)
            is_caused = rng.random(len(lags)) < shares[np.rint(lags / step).astype(int)]
            marks[target][places[is_caused]] = True
        return marks


def row_pairs(result: xr.Dataset, labels: pd.Index) -> Ints:
    """(row, 2): the positions of each row's source and target."""
    return np.column_stack([labels.get_indexer(result[end].values) for end in ("source", "target")])


def _is_lone(pairs: Ints, sizes: Floats, n_nodes: int) -> Flags:
    """The rows with a peak whose two nodes have no like peak with one same third node."""
    peaks = np.zeros((n_nodes, n_nodes), np.float32)
    peaks[pairs[:, 0], pairs[:, 1]] = sizes
    peaks = np.maximum(peaks, peaks.T)
    shared = np.array([np.minimum(peaks[one], peaks[other]).max() for one, other in pairs])
    return shared < _LIKE_SIZE * sizes


def _above_ends(counts: Floats) -> Floats:
    """The counts beyond the level of the longest lags, where that is more than noise."""
    level = np.hstack([counts[:, :_END_BINS], counts[:, -_END_BINS:]]).mean(axis=1, keepdims=True)
    return np.where(counts - level > 2 * np.sqrt(level), counts - level, 0)


def _is_directed(counts: Floats, effects: Floats) -> Flags:
    """Whether the counts under an effect go beyond those at the mirrored lags, or at lag zero.

    Shared input is even in lag and greatest at zero. A mutual pair is even too, but has two peaks.
    """
    middle = counts.shape[1] // 2
    heights = np.abs(effects[:, middle + 1 :])
    is_core = heights > heights.max(axis=1, keepdims=True) / 2
    n_bins = is_core.sum(axis=1)
    ahead = (counts[:, middle + 1 :] * is_core).sum(axis=1)
    behind = (counts[:, middle - 1 :: -1] * is_core).sum(axis=1)
    centre = counts[:, middle] * n_bins
    signs = np.sign(effects.sum(axis=1))
    beyond_mirror = signs * (ahead - behind) > _DIRECTED * np.sqrt(ahead + behind)
    beyond_centre = signs * (ahead - centre) > _DIRECTED * np.sqrt(ahead + centre * n_bins)
    return beyond_mirror | beyond_centre
