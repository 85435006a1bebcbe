"""Where to cut time so that the predictor is nearly constant in each cell.

The predictor's mean over a cell is exact. A link, or the cut-off at zero, is applied to that mean,
so the only error comes from the predictor's variation within a cell.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.model.kernels import Kernel
from hawkesdask.model.time_scales import time_scale
from hawkesdask.numerics.arrays import Floats, Ints, expand_runs

# A cut wherever the root of the density has moved by 1/32 of its peak, as found on a finer grid.
_N_LEVELS = 32
_N_PROBES = 4096
# Cuts after every event are worth this many times the cells of a regular grid.
_WORTH = 2


class Mesh(NamedTuple):
    """A component's breakpoints, those with the lags that follow its shape, and its time scale."""

    breakpoints: Floats
    lags: Floats
    scale: float
    is_signed: bool

    @classmethod
    def of(cls, component: Kernel, unit: float) -> "Mesh":
        probes = np.linspace(component.start, component.reach, _N_PROBES + 1)[1:]
        density = component.density(probes)[:, 0]
        # Equal steps of the root give the tail its share of the cuts.
        root = np.sign(density) * np.sqrt(np.abs(density) / np.abs(density).max())
        levels = np.floor(np.cumsum(np.abs(np.diff(root))) * _N_LEVELS)
        lags = np.union1d(probes[1:][np.diff(levels, prepend=0) > 0], component.breakpoints)
        breakpoints = np.array(component.breakpoints)
        scale = time_scale([component])
        return cls(breakpoints / unit, lags / unit, scale / unit, bool(density.min() < 0))


class Cuts(NamedTuple):
    """Cut at `lags` after each event of `sources`, and at each multiple of `step`."""

    sources: Ints
    lags: Floats
    step: float


def plan_cuts(
    sources: Ints, meshes: Sequence[Mesh], rate: float, per_scale: int, sampled: bool
) -> Cuts:
    """Follow every event through the mesh if they are sparse, and else lay a regular grid.

    `rate` is the sources' events per clock unit, and `per_scale` the grid's cells to a time scale.
    """
    lags = np.unique(np.concatenate([mesh.lags for mesh in meshes]))
    breakpoints = np.unique(np.concatenate([mesh.breakpoints for mesh in meshes]))
    step = min(mesh.scale for mesh in meshes) / per_scale
    if sampled:
        lags, breakpoints = (np.unique(np.floor(each + 1e-6) + 1) for each in (lags, breakpoints))
        step = max(np.floor(step), 1.0)
    if rate * len(lags) * step <= _WORTH:
        return Cuts(sources, lags, np.inf)
    return Cuts(
        sources, breakpoints if rate * len(breakpoints) * step <= _WORTH else lags[:0], step
    )


def multiples_within(pieces: Floats, step: float) -> Floats:
    """The multiples of `step` in the pieces of a window."""
    first, stop = np.ceil(pieces[:, 1:3] / step).astype(np.int64).T
    return expand_runs(first, stop - first)[1] * step
