"""Turning kernels into the table that loops read."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hawkesdask.model.kernel_base import EDGE_TOLERANCE, Kernel
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.moments.lag_table import (
    CONSTANT,
    LEFT,
    LINEAR,
    MASS,
    QUADRATIC,
    RIGHT,
    LagTable,
)

# A cell is halved until its quadratic is this close, relatively, which keeps a table within 1e-6.
_TOLERANCE = 2e-7
# Only a density that is infinite or infinitely steep at lag zero is halved this often.
_MAX_HALVINGS = 50
# Entries in a row of the index from lag to cell, which should stay in the cache.
_MAX_GUIDE = 1024
# Where in a cell the quadratic meets the density (Gauss's nodes), and where it is checked.
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_CHECKS = np.array([0.01, 0.3, 0.7, 0.99])
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True)).T


def tabulate(
    kernels: Kernel | Sequence[Kernel] | KernelSet, unit: float = 1.0, sampled: bool = False
) -> LagTable:
    """Tabulate kernels with equally many components, on a clock of `unit` seconds.

    The table is exact for Steps, Triangle and Tabulated, and within 1e-6 of the peak otherwise.
    With `sampled`, it holds the density at the whole lags from 1 on, not scaled back to unit mass.
    """
    if isinstance(kernels, KernelSet):
        kernels = kernels.kernels
    elif isinstance(kernels, Kernel):
        kernels = [kernels]
    (n_components,) = {kernel.n_components for kernel in kernels}
    tick = float(sampled)
    pieces = [_on_clock(_cells(part), unit, tick) for each in kernels for part in each.components]
    n_parts = min(4 * max(map(len, pieces)), _MAX_GUIDE)
    rows = np.empty((len(pieces), 4))
    guide = np.empty((len(pieces), n_parts + 1), dtype=np.int32)
    first = 0
    for row, cells in enumerate(pieces):
        masses = np.cumsum(_cell_masses(cells, tick))
        cells[1:, MASS] = masses[:-1]
        start, stop = cells[0, LEFT], cells[-1, RIGHT]
        # Half a part to spare keeps the end of the support inside the last part.
        scale = (n_parts - 0.5) / ((stop - start) or 1.0)
        rows[row] = start, stop, scale, masses[-1]
        part_of_right_end = ((cells[:, RIGHT] - start) * scale).astype(np.int64)
        found = np.searchsorted(part_of_right_end, np.arange(n_parts + 1))
        guide[row] = first + np.minimum(found, len(cells) - 1)
        first += len(cells)
    cells = np.concatenate(pieces)
    return LagTable(n_components, tick, float(cells[:, RIGHT].max()), rows, cells, guide)


@lru_cache(maxsize=256)
def _cells(component: Kernel) -> Floats:
    """Quadratic pieces in seconds, halved until each follows the density and holds its mass."""
    knots = np.unique([*component.breakpoints, *component.turning_points, component.reach])
    knots = knots[knots <= component.reach]
    left, right = knots[:-1], knots[1:]
    floor = 0.1 / (knots[-1] - knots[0])
    finished = []
    for halvings in range(_MAX_HALVINGS + 1):
        width = right - left
        heights = component._density(left[:, None] + width[:, None] * _NODES)
        # Taking out the middle height keeps a flat piece flat to the last bit.
        polynomial = (heights - heights[:, 1:2]) @ _FIT
        polynomial[:, 0] += heights[:, 1]
        wanted = component._density(left[:, None] + width[:, None] * _CHECKS)
        error = np.abs(polynomial @ np.vander(_CHECKS, 3, increasing=True).T - wanted).max(axis=1)
        mass = (component.mass(right) - component.mass(left))[:, 0]
        good = error <= _TOLERANCE * (np.abs(heights).max(axis=1) + floor)
        good &= np.abs(polynomial @ [1, 1 / 2, 1 / 3] * width - mass) <= 1e-10
        if halvings == _MAX_HALVINGS:
            polynomial[~good] = np.outer(mass / width, [1, 0, 0])[~good]
            good[:] = True
        polynomial /= width[:, None] ** np.arange(3)
        finished.append(np.column_stack([left, right, polynomial, np.zeros_like(left)])[good])
        if good.all():
            break
        middle = (left + right)[~good] / 2
        left, right = np.r_[left[~good], middle], np.r_[middle, right[~good]]
    cells = np.concatenate(finished)
    return cells[np.argsort(cells[:, LEFT])]


def _on_clock(cells_in_seconds: Floats, unit: float, tick: float) -> Floats:
    """The same pieces in clock units. On a sampled clock their ends move down to whole ticks."""
    cells = cells_in_seconds * [1 / unit, 1 / unit, unit, unit**2, unit**3, 0]
    if not tick:
        return cells
    ends = np.floor(cells[:, [LEFT, RIGHT]] * (1 + EDGE_TOLERANCE))
    shift = ends[:, 0] - cells[:, LEFT]
    cells[:, [LEFT, RIGHT]] = ends
    cells[:, CONSTANT] += shift * (cells[:, LINEAR] + shift * cells[:, QUADRATIC])
    cells[:, LINEAR] += 2 * shift * cells[:, QUADRATIC]
    holds_a_tick = ends[:, 1] > ends[:, 0]
    return cells[holds_a_tick] if holds_a_tick.any() else cells[:1]


def _cell_masses(cells: Floats, tick: float) -> Floats:
    width = cells[:, RIGHT] - cells[:, LEFT]
    curve = cells[:, LINEAR] / 2 + (2 * width + tick) * cells[:, QUADRATIC] / 6
    return width * (cells[:, CONSTANT] + (width + tick) * curve)
