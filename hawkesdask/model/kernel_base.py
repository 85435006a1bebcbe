"""What every kernel offers, and the basis that joins several."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats

# The mass that an endless kernel has left beyond its reach.
TAIL_MASS = 0.9e-9
# A lag this close to a breakpoint, relatively, is on it: 3 × 0.1 is not 0.3 in floating point.
EDGE_TOLERANCE = 1e-9


class Kernel(ABC):
    """How an event's influence is spread over lag, as one or more components of unit mass.

    Lags are seconds. The density is zero at lags of zero or less, and every support and step
    is open on the left and closed on the right. Kernels are immutable and compare by value.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Steps([0, 0.1, 0.5])
    >>> kernel.n_components, kernel.reach
    (2, 0.5)
    >>> kernel.density([0.1, 0.2])
    array([[10. ,  0. ],
           [ 0. ,  2.5]])
    """

    @property
    def components(self) -> tuple["Kernel", ...]:
        """The kernels of one component each that make up this one."""
        return (self,)

    @property
    def n_components(self) -> int:
        """The number of weights that an edge has under this kernel."""
        return len(self.components)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The sorted lags at which the density starts, jumps, bends or ends."""
        return tuple(sorted({lag for part in self.components for lag in part._breakpoints()}))

    @property
    def start(self) -> float:
        """The lag up to which the density is zero."""
        return self.breakpoints[0]

    @property
    def reach(self) -> float:
        """The end of the support, or if it has none, the lag that leaves a mass under 1e-9."""
        return max(part._reach() for part in self.components)

    @property
    def turning_points(self) -> tuple[float, ...]:
        """The lags, other than breakpoints, at which a component turns from rising to falling."""
        return tuple(sorted({lag for part in self.components for lag in part._modes()}))

    def density(self, lags: ArrayLike) -> Floats:
        """The density in 1/s at each of n lags, with shape (n, components)."""
        lags = np.atleast_1d(np.asarray(lags, dtype=float))
        return np.stack([part._density_within_support(lags) for part in self.components], axis=-1)

    def mass(self, lags: ArrayLike) -> Floats:
        """The integral of the density up to each of n lags, with shape (n, components)."""
        lags = np.atleast_1d(np.asarray(lags, dtype=float))
        columns = [part._mass(np.clip(lags, *part._support())) for part in self.components]
        return np.stack(columns, axis=-1)

    def to_dict(self) -> dict[str, Any]:
        """The name of the class under ``"type"``, and its arguments."""
        arguments = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {"type": type(self).__name__, **arguments}

    def to_json(self) -> str:
        """The text under which results record this kernel."""
        return json.dumps(self.to_dict(), default=Kernel.to_dict)

    def _density_within_support(self, lags: Floats) -> Floats:
        first, last = self._support()
        inside = (lags > first * (1 + EDGE_TOLERANCE)) & (lags <= last * (1 + EDGE_TOLERANCE))
        inside &= np.isfinite(lags)
        values = np.where(np.isnan(lags), np.nan, 0.0)
        values[inside] = self._density(np.minimum(lags[inside], last))
        return values

    # A kernel of one component defines the rest. Lags are then inside the support.

    @abstractmethod
    def _support(self) -> tuple[float, float]: ...

    def _density(self, lags: Floats) -> Floats:
        raise NotImplementedError

    def _mass(self, lags: Floats) -> Floats:
        raise NotImplementedError

    def _reach(self) -> float:
        return self._support()[1]

    def _breakpoints(self) -> tuple[float, ...]:
        return tuple(lag for lag in self._support() if math.isfinite(lag))

    def _modes(self) -> tuple[float, ...]:
        return ()


@dataclass(frozen=True, init=False)
class Basis(Kernel):
    """Several kernels side by side, so that each edge has a weight on every component.

    Parameters
    ----------
    kernels : sequence of Kernel
        Their components are joined in order, and must all differ.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Basis([hd.Steps([0, 0.002, 0.004]), hd.Exponential(0.05)]).n_components
    3
    """

    kernels: tuple[Kernel, ...]

    def __init__(self, kernels: Iterable[Kernel]) -> None:
        members = tuple(kernels) if isinstance(kernels, Iterable) else ()
        if not members or not all(isinstance(member, Kernel) for member in members):
            raise InputError(
                f"Basis takes a list of one or more kernels, not {kernels!r}. "
                "For example: Basis([Exponential(0.005), Exponential(0.05)])."
            )
        object.__setattr__(self, "kernels", members)
        if len(set(self.components)) < self.n_components:
            raise InputError(
                "The basis holds the same component twice, so their weights cannot be told "
                "apart. Remove the repeat."
            )

    @property
    def components(self) -> tuple[Kernel, ...]:
        """The components of each kernel in turn."""
        return tuple(part for kernel in self.kernels for part in kernel.components)

    def _support(self) -> tuple[float, float]:
        return self.start, max(part._support()[1] for part in self.components)
