"""Any kernel as a table of quadratic pieces, which is how loops evaluate one.

Lags are in clock units and densities are per clock unit. Component c of kernel k is row
k·n_components + c. A row's cells cover its support: cell m holds the lags in
(left, right], where the density is a + b·u + c·u² at u = lag − left. Within a cell the density
only rises or only falls. The mass is exactly the integral of that density or, on a sampled
clock, its sum over the whole lags from 1 on.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import borrowing, loop

# Columns of `rows`: the support (START, STOP], guide entries per unit of lag, and the whole mass.
START, STOP, GUIDE_SCALE, TOTAL = range(4)
# Columns of `cells`: the ends, the polynomial, and the mass up to the left end.
LEFT, RIGHT, CONSTANT, LINEAR, QUADRATIC, MASS = range(6)


class LagTable(NamedTuple):
    """Built by `hawkesdask.model.tabulate.tabulate`."""

    n_components: int
    tick: float  # 1.0 on a sampled clock, else 0.0
    reach: float  # the largest lag at which any density is not zero
    rows: Floats  # (rows, 4)
    cells: Floats  # (cells, 6)
    guide: Ints  # (rows, n + 1): a cell at or before each of n equal parts of the support; the last


@borrowing
def find_cell(table: LagTable, row: int, lag: float) -> int:
    """The cell that holds a lag inside the row's support."""
    part = np.int64((lag - table.rows[row, START]) * table.rows[row, GUIDE_SCALE])
    cell = table.guide[row, part]
    while lag > table.cells[cell, RIGHT]:
        cell += 1
    return cell


@borrowing
def cell_density(cells: Floats, cell: int, lag: float) -> float:
    """The cell's polynomial at `lag`."""
    u = lag - cells[cell, LEFT]
    return cells[cell, CONSTANT] + u * (cells[cell, LINEAR] + u * cells[cell, QUADRATIC])


@borrowing
def cell_mass(cells: Floats, cell: int, lag: float, tick: float) -> float:
    """The mass up to `lag`: the sums of 1, u and u² over ticks become integrals as tick → 0."""
    u = lag - cells[cell, LEFT]
    curve = cells[cell, LINEAR] / 2 + (2 * u + tick) * cells[cell, QUADRATIC] / 6
    return cells[cell, MASS] + u * (cells[cell, CONSTANT] + (u + tick) * curve)


@borrowing
def lag_density(table: LagTable, kernel: int, component: int, lag: float) -> float:
    """The density at `lag`, per clock unit; zero outside the support."""
    row = kernel * table.n_components + component
    value = 0.0
    if lag > table.rows[row, START] and lag <= table.rows[row, STOP]:
        value = cell_density(table.cells, find_cell(table, row, lag), lag)
    return value


@borrowing
def lag_mass(table: LagTable, kernel: int, component: int, lag: float) -> float:
    """The mass at lags up to and including `lag`, which is whole on a sampled clock.

    An event at s thus adds lag_mass(b − s − tick) − lag_mass(a − s − tick) over [a, b).
    """
    row = kernel * table.n_components + component
    value = 0.0
    if lag >= table.rows[row, STOP]:
        value = table.rows[row, TOTAL]
    elif lag > table.rows[row, START]:
        value = cell_mass(table.cells, find_cell(table, row, lag), lag, table.tick)
    return value


@loop
def table_values(table: LagTable, kernel: int, lags: Floats) -> tuple[Floats, Floats]:
    """The density and the mass of one kernel at n lags, each with shape (n, components)."""
    density = np.empty((len(lags), table.n_components))
    mass = np.empty((len(lags), table.n_components))
    for place in range(len(lags)):
        for component in range(table.n_components):
            density[place, component] = lag_density(table, kernel, component, lags[place])
            mass[place, component] = lag_mass(table, kernel, component, lags[place])
    return density, mass
