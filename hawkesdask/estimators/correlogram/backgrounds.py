"""What the correlogram of a pair without an edge may look like.

Each kind of background is a Gaussian process over the bins, in units of the counts' noise. Slow
shared input sets the level. Rhythms and responses to a stimulus are smooth. The sharp kinds are
ripples, and peaks or dips at lag zero: synchrony, double counting, a dead time, a frame's leak.
None is learnt from the recording, whose true edges it would then hide.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.scale import BINS, HALF
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.correlogram.mixture import ShapeFilters

# A bin with so much variance has no say.
_IGNORED = 1e6
_SMOOTH_SIZES, _SHARP_SIZES = 4, 3
_APART = BINS[:, None] - BINS


def gaussian(width: float, lags: Ints = BINS) -> Floats:
    """exp(−lag²/2·width²)."""
    return np.exp(-((lags / width) ** 2) / 2)


@cache
def smoothing(width: float) -> Floats:
    """``curves @ smoothing(width)`` is their local mean under a Gaussian."""
    weights = gaussian(width, _APART)
    return weights / weights.sum(axis=0)


class BackgroundKind(NamedTuple):
    """A covariance, and the peak of that size that the kind must have, or zeros."""

    covariance: Floats
    peak: Floats = np.zeros(len(BINS))


def smooth_kinds(limits: Thresholds) -> list[BackgroundKind]:
    """The flat kinds, and then the waves on a free level."""
    flat = [BackgroundKind(np.full((len(BINS),) * 2, level**2)) for level in limits.levels]
    waves = [BackgroundKind(_waves(length)) for length in limits.smooth_lengths]
    return flat + _sized(waves, limits.smooth_size, [flat[-1].covariance], _SMOOTH_SIZES, limits)


def sharp_kinds(limits: Thresholds) -> list[BackgroundKind]:
    """Ripples and peaks around zero, each on two bases."""
    hump = limits.levels[-1] ** 2 + limits.hump_size**2 * _waves(limits.hump_length)
    bases = [np.full_like(hump, limits.near_level**2), hump]
    ripples = []
    for period in limits.ripple_periods:
        reach, ringing = limits.ripple_cycles * period, np.cos(2 * np.pi * _APART / period)
        ripples.append(BackgroundKind(_within(reach, ringing * _waves(2 * reach))))
    peaks = []
    for width in limits.peak_widths:
        departures = limits.peak_departure**2 * _waves(0.7 * width, np.abs(BINS))
        departures += limits.peak_lean**2 * _waves(width)
        peak = gaussian(width) / np.sqrt(width)
        covariance = np.outer(peak, peak) + _within(2 * width + 0.3, departures) / width
        peaks.append(BackgroundKind(covariance, peak))
    families = (ripples, limits.ripple_size), (peaks, limits.peak_size)
    return [
        kind
        for kinds, least in families
        for kind in _sized(kinds, least, bases, _SHARP_SIZES, limits)
    ]


def _waves(length: float, places: Ints = BINS) -> Floats:
    return gaussian(length, places[:, None] - places)


def _within(reach: float, covariance: Floats) -> Floats:
    return np.outer(gaussian(reach), gaussian(reach)) * covariance


def _sized(
    kinds: list[BackgroundKind], least: float, bases: list[Floats], n_sizes: int, limits: Thresholds
) -> list[BackgroundKind]:
    sizes = least * limits.size_ratio ** np.arange(n_sizes * (least > 0))
    return [
        BackgroundKind(base + size**2 * covariance, size * peak)
        for covariance, peak in kinds
        for size in sizes
        for base in bases
    ]


class Backgrounds:
    """Some kinds, and the constants of each shape's test under each.

    With `without_middle`, the bin at lag zero has no say.
    """

    def __init__(self, kinds: list[BackgroundKind], shapes: Floats, without_middle: bool) -> None:
        noise = np.where(without_middle & (BINS == 0), _IGNORED, 1)
        covariances = np.array([kind.covariance for kind in kinds]) + np.diag(noise)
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
        peaks = np.array([kind.peak for kind in kinds])
        self._probes = (self.inverses @ peaks[:, :, None])[..., 0]
        self._unknown = 1 - (self._probes * peaks).sum(axis=1)
        self._stacked = np.hstack(list(self.inverses)).astype(np.float32)
        # Shapes are zero before lag zero, and their mirror images after it.
        after = shapes[:, HALF:].T.astype(np.float32)
        self._sides = (slice(HALF, None), after), (slice(HALF + 1), after[::-1].copy())

    def scores(self, residuals: Floats, n_sides: int = 1) -> tuple[Floats, Floats]:
        """tᵀK⁻¹y as (side, row, kind, shape), and ln N(y; 0, K) + constant as (row, kind).

        A peak u departs from its shape only as far as it is high, so its height a has the prior
        a²·N(a; 0, 1). That multiplies the likelihood by E[a²] = (uᵀK⁻¹y)² + 1 − uᵀK⁻¹u.
        """
        residuals = residuals.astype(np.float32)
        solved = (residuals @ self._stacked).reshape(len(residuals), self.n_kinds, len(BINS))
        scores = np.empty((n_sides, *solved.shape[:2], self.filters.shape[1]), np.float32)
        for room, (bins, shapes) in zip(scores, self._sides, strict=False):
            np.matmul(
                solved.reshape(-1, len(BINS))[:, bins], shapes, room.reshape(-1, room.shape[2])
            )
        fits = -(solved @ residuals[:, :, None])[..., 0] / 2 - self._log_roots
        fits += np.log((residuals @ self._probes.T) ** 2 + self._unknown)
        return scores, fits

    def fitted(self, residuals: Floats, kinds: Ints) -> Floats:
        """The posterior mean of each row's background under its kind: y − K⁻¹y."""
        fitted = residuals.copy()
        for kind in np.unique(kinds):
            fitted[kinds == kind] -= residuals[kinds == kind] @ self.inverses[kind]
        return fitted
