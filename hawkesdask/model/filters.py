"""Kernels on a recording's clock, ready to filter trains of events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from hawkesdask.model.kernels import Exponential, Kernel
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.histories import filtered_histories
from hawkesdask.numerics.lag_table import LagTable


@dataclass(frozen=True, eq=False)
class Filters:
    """Kernels with equally many components. Times are in clock units, as are the values."""

    table: LagTable
    exponentials: Floats

    @classmethod
    def of(cls, kernels: Sequence[Kernel], unit: float, sampled: bool) -> "Filters":
        """Prepare `kernels` for a clock of `unit` seconds."""
        exponentials = [
            (part.tau / unit, part.delay / unit)
            if isinstance(part, Exponential) and part.support is None
            else (0.0, 0.0)
            for kernel in kernels
            for part in kernel.components
        ]
        return cls(tabulate(kernels, unit, sampled), np.array(exponentials))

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
        offsets, times = trains
        if out is None:
            out = np.empty((len(kernel_of_source) * self.table.n_components, len(points)), dtype)
        filtered_histories(
            self.table, self.exponentials, kernel_of_source, offsets, times, points, pieces, out
        )
        return out
