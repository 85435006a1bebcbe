"""How an edge's effect is spread over lag, and the events that lie at such lags."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hawkesdask.events.clock import Clock
from hawkesdask.model.kernels import Kernel, KernelSet
from hawkesdask.model.time_scales import length
from hawkesdask.numerics.arrays import Floats, Ints, expand_runs

# A kernel is cut into so many steps, up to where this share of its mass is left.
_STEPS = 512
_MASS_LEFT = 0.002


@dataclass(frozen=True, eq=False)
class LagProfile:
    """A distribution with `masses` between the `edges`, in clock units.

    On a `sampled` clock a lag is rounded up to a whole tick, so that no effect is a tie.
    """

    edges: Floats
    masses: Floats
    sampled: bool

    @classmethod
    def of_kernel(cls, kernel: Kernel, clock: Clock) -> "LagProfile":
        """The kernel's components in equal parts."""
        edges = np.linspace(0, length(KernelSet.resolve(kernel, [0]), _MASS_LEFT), _STEPS + 1)
        masses = np.abs(np.diff(kernel.mass(edges), axis=0)).sum(axis=1)
        return cls(edges / clock.unit, masses, clock.sampled)

    @classmethod
    def of_bins(cls, heights: Floats, step: float, clock: Clock) -> "LagProfile":
        """From the bins 0, 1, ... of a correlogram, which are centred on multiples of `step`."""
        heights = np.trim_zeros(heights, "b")
        edges = (np.arange(len(heights) + 1) - 0.5) * step - 0.5 * clock.sampled
        return cls(np.maximum(edges, 0), heights, clock.sampled)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.append(0, np.cumsum(self.masses)) / self.masses.sum()

    @property
    def reach(self) -> float:
        return float(np.ceil(self.edges[-1]) if self.sampled else self.edges[-1])

    @property
    def mean(self) -> float:
        middles = (self.edges[1:] + self.edges[:-1] + self.sampled) / 2
        return float(np.average(middles, weights=self.masses))

    @cached_property
    def _heights(self) -> Floats:
        lags = np.linspace(0, self.reach, _STEPS + 1)[1:]
        return self.density(np.ceil(lags) if self.sampled else lags)

    @property
    def peak(self) -> float:
        """The greatest density."""
        return float(self._heights.max())

    @property
    def width(self) -> float:
        """1 / ∫κ², the length of a box that is as hard to detect."""
        return float(self._heights.sum() / (self._heights @ self._heights))

    def density(self, lags: Floats) -> Floats:
        """The mass in a unit of time just before each lag."""
        step = 1.0 if self.sampled else self.reach / _STEPS
        upper = np.interp(lags, self.edges, self._cumulative)
        return (upper - np.interp(lags - step, self.edges, self._cumulative)) / step

    def quantiles(self, shares: tuple[float, ...]) -> Floats:
        """The lags by which these shares of the mass have passed. No share may be 0."""
        return np.interp(shares, self._cumulative, self.edges)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        lags = np.interp(rng.random(size), self._cumulative, self.edges)
        return np.maximum(np.ceil(lags), 1) if self.sampled else lags


def followers(source: Floats, target: Floats, reach: float) -> tuple[Ints, Floats]:
    """For each target event that is up to `reach` after a source event: its index, and the lag."""
    firsts = np.searchsorted(target, source, side="right")
    numbers = np.searchsorted(target, source + reach, side="right") - firsts
    leaders, places = expand_runs(firsts, numbers)
    return places, target[places] - source[leaders]
