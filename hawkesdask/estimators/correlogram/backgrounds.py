"""What the correlogram of a pair without an edge may look like.

Each kind of background is a Gaussian process over the bins, in units of the counts' noise. Slow
shared input sets the level. Rhythms and responses to a stimulus are smooth. The sharp kinds are
ripples, and what is even about lag zero: synchrony, double counting, a dead time, a frame's leak.
None is learnt from the recording, whose true edges it would then hide.
"""

from functools import cache

import numpy as np

from hawkesdask.estimators.correlogram.scale import BINS
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.correlogram.mixture import ShapeFilters

# A bin with so much variance has no say.
_IGNORED = 1e6
_N_SIZES = 3


def gaussian(width: float, lags: Ints = BINS) -> Floats:
    """exp(−lag²/2·width²)."""
    return np.exp(-((lags / width) ** 2) / 2)


@cache
def smoothing(width: float) -> Floats:
    """``curves @ smoothing(width)`` is their local mean under a Gaussian."""
    weights = gaussian(width, BINS[:, None] - BINS)
    return weights / weights.sum(axis=0)


def smooth_kinds(limits: Thresholds) -> list[Floats]:
    """The covariances of the flat kinds, and then of the waves on a free level."""
    waves = [_waves(length) for length in limits.smooth_lengths]
    flat = [np.full((len(BINS),) * 2, level**2) for level in limits.levels]
    return flat + [flat[-1] + each for each in _sized(waves, limits.smooth_size, limits)]


def sharp_kinds(limits: Thresholds) -> list[Floats]:
    """The covariances of ripples, peaks around zero and even patterns, each on two bases."""
    kinds = _sized([_waves(length) for length in limits.rough_lengths], limits.rough_size, limits)
    peaks = []
    for width in limits.peak_widths:
        departures = limits.peak_departure**2 * _waves(0.7 * width, np.abs(BINS))
        departures += limits.peak_lean**2 * _waves(width)
        peak = np.outer(gaussian(width), gaussian(width))
        peaks.append((peak + _within(2 * width + 0.3, departures)) / width)
    kinds += _sized(peaks, limits.peak_size, limits)
    even = _within(limits.even_reach, _waves(1.0, np.abs(BINS)))
    kinds += _sized([even], limits.even_size, limits)
    hump = limits.levels[-1] ** 2 + limits.hump_size**2 * _waves(limits.hump_length)
    return [each + base for each in kinds for base in (limits.near_level**2, hump)]


def _waves(length: float, places: Ints = BINS) -> Floats:
    return gaussian(length, places[:, None] - places)


def _within(reach: float, covariance: Floats) -> Floats:
    return np.outer(gaussian(reach), gaussian(reach)) * covariance


def _sized(kinds: list[Floats], least: float, limits: Thresholds) -> list[Floats]:
    sizes = least * limits.size_ratio ** np.arange(_N_SIZES)
    return [size**2 * each for each in kinds for size in sizes if size]


class Backgrounds:
    """Some kinds, and the constants of each shape's test under each.

    With `without_middle`, the bin at lag zero has no say.
    """

    def __init__(self, kinds: list[Floats], shapes: Floats, without_middle: bool) -> None:
        noise = np.where(without_middle & (BINS == 0), _IGNORED, 1)
        covariances = np.array(kinds) + np.diag(noise)
        self.n_kinds = len(kinds)
        #: K⁻¹ as (kind, bin, bin).
        self.inverses = np.linalg.inv(covariances)
        # Denormal numbers would slow the products tenfold.
        self.inverses[np.abs(self.inverses) < 1e-12] = 0
        #: c = K⁻¹t as (kind, shape, bin).
        self.filters = shapes @ self.inverses
        information = (self.filters * shapes).sum(axis=2)
        powers = ((self.filters**power).sum(axis=2) for power in (2, 3))
        self.constants = ShapeFilters(information, np.log(information) / 2, *powers)
        self._log_roots = np.linalg.slogdet(covariances)[1] / 2
        self._stacked = np.hstack(list(self.inverses)).astype(np.float32)

    def scores(self, residuals: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        """tᵀK⁻¹y as (row, kind, shape), and ln N(y; 0, K) up to a constant as (row, kind)."""
        residuals = residuals.astype(np.float32)
        solved = (residuals @ self._stacked).reshape(len(residuals), self.n_kinds, len(BINS))
        scores = solved.reshape(-1, len(BINS)) @ shapes.T.astype(np.float32)
        fits = -(solved @ residuals[:, :, None])[..., 0] / 2 - self._log_roots
        return scores.reshape(len(residuals), self.n_kinds, len(shapes)), fits

    def fitted(self, residuals: Floats, kinds: Ints) -> Floats:
        """The posterior mean of each row's background under its kind: y − K⁻¹y."""
        fitted = residuals.copy()
        for kind in np.unique(kinds):
            fitted[kinds == kind] -= residuals[kinds == kind] @ self.inverses[kind]
        return fitted
