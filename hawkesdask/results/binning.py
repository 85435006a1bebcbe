"""Counting edges by sign, in bins of distance or of delay."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.results.queries import check_count
from hawkesdask.results.selection import EdgeSelection

# On a grid of electrodes or of lags, many values equal a bin's bound. Rounding must not split them.
_ROUNDING = 1 + 1e-9


def sign_masks(edges: EdgeSelection) -> dict[str, Flags]:
    """Which edges have each sign."""
    effects = edges.effects()
    return {"excitatory": effects > 0, "inhibitory": effects < 0}


def bin_bounds(bins: int | ArrayLike, default: Callable[[int], Floats]) -> Floats:
    """The bounds that were given, or the `default` ones for a number of bins."""
    if np.ndim(bins) == 0:
        check_count("bins", bins)  # type: ignore[arg-type]
        return default(int(bins))  # type: ignore[arg-type]
    bounds = np.asarray(bins)
    usable = bounds.dtype.kind in "iuf" and bounds.ndim == 1 and len(bounds) > 1
    if not (usable and bounds[0] >= 0 and np.isfinite(bounds[-1]) and (np.diff(bounds) > 0).all()):
        raise InputError(f"bins must be a number, or rising bounds from 0 up, not {bins!r:.80}.")
    return bounds.astype(float)


def tolerant(bounds: Floats) -> Floats:
    """Bounds such that a bin holds its upper one, and the first bin its lower one too."""
    return np.r_[bounds[0] / _ROUNDING, bounds[1:] * _ROUNDING]


def binned(values: Floats, bounds: Floats) -> Ints:
    """How many of the values lie in each bin. NaN lies in none."""
    return np.histogram(values[np.isfinite(values)], tolerant(bounds))[0]


def bin_coords(name: str, bounds: Floats, attrs: dict[str, str]) -> dict[str, tuple]:
    """The middle and both bounds of each bin, as coordinates along the dimension `name`."""
    return {
        name: (name, (bounds[:-1] + bounds[1:]) / 2, attrs),
        f"{name}_lower": (name, bounds[:-1], attrs),
        f"{name}_upper": (name, bounds[1:], attrs),
    }
