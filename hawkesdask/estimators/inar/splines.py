"""Cubic smoothing splines through estimated kernel values."""

import numpy as np
from scipy.linalg import eigh, solve, toeplitz
from scipy.special import ndtri

from hawkesdask.numerics.arrays import Floats

# The bandwidths that are tried run from a fifth of a bin, which changes nothing, to all the lags.
_NARROWEST = 0.2
_N_BANDWIDTHS = 40


class SplineSmoother:
    """Minimises Σ(value − f)² + width⁴·∫f″², which shrinks each mode by 1/(1 + width⁴·roughness).

    `width` is in bins. Without one, each edge gets the width with the least Mallows' Cp.
    """

    def __init__(self, n_lags: int, width: float | None, bin_size: float, level: float) -> None:
        widths = np.geomspace(_NARROWEST, n_lags, _N_BANDWIDTHS) if width is None else [width]
        roughness, self._modes = _spline_modes(n_lags)
        self._gains = 1 / (1 + np.outer(np.power(widths, 4), roughness))
        self._quantile = ndtri((1 + level) / 2)
        self._bin_size = bin_size

    def __call__(self, values: Floats, errors: Floats) -> tuple[Floats, ...]:
        """By edge: the kernel, its error and interval, its coefficients, the degrees of freedom."""
        modes = self._modes
        gains = self._gains
        amplitudes = values @ modes
        noise = errors**2 @ modes**2
        best = np.argmin(amplitudes**2 @ (1 - gains.T) ** 2 + 2 * noise @ gains.T, axis=1)
        kernel = (amplitudes * gains[best]) @ modes.T
        stderr = np.empty_like(errors)
        for choice in np.unique(best):
            smoother = (modes * gains[choice]) @ modes.T
            stderr[best == choice] = np.sqrt(errors[best == choice] ** 2 @ smoother**2)
        margin = self._quantile * stderr
        dof = gains[best].sum(axis=1)
        return kernel, stderr, kernel - margin, kernel + margin, kernel * self._bin_size, dof


def _spline_modes(size: int) -> tuple[Floats, Floats]:
    """Eigenvalues and vectors of ∫ f″² for the natural cubic spline f through `size` unit knots."""
    bends = np.diff(np.eye(size), 2, axis=0)
    overlaps = toeplitz(np.pad([2 / 3, 1 / 6], (0, size))[: size - 2])
    roughness, modes = eigh(bends.T @ solve(overlaps, bends, assume_a="pos"))
    roughness[:2] = 0  # straight lines
    return roughness, modes
