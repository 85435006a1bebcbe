"""Kernels on a recording's clock, ready to filter trains of events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from hawkesdask.model.kernels import Exponential, Kernel
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.arrays import NO_AMPLITUDES, Floats, Ints
from hawkesdask.numerics.moments.histories import filtered_histories
from hawkesdask.numerics.moments.lag_table import LagTable


@dataclass(frozen=True, eq=False)
class Filters:
    """Kernels with equally many components. Times are in clock units, as are the values."""

    table: LagTable
    recursions: Floats

    @property
    def exponentials(self) -> Floats:
        """τ and the delay of each row of the table that is an endless exponential, else zeros."""
        return self.recursions[:, :2] * (1 - self.recursions[:, 3:])

    @classmethod
    def of(cls, kernels: Sequence[Kernel], unit: float, sampled: bool) -> "Filters":
        """Prepare `kernels` for a clock of `unit` seconds."""
        recursions = [_recursion(part, unit) for kernel in kernels for part in kernel.components]
        return cls(tabulate(kernels, unit, sampled), np.array(recursions))

    def apply(
        self,
        kernel_of_source: Ints,
        trains: tuple[Ints, Floats],
        points: Floats,
        pieces: Floats,
        *,
        dtype: DTypeLike = np.float64,
        out: Floats | None = None,
    ) -> Floats:
        """Each source's filtered past at the sorted `points`, as (sources × components, points).

        `trains` and `pieces` are those of a feed and of its windows. `out` must be contiguous.
        """
        events = *trains, getattr(trains, "amplitudes", NO_AMPLITUDES)
        if out is None:
            out = np.empty((len(kernel_of_source) * self.table.n_components, len(points)), dtype)
        filtered_histories(
            self.table, self.recursions, kernel_of_source, *events, points, pieces, out
        )
        return out


def _recursion(part: Kernel, unit: float) -> tuple[float, float, float, float]:
    if not isinstance(part, Exponential):
        return 0.0, 0.0, 0.0, 0.0
    mass = 1.0 if part.support is None else -np.expm1(-part.support / part.tau)
    return part.tau / unit, part.delay / unit, unit / part.tau / mass, part.support is not None
