"""How quickly kernels change, how long they last, and the lags at which results state them."""

from collections.abc import Iterable

import numpy as np

from hawkesdask.model.kernels import Exponential, Kernel, KernelSet
from hawkesdask.numerics.arrays import Floats

# Cells of the regular grids on which kernels are probed. The answers only set other grids, so a
# fraction of a percent of the reach is fine enough.
_SCALE_CELLS = 512
_LENGTH_CELLS = 2048
# A smooth basis is stated at enough lags to draw it, up to where a hundredth of its mass is left.
_STATED_LAGS = 32
_UNSTATED_MASS = 0.01


def plain_tau(kernels: KernelSet) -> float | None:
    """τ in seconds if every source has the same endless exponential with no delay, else None."""
    (kernel, *others) = (part for each in kernels.kernels for part in each.components)
    if others or not isinstance(kernel, Exponential):
        return None
    return kernel.tau if kernel == Exponential(kernel.tau) else None


def time_scale(kernels: Iterable[Kernel]) -> float:
    """The least 1/(2·∫κ²) of any component: τ for an exponential, half the width for a step."""
    scales = []
    for part in {part for kernel in kernels for part in kernel.components}:
        lags = np.linspace(part.start, part.reach, _SCALE_CELLS + 1)
        masses = np.diff(part.mass(lags)[:, 0])
        scales.append((lags[1] - lags[0]) / (2 * masses @ masses))
    return float(min(scales))


def length(kernels: KernelSet, left: float) -> float:
    """The lag in seconds from which on every component's mass is within `left` of the whole."""
    lags = np.linspace(0, kernels.reach, _LENGTH_CELLS + 1)
    missing = np.max([np.abs(1 - kernel.mass(lags)).max(axis=1) for kernel in kernels.kernels], 0)
    return float(lags[np.flatnonzero(missing > left).max() + 1])


def stated_lags(kernels: KernelSet) -> Floats:
    """The lags, in seconds, at which a result states the shapes made from a basis.

    Steps are stated at their middles, and any other basis on a regular grid.
    """
    edges = np.unique([lag for kernel in kernels.kernels for lag in kernel.breakpoints])
    middles = (edges[1:] + edges[:-1]) / 2
    if edges[-1] == kernels.reach and all(
        np.allclose(kernel.density(middles), kernel.density(edges[1:]))
        for kernel in kernels.kernels
    ):
        return middles
    return (np.arange(_STATED_LAGS) + 0.5) / _STATED_LAGS * length(kernels, _UNSTATED_MASS)
