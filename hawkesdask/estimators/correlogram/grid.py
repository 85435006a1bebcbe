"""The grid of cells on which correlograms are taken, and the shapes that are looked for on it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hawkesdask.events.clock import Clock
from hawkesdask.model.kernels import Exponential, Kernel, KernelSet, Steps, Tabulated
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.moments.lag_table import table_values

#: A correlogram has the lags from −HALF to HALF cells.
HALF = 48
LAGS = np.arange(-HALF, HALF + 1)
#: The cell at which synapses act, in seconds; the others are this times a power of two.
SYNAPTIC_CELL = 0.001

_FLEXIBLE_EDGES = (*range(25), 27, 30, 33, 36, 42, 48)
_HISTORY_EDGES = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
_DELAYS, _WIDTHS = range(24), (1, 2, 4, 8)


@dataclass(frozen=True)
class Grid:
    """Cells of `step` clock units, a whole number of them on a sampled clock."""

    step: float
    unit: float
    sampled: bool

    @classmethod
    def near(cls, seconds: float, clock: Clock) -> "Grid":
        step = seconds / clock.unit
        return cls(float(max(round(step), 1)) if clock.sampled else step, clock.unit, clock.sampled)

    @classmethod
    def for_kernels(cls, kernels: KernelSet, clock: Clock) -> "Grid":
        """The grid on which these kernels have 98% of their mass within 32 cells."""
        lags = np.linspace(0, kernels.reach, 2049)
        left = np.max(
            [np.abs(1 - kernel.mass(lags)).max(axis=1) for kernel in kernels.kernels], axis=0
        )
        seconds = lags[np.flatnonzero(left > 0.02).max() + 1] / 32
        return cls.near(max(seconds, np.ceil(seconds / clock.unit) * clock.resolution), clock)

    @property
    def seconds(self) -> float:
        return self.step * self.unit

    def snap(self, times: Floats) -> Floats:
        """The cell in which each time lies."""
        return np.floor(times / self.step)

    def snap_pieces(self, pieces: Floats, closings: Floats) -> tuple[Floats, Floats]:
        """Pieces and the ends of their intervals in cells, without those that an interval cuts."""
        closings, cells = np.floor(closings / self.step), pieces.copy()
        cells[:, :3] = np.minimum(np.ceil(pieces[:, :3] / self.step), closings[:, None])
        kept = cells[:, 2] > cells[:, 1]
        return cells[kept], closings[kept]

    def profiles(self, kernel: Kernel) -> Floats:
        """(components, lags): the share of a kernel's mass that falls at each lag in cells.

        Two events u cells apart land either of the two nearest whole numbers of cells apart.
        """
        parts = int(min(self.step, 64)) if self.sampled else 16
        edges = np.arange((HALF + 1) * parts + 1) * (self.step / parts)
        edges = np.floor(edges) if self.sampled else edges
        masses = np.diff(
            table_values(tabulate(kernel, self.unit, self.sampled), 0, edges)[1], axis=0
        )
        places = (edges[1:] + edges[:-1] + self.sampled) / (2 * self.step)
        return masses.T @ np.maximum(1 - np.abs(places[:, None] - LAGS), 0)

    def flexible_kernel(self) -> Steps:
        """Steps that can follow any effect in the correlogram's range."""
        return Steps([edge * self.seconds for edge in _FLEXIBLE_EDGES])

    def history_kernel(self) -> Steps:
        """Steps of growing width, for refractoriness, bursts and adaptation."""
        return Steps([edge * self.seconds for edge in _HISTORY_EDGES])


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Decays and bumps at many delays and widths, in cells, with their `shapes` at peak one."""

    kernels: tuple[Kernel, ...]
    delays: Floats
    widths: Floats
    shapes: Floats


@cache
def dictionary(grid: Grid) -> Dictionary:
    """The shapes that an edge is taken to have when none is given."""
    kernels: list[Kernel] = []
    places, cell = [], grid.seconds
    for delay in _DELAYS:
        for width in _WIDTHS:
            if delay > 4 and delay % max(width // 2, 1):
                continue
            support = min(6 * width, HALF - delay) * cell
            kernels.append(Exponential(width * cell, delay=delay * cell, support=support))
            rise = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6]) * min(0.7 * width, (HALF - delay) / 6)
            bump = rise * np.exp(-rise / rise[2])
            kernels.append(Tabulated(((delay + rise) * cell).round(12), np.append(bump[:-1], 0)))
            places += [(delay, width)] * 2
    profiles = np.concatenate([grid.profiles(kernel) for kernel in kernels])
    delays, widths = np.array(places, dtype=float).T
    return Dictionary(tuple(kernels), delays, widths, peak_one(profiles))


def peak_one(profiles: Floats) -> Floats:
    """Profiles scaled to a largest size of one."""
    return profiles / np.maximum(np.abs(profiles).max(axis=-1, keepdims=True), 1e-300)


@cache
def all_shapes(grid: Grid) -> Floats:
    """The dictionary's shapes, then their rivals: the same in reverse, and sharp synchrony."""
    forward = dictionary(grid).shapes
    synchrony = [np.exp(-((LAGS / spread) ** 2) / 2) for spread in (0.7, 1.5, 3.0)]
    return np.concatenate([forward, forward[:, ::-1], peak_one(np.array(synchrony))])
