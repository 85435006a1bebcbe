"""How late each cell shows its events, and how well that is known.

A slow indicator or a noisy trace delays a cell's events, and so puts one lag on all its links. It
also changes how they are spread over the frames. So cell i's latency is taken as

    d_i = slope·spread_i + e_i,    e_i ~ N(0, σ²),

and learnt from the lags of the linked pairs. A chain of true edges would pass for latencies too. So
σ exceeds what the spreads differ by only as far as cliques show it, in which lags must add up.
That also takes in a scan whose offsets are unknown, and a driver that reaches cells in turn.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from hawkesdask.estimators.activity.series import REACH
from hawkesdask.estimators.activity.statistic import windows
from hawkesdask.jobs.running.job import Block
from hawkesdask.numerics.arrays import Flags, Floats, Ints

# An exponential rise delays by its mean |lag|, so the slope is about 1, give or take this much.
_SLOPE = 1.0
_SLOPE_ERROR = 0.5
# σ is at most so many standard deviations of the spreads, which count up to so many bins.
_MOST_SCATTER = 1.5
_MOST_SPREAD = 2.0
# No lag is known better than to this share of a bin, and linked pairs' differ by about this much.
_LEAST_ERROR = 0.02
_USUAL_LAG = 0.1
# Of a lag, M/S shows about this share, since an event's spread fills the window.
_SHOWN = 0.6
_ROUNDS = 12
# A link with so many common neighbours is in a clique. Cliques must show σ by so many errors.
_COMMON_NEIGHBOURS = 2
_SURE = 2.0
_BATCH = 2**15


class Timing(NamedTuple):
    """By node and in bins: the latency, and its variance beside what the slope's error brings."""

    latencies: Floats
    variances: Floats
    spreads: Floats
    slope_error: float = 0.0

    @classmethod
    def none(cls, n_nodes: int) -> "Timing":
        return cls(np.zeros(n_nodes), np.zeros(n_nodes), np.zeros(n_nodes))

    @classmethod
    def learnt(cls, linked: Block, spreads: Floats) -> "Timing":
        """By reweighted least squares with Cauchy's weights, for which true edges are outliers."""
        spreads, size = spreads.clip(max=_MOST_SPREAD), len(spreads)
        sources, targets = linked["source"], linked["target"]
        used = np.union1d(sources, targets)
        if not len(used):
            return cls.none(size)
        rows = np.tile(np.arange(len(sources)), 2)
        entries = np.repeat([1.0, -1.0], len(sources)), (rows, np.append(targets, sources))
        differences = sparse.csr_array(entries, (len(sources), size))
        wider, scale = differences @ spreads, _SHOWN * linked["weight"]
        noises = (linked["direction_stderr"] / scale) ** 2 + _USUAL_LAG**2
        inside, lags = (
            _in_cliques(sources, targets, size),
            cls.none(size).contrasts(linked)[1] / scale,
        )
        shown = _shown_scatter(targets[inside], lags[inside].clip(-1, 1), 1 / noises[inside])
        scatter = most = _MOST_SCATTER * max(spreads[used].std(), shown, _LEAST_ERROR / 10)
        slope, own = 0.0, np.zeros(size)
        for _ in range(_ROUNDS):
            timing = cls(slope * spreads + own, own, spreads)
            lags = timing.contrasts(linked)[1] / scale
            # Halved, since most pairs are there from both ends.
            weights = 0.5 / (noises + lags**2 / 2)
            design = sparse.hstack([differences * scatter, wider[:, None] * _SLOPE_ERROR])
            wanted = lags.clip(-1, 1) + differences @ timing.latencies - _SLOPE * wider
            root = np.sqrt(weights)
            solved = lsmr(sparse.diags_array(root) @ design, root * wanted, damp=1.0)[0]
            slope, own = _SLOPE + _SLOPE_ERROR * solved[-1], scatter * solved[:-1]
            variances = 1 / (abs(differences).T @ weights + scatter**-2)
            # MacKay's rule: Σe² over the degrees of freedom that they took.
            degrees = (1 - variances / scatter**2).sum()
            scatter = float(np.clip(np.sqrt(own @ own / max(degrees, 1e-12)), most / 100, most))
        error = (weights @ wider**2 + _SLOPE_ERROR**-2) ** -0.5
        return cls(slope * spreads + own, variances, spreads, float(error))

    def contrasts(self, rows: Block) -> tuple[Floats, Floats]:
        """S and M, in true time."""
        later = self.latencies[rows["target"]] - self.latencies[rows["source"]]
        even, odd = windows(rows["delay"] - later, REACH)
        return (even * rows["weights"]).sum(axis=1), (odd * rows["weights"]).sum(axis=1)

    def doubts(self, rows: Block) -> Floats:
        """What the errors of the timing could add to M."""
        sources, targets = rows["source"], rows["target"]
        of_slope = self.slope_error * (self.spreads[targets] - self.spreads[sources])
        variance = self.variances[sources] + self.variances[targets] + of_slope**2
        return rows["weight"] * np.sqrt(_SHOWN**2 * variance + _LEAST_ERROR**2)


def _in_cliques(sources: Ints, targets: Ints, size: int) -> Flags:
    """Which links have common neighbours."""
    links = sparse.csr_array((np.ones(len(sources), np.float32), (sources, targets)), (size, size))
    links = (links + links.T).sign()
    parts = [slice(first, first + _BATCH) for first in range(0, len(sources), _BATCH)]
    common = [(links[sources[part]] * links[targets[part]]).sum(axis=1) for part in parts]
    return np.concatenate(common) >= _COMMON_NEIGHBOURS


def _shown_scatter(targets: Ints, lags: Floats, weights: Floats) -> float:
    """A lower bound on σ, whose square is the covariance of two lags into one cell."""
    products, masses = (
        np.bincount(targets, each) ** 2 - np.bincount(targets, each**2)
        for each in (weights * lags, weights)
    )
    surely = products.sum() - _SURE * np.linalg.norm(products)
    return float(np.sqrt(surely / masses.sum())) if surely > 0 else 0.0
