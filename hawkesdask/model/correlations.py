"""Cross-correlations of kernels on a grid of lags, which turn pair counts into a Gram matrix."""

from functools import lru_cache

import numpy as np
from scipy import fft

from hawkesdask.model.kernel_base import Kernel
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.moments.basis_moments import Shapes
from hawkesdask.numerics.moments.lag_table import START, STOP, TOTAL, LagTable, table_values

# Linear interpolation at this spacing is good to about 1e-4 of a pair's term.
_KNOTS_PER_WIDTH = 32
# Bounds the table of a kernel with a narrow part and a long reach.
_MOST_KNOTS = 8192
# Cells on which correlations are computed, so that their own error is below the interpolation's.
_FINE_CELLS = 2**16


@lru_cache(maxsize=32)
def correlate(kernels: tuple[Kernel, ...], unit: float, sampled: bool) -> Shapes:
    """What the loops in `numerics.basis_moments` need to know of these kernels.

    Correlations are taken as linear between knots. That is exact when the knots are the clock's
    ticks, and for steps whose edges are multiples of the knots' spacing; otherwise the error is
    about 1e-4 of a pair's term.
    """
    components = [part for kernel in kernels for part in kernel.components]
    table = tabulate(components, unit, sampled)
    rows = np.cumsum([0, *(kernel.n_components for kernel in kernels)])
    reaches = np.maximum.reduceat(table.rows[:, STOP], rows[:-1])
    flat = [_is_flat(table, row) for row in range(len(components))]
    edges = np.concatenate([_breakpoints(part, unit, sampled) for part in components])
    step = _knot_spacing(table, flat, edges)
    n_knots = (reaches / step).astype(int) + 3
    knots = np.cumsum([0, *n_knots])

    split = 1 if all(flat) and _divides(step, edges) else max(_FINE_CELLS // n_knots.max(), 1)
    if sampled and split > 1:
        split = max(part for part in range(1, min(split, int(step)) + 1) if step % part == 0)
    grid = np.arange(n_knots.max() * split + 1) * (step / split)
    masses = [np.diff(table_values(table, row, grid)[1][:, 0]) for row in range(len(components))]
    size = fft.next_fast_len(2 * len(grid), real=True)
    spectra = np.split(fft.rfft(masses, size), rows[1:-1])
    correlations = np.zeros((len(kernels), knots[-1], np.diff(rows).max() ** 2))
    for earlier, count in enumerate(n_knots):
        for later in range(len(kernels)):
            product = spectra[later].conj()[:, None] * spectra[earlier]
            values = fft.irfft(product, size)[..., : count * split : split].reshape(-1, count)
            correlations[later, knots[earlier] : knots[earlier + 1], : len(values)] = values.T
    correlations *= split / step

    cuts = [
        _cuts(table, range(*rows[k : k + 2]), flat, kernels[k], unit) for k in range(len(kernels))
    ]
    longest = max(map(len, cuts))
    padded = np.array([np.pad(lags, (0, longest - len(lags)), mode="edge") for lags in cuts])
    return Shapes(table, rows, reaches, step, knots, correlations, padded)


def width(table: LagTable, row: int) -> float:
    """The length of the box with the same mass and the same ∫ density² as a row of the table."""
    start, stop = table.rows[row, [START, STOP]]
    lags = np.linspace(start, stop, 4097)
    lags = np.unique(np.floor(lags)) if table.tick else lags
    masses = np.diff(table_values(table, row, lags)[1][:, 0])
    square = (masses**2 / np.diff(lags)).sum()
    return float(table.rows[row, TOTAL] ** 2 / square) if square > 0 else 1.0


def _is_flat(table: LagTable, row: int) -> bool:
    start, stop = table.rows[row, [START, STOP]]
    return bool(np.ptp(table_values(table, row, np.linspace(start, stop, 64)[1:])[0]) == 0)


def _breakpoints(kernel: Kernel, unit: float, sampled: bool) -> Floats:
    lags = np.array(kernel.breakpoints, dtype=float) / unit
    return np.floor(lags * (1 + 1e-9)) if sampled else lags


def _divides(step: float, edges: Floats) -> bool:
    return bool(np.allclose(edges / step, np.rint(edges / step), rtol=0, atol=1e-6))


def _knot_spacing(table: LagTable, flat: list[bool], edges: Floats) -> float:
    """The widest spacing that is fine enough and, if possible, has every breakpoint on a knot."""
    widths = np.array([width(table, row) for row in range(len(flat))])
    finest = max(table.reach / _MOST_KNOTS, table.tick)
    fine = max(widths.min() / _KNOTS_PER_WIDTH, finest)
    coarsest = max(np.where(flat, widths, widths / _KNOTS_PER_WIDTH).min(), finest)
    if edges.any():
        unit = np.diff(np.unique(np.round(np.append(edges, 0), 12))).min()
        least = int(np.ceil(unit / coarsest - 1e-6))
        for parts in range(least, min(int(unit / finest + 1e-6), least + 256) + 1):
            step = edges.max() / np.rint(edges.max() * parts / unit)
            if _divides(step, edges) and not (table.tick and step % 1):
                return float(step)
    return float(np.floor(fine)) if table.tick else float(fine)


def _cuts(table: LagTable, rows: range, flat: list[bool], kernel: Kernel, unit: float) -> Floats:
    """The kernel's breakpoints, and enough lags between them where it is curved."""
    cuts = [_breakpoints(kernel, unit, bool(table.tick))]
    for row in rows:
        start, stop = table.rows[row, [START, STOP]]
        cuts.append(start + (stop - start) * np.linspace(0, 1, 2 if flat[row] else 49) ** 2)
    lags = np.concatenate(cuts)
    return np.unique(np.floor(lags + 1e-9) if table.tick else lags)
