"""The shapes that a kernel can take."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hawkesdask.errors import InputError
from hawkesdask.model.kernel_base import TAIL_MASS, Kernel
from hawkesdask.model.parameters import finite_numbers, rising_lags, set_number
from hawkesdask.numerics.arrays import Floats


@dataclass(frozen=True)
class Exponential(Kernel):
    """A jump at `delay` and then a decay: exp(−(lag − delay)/τ)/τ.

    Parameters
    ----------
    tau : float
        The time constant in seconds.
    delay : float, default 0
        The lag up to which an event has no effect.
    support : float, optional
        The kernel ends this long after the delay, and is scaled back to unit mass.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Exponential(0.01, delay=0.002).density([0.001, 0.012]).round(1)
    array([[ 0. ],
           [36.8]])
    """

    tau: float
    _: KW_ONLY
    delay: float = 0.0
    support: float | None = None

    def __post_init__(self) -> None:
        set_number(self, "tau")
        set_number(self, "delay", zero_allowed=True)
        if self.support is not None:
            set_number(self, "support")

    @property
    def _kept_mass(self) -> float:
        return 1.0 if self.support is None else -math.expm1(-self.support / self.tau)

    def _support(self) -> tuple[float, float]:
        return self.delay, self.delay + (self.support or math.inf)

    def _reach(self) -> float:
        return self.delay + (self.support or -self.tau * math.log(TAIL_MASS))

    def _density(self, lags: Floats) -> Floats:
        return np.exp((self.delay - lags) / self.tau) / (self.tau * self._kept_mass)

    def _mass(self, lags: Floats) -> Floats:
        return -np.expm1((self.delay - lags) / self.tau) / self._kept_mass


@dataclass(frozen=True)
class Gamma(Kernel):
    """A rise and a decay: the gamma density, in proportion to lag^(shape − 1)·exp(−lag/scale).

    Parameters
    ----------
    shape : float
        1 is the exponential, and 2 the alpha function of a synapse.
    scale : float
        In seconds. The mean lag is shape × scale.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Gamma(2, 0.005).mass([0.01]).round(3)
    array([[0.594]])
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        set_number(self, "shape")
        set_number(self, "scale")

    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _reach(self) -> float:
        return float(special.gammainccinv(self.shape, TAIL_MASS)) * self.scale

    def _modes(self) -> tuple[float, ...]:
        return ((self.shape - 1) * self.scale,) if self.shape > 1 else ()

    def _density(self, lags: Floats) -> Floats:
        x = lags / self.scale
        return np.exp((self.shape - 1) * np.log(x) - x - math.lgamma(self.shape)) / self.scale

    def _mass(self, lags: Floats) -> Floats:
        return special.gammainc(self.shape, lags / self.scale)


@dataclass(frozen=True)
class Gaussian(Kernel):
    """A bump around a typical lag, cut off at lag zero and scaled back to unit mass.

    Parameters
    ----------
    mean, sd : float
        The centre and the width before the cut, in seconds.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Gaussian(0.005, 0.001).mass([0.005]).round(3)
    array([[0.5]])
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        set_number(self, "mean", zero_allowed=True)
        set_number(self, "sd")

    @property
    def _kept_mass(self) -> float:
        return float(special.ndtr(self.mean / self.sd))

    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _reach(self) -> float:
        return self.mean - self.sd * float(special.ndtri(TAIL_MASS * self._kept_mass))

    def _modes(self) -> tuple[float, ...]:
        return (self.mean,) if self.mean > 0 else ()

    def _density(self, lags: Floats) -> Floats:
        height = 1 / (self.sd * math.sqrt(2 * math.pi) * self._kept_mass)
        return height * np.exp(-0.5 * ((lags - self.mean) / self.sd) ** 2)

    def _mass(self, lags: Floats) -> Floats:
        return 1 - special.ndtr((self.mean - lags) / self.sd) / self._kept_mass


@dataclass(frozen=True)
class Triangle(Kernel):
    """A jump at lag zero and a straight fall: 2·(1 − lag/width)/width.

    Parameters
    ----------
    width : float
        The lag in seconds at which the effect ends.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Triangle(1.0).density([0.25])
    array([[1.5]])
    """

    width: float

    def __post_init__(self) -> None:
        set_number(self, "width")

    def _support(self) -> tuple[float, float]:
        return 0.0, self.width

    def _density(self, lags: Floats) -> Floats:
        return 2 * (1 - lags / self.width) / self.width

    def _mass(self, lags: Floats) -> Floats:
        return lags / self.width * (2 - lags / self.width)


@dataclass(frozen=True, init=False)
class Steps(Kernel):
    """A histogram: one flat component for each range of lags (edges[k], edges[k + 1]].

    Parameters
    ----------
    edges : sequence of float
        Rising lags in seconds. A first edge above zero leaves a dead time.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Steps([0.001, 0.003, 0.007]).mass([0.004])
    array([[1.  , 0.25]])
    """

    edges: tuple[float, ...]

    def __init__(self, edges: ArrayLike) -> None:
        object.__setattr__(self, "edges", rising_lags("The edges of Steps", edges))

    @cached_property
    def components(self) -> tuple[Kernel, ...]:
        """One kernel for each step."""
        return tuple(Steps(pair) for pair in pairwise(self.edges))

    def _support(self) -> tuple[float, float]:
        return self.edges[0], self.edges[-1]

    def _density(self, lags: Floats) -> Floats:
        return np.full_like(lags, 1 / (self.edges[1] - self.edges[0]))

    def _mass(self, lags: Floats) -> Floats:
        return (lags - self.edges[0]) / (self.edges[1] - self.edges[0])


@dataclass(frozen=True, init=False)
class Tabulated(Kernel):
    """Any shape: straight lines between given points, zero outside them, scaled to unit mass.

    Parameters
    ----------
    lags : sequence of float
        Rising lags in seconds.
    values : sequence of float
        The height at each lag, in any unit. Some may be negative if the area is positive.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Tabulated([0, 1, 4], [0, 7, 0]).density([1, 2.5])
    array([[0.5 ],
           [0.25]])
    """

    lags: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, lags: ArrayLike, values: ArrayLike) -> None:
        object.__setattr__(self, "lags", rising_lags("The lags of Tabulated", lags))
        object.__setattr__(self, "values", finite_numbers("The values of Tabulated", values))
        if len(self.lags) != len(self.values):
            raise InputError(
                f"Tabulated has {len(self.lags)} lags and {len(self.values)} values. "
                "Give one value for each lag."
            )
        if not self._areas[-1] > 1e-9 * np.trapezoid(np.abs(self.values), self.lags):
            raise InputError(
                "The area under Tabulated's values is not positive, so it cannot be scaled to "
                "unit mass. For inhibition, give a positive shape and a negative weight."
            )

    @property
    def _areas(self) -> Floats:
        heights = np.array(self.values)
        return np.r_[0.0, np.cumsum(np.diff(self.lags) * (heights[:-1] + heights[1:]) / 2)]

    def _support(self) -> tuple[float, float]:
        return self.lags[0], self.lags[-1]

    def _breakpoints(self) -> tuple[float, ...]:
        return self.lags

    def _density(self, lags: Floats) -> Floats:
        return np.interp(lags, self.lags, self.values) / self._areas[-1]

    def _mass(self, lags: Floats) -> Floats:
        knots = np.array(self.lags)
        areas = self._areas
        left = np.searchsorted(knots, lags, side="right") - 1
        mean_height = (np.array(self.values)[left] + np.interp(lags, knots, self.values)) / 2
        return (areas[left] + (lags - knots[left]) * mean_height) / areas[-1]
