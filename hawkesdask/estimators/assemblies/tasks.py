"""Passes over the binned events. None forms a matrix of pairs.

n_it is node i's count in bin t, less its mean over that stretch of bins, so drift is no covariance.
A direction w has the course y_t = Σ_i w_i·n_it, and v_is = Σ_t n_it² is a node's own variance in
stretch s. Stretches are nearly independent, so their scatter gives a sum its error.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hawkesdask.events.feed import Feed
from hawkesdask.events.windows import Window
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.terms.population import all_windows

#: Bins in a stretch. Activity that lasts a few bins loses about a tenth of its variance.
STRETCH = 32
# A task holds the courses of at most about so many stretches.
_MOST_STRETCHES = 1024


class Stretches(NamedTuple):
    """`homes` has the stretch of each of the `cells`, or −1 for one that is not used."""

    cells: Cells
    homes: Ints

    @classmethod
    def of(cls, cells: Cells) -> "Stretches":
        sizes = np.diff(cells.firsts)
        places = np.arange(cells.size) - np.repeat(cells.firsts[:-1], sizes)
        # A bin cut short by its interval's end would be a dip that all nodes share.
        whole = (np.diff(cells.intervals)[:, 0] / cells.width + 1e-9).astype(np.int64)
        homes = np.cumsum(places % STRETCH == 0) - 1
        return cls(cells, np.where(places < np.repeat(whole, sizes), homes, -1))

    @property
    def size(self) -> int:
        return int(self.homes.max()) + 1

    def only(self, is_used: Flags) -> "Stretches":
        return self._replace(homes=np.where(is_used[self.homes], self.homes, -1))

    def windows(self, job: Job) -> list[Window]:
        """Whole stretches in each, so that no sum depends on the memory."""
        homes, firsts = np.unique(self.homes, return_index=True)
        starts = self.cells.starts[firsts[homes >= 0]]
        cuts = np.searchsorted(starts, [each.stop for each in all_windows(job)])
        cuts = np.union1d(np.append(cuts, len(starts)), np.arange(0, len(starts), _MOST_STRETCHES))
        times = np.append(starts, self.cells.intervals[-1, 1])[cuts]
        return [
            Window(start, stop, np.array([[start, start, stop, 0]]))
            for start, stop in pairwise(times)
        ]


class _Counts:
    """One window's `counts` by (node, bin), and `member` by (bin, stretch)."""

    def __init__(self, feed: Feed, stretches: Stretches, window: Window) -> None:
        first, self.counts = stretches.cells.counts(feed, window)
        homes = stretches.homes[first:][: self.counts.shape[1]]
        self.counts.data *= (homes >= 0)[self.counts.indices]
        self.counts.eliminate_zeros()
        self.counts.sum_duplicates()
        used = np.flatnonzero(homes >= 0)
        _, places, lengths = np.unique(homes[used], return_inverse=True, return_counts=True)
        entries = np.ones(len(used), np.float32), (used, places)
        self.member = sparse.csr_array(entries, shape=(len(homes), len(lengths)))
        self._shares = (1 / lengths).astype(np.float32)

    def courses(self, directions: Floats) -> Floats:
        """y by (bin, direction)."""
        pooled = self.counts.T @ directions
        return pooled - self.member @ (self._shares[:, None] * (self.member.T @ pooled))

    def variances(self) -> sparse.csr_array:
        """v by (node, stretch)."""
        means = (self.counts @ self.member) ** 2 @ sparse.diags_array(self._shares)
        return self.counts**2 @ self.member - means


def own_variances(feed: Feed, stretches: Stretches, window: Window) -> Block:
    """Σ_s v_is."""
    return {"variances": _Counts(feed, stretches, window).variances().sum(axis=1, dtype=float)}


def multiply(feed: Feed, shared: tuple[Stretches, Floats], window: Window) -> Block:
    """Σ_t n_it·y_tk, and Σ_t y_tk·y_tl."""
    binned = _Counts(feed, shared[0], window)
    courses = binned.courses(shared[1])
    return {"products": binned.counts @ courses, "gram": courses.T.astype(float) @ courses}


def shared_variances(feed: Feed, shared: tuple[Stretches, Floats], window: Window) -> Block:
    """What each direction's variance owes to pairs of nodes: Σ_t y_t² − Σ_i w_i²·v_is."""
    binned, directions = _Counts(feed, shared[0], window), shared[1]
    whole = binned.member.T @ binned.courses(directions) ** 2
    excess = (whole - binned.variances().T @ directions**2).astype(float)
    return {"sums": excess.sum(axis=0), "squares": (excess**2).sum(axis=0)}


def agreements(feed: Feed, shared: tuple[Stretches, Floats, Ints], window: Window) -> Block:
    """Each node's covariance with the others in its own direction: Σ_t n_it·y_t − w_i·v_is."""
    stretches, directions, own = shared
    binned = _Counts(feed, stretches, window)
    counts, nodes = binned.counts.copy(), np.arange(len(own))
    columns = np.repeat(own, np.diff(counts.indptr))
    counts.data *= binned.courses(directions)[counts.indices, columns]
    excess = (
        counts @ binned.member - sparse.diags_array(directions[nodes, own]) @ binned.variances()
    )
    return {
        "sums": excess.sum(axis=1, dtype=float),
        "squares": (excess**2).sum(axis=1, dtype=float),
    }
