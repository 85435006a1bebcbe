"""Tests that a stream of rescaled intervals is independent and exponential, in bounded memory."""

from functools import lru_cache

import numpy as np
from scipy import stats
from scipy.interpolate import PchipInterpolator

from hawkesdask.numerics.arrays import Floats

# The quantiles of a QQ plot.
PROBABILITIES = (np.arange(100) + 0.5) / 100
# Fewer intervals cannot show a misfit, and the Ljung–Box test needs as many for each lag.
FEWEST_INTERVALS = 10
#: A node with more intervals than this keeps a histogram of so many bins in their place.
MOST_HELD = 2**16
# The customary number of lags of a Ljung–Box test.
_SERIAL_LAGS = 10
# A block is rejected at this level, and one hopeless block may add only so much to Fisher's sum.
_BLOCK_LEVEL = 0.05
_LEAST_BLOCK_PVALUE = 1e-12


class IntervalTests:
    """Takes one node's `n_events` intervals in order, a batch at a time.

    Everything works on u = 1 − exp(−interval), which is uniform if the model is right.
    """

    def __init__(self, n_events: int, block_size: int) -> None:
        self.n_intervals = 0
        self._held: list[Floats] = []
        self._histogram = np.zeros(MOST_HELD, np.int64) if n_events > MOST_HELD else None
        self._sum = 0.0
        self._products = np.zeros(_SERIAL_LAGS + 1)
        self._recent = np.zeros(_SERIAL_LAGS)
        self._block_size = block_size
        self._open_block = np.empty(0)
        self._n_blocks = 0
        self._n_rejected = 0
        self._log_pvalues = 0.0

    def add(self, intervals: Floats) -> None:
        if len(intervals) == 0:
            return
        uniform = -np.expm1(-intervals)
        self.n_intervals += len(uniform)
        if self._histogram is None:
            self._held.append(intervals)
        else:
            cells = np.minimum(uniform * MOST_HELD, MOST_HELD - 1).astype(np.intp)
            self._histogram += np.bincount(cells, minlength=MOST_HELD)

        centred = uniform - 0.5
        joined = np.concatenate([self._recent, centred])
        self._sum += centred.sum()
        self._products += np.correlate(joined, centred)[::-1]
        self._recent = joined[-_SERIAL_LAGS:].copy()

        waiting = np.concatenate([self._open_block, uniform])
        whole = len(waiting) - len(waiting) % self._block_size
        self._open_block = waiting[whole:].copy()
        if whole:
            pvalues = block_pvalues(waiting[:whole].reshape(-1, self._block_size))
            self._n_blocks += len(pvalues)
            self._n_rejected += int(np.sum(pvalues < _BLOCK_LEVEL))
            self._log_pvalues += np.log(pvalues).sum()

    def results(self) -> dict[str, float | Floats]:
        """The statistics by their names in a result; NaN where the intervals are too few."""
        enough = self.n_intervals >= FEWEST_INTERVALS
        n_blocks = self._n_blocks or np.nan
        distance, quantiles = self._distribution() if enough else (np.nan, PROBABILITIES * np.nan)
        correlation, independence = self._ljung_box() if enough else (np.nan, np.nan)
        return {
            "n_intervals": self.n_intervals,
            "ks_statistic": distance,
            "ks_pvalue": stats.kstwo.sf(distance, self.n_intervals) if enough else np.nan,
            "rescaled_quantile": quantiles,
            "serial_correlation": correlation,
            "independence_pvalue": independence,
            "block_rejection_rate": self._n_rejected / n_blocks,
            "block_pvalue": stats.chi2.sf(-2 * self._log_pvalues, 2 * n_blocks),
        }

    def _distribution(self) -> tuple[float, Floats]:
        """The Kolmogorov–Smirnov distance, and the intervals' quantiles."""
        if self._histogram is None:
            intervals = np.sort(np.concatenate(self._held))
            quantiles = np.quantile(intervals, PROBABILITIES, method="hazen")
            return float(_distance(-np.expm1(-intervals))), quantiles
        below = np.cumsum(self._histogram) / self.n_intervals
        distance = np.abs(below - np.arange(1, MOST_HELD + 1) / MOST_HELD).max()
        return distance, -np.log1p(-(np.searchsorted(below, PROBABILITIES) + 0.5) / MOST_HELD)

    def _ljung_box(self) -> tuple[float, float]:
        """The correlation of neighbours, and the p-value of those up to ten intervals apart."""
        n = self.n_intervals
        n_lags = min(_SERIAL_LAGS, n // FEWEST_INTERVALS)
        n_pairs = n - np.arange(n_lags + 1)
        covariances = self._products[: n_lags + 1] / n_pairs - (self._sum / n) ** 2
        if covariances[0] < 1e-12:
            return np.nan, np.nan
        correlations = covariances[1:] / covariances[0]
        return correlations[0], stats.chi2.sf(n_pairs[1:] @ correlations**2, n_lags)


def block_pvalues(blocks: Floats) -> Floats:
    """The Kolmogorov–Smirnov p-value of each line of uniform values, and at least 1e-12."""
    curve = _log_survival(blocks.shape[1])
    return np.exp(curve(_distance(np.sort(blocks, axis=1)).clip(curve.x[0], curve.x[-1])))


def _distance(ordered: Floats) -> Floats:
    size = ordered.shape[-1]
    return np.abs(ordered - (np.arange(size) + 0.5) / size).max(axis=-1) + 0.5 / size


@lru_cache(maxsize=8)
def _log_survival(size: int) -> PchipInterpolator:
    """SciPy's exact distribution takes up to a millisecond a value, so it is tabulated once."""
    farthest = min(np.sqrt(-np.log(_LEAST_BLOCK_PVALUE / 2) / (2 * size)), 1.0)
    distances = np.linspace(0.5 / size, farthest, 160)
    survival = np.maximum(stats.kstwo.sf(distances, size), _LEAST_BLOCK_PVALUE)
    return PchipInterpolator(distances, np.log(survival))
