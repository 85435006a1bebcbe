"""The columns that the terms give a target in least squares."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.events.feed import Trains
from hawkesdask.model.correlations import correlate
from hawkesdask.model.kernels import Kernel
from hawkesdask.model.time_scales import plain_tau
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.basis_moments import Shapes
from hawkesdask.numerics.moments.decay import EPOCH
from hawkesdask.terms.statement import Terms

# Up to this many kernels share one table of correlations; beyond, a design tabulates its own.
_SHARED_KERNELS = 24


class Design(NamedTuple):
    """Slot s filters node ``nodes[s]`` by kernel ``kinds[s]`` into columns bounds[s]:bounds[s + 1].

    The last `n_backgrounds` slots are the sources' backgrounds. The signals' columns follow those
    of the slots. The baseline has none.
    """

    nodes: Ints
    kinds: Ints
    bounds: Ints
    n_backgrounds: int = 0

    @property
    def edges(self) -> "Design":
        """The slots of the sources, whose columns come first."""
        size = len(self.nodes) - self.n_backgrounds
        return Design(self.nodes[:size], self.kinds[:size], self.bounds[: size + 1])

    def rows(self, read: Ints) -> Ints:
        """Each slot's train in `LinearTerms.with_leads` of the sorted nodes `read`."""
        rows = read.searchsorted(self.nodes)
        rows[len(rows) - self.n_backgrounds :] += len(read)
        return rows


@dataclass(frozen=True, eq=False)
class LinearTerms(Terms):
    """The terms as a linear intensity in clock units, whose moments are kept for `n_folds`."""

    n_folds: int = 1

    @classmethod
    def of(cls, terms: Terms, folds: int = 1) -> "LinearTerms":
        return cls(
            **{each.name: getattr(terms, each.name) for each in fields(Terms)}, n_folds=folds
        )

    @property
    def n_stretches(self) -> int:
        """Time is cut into so many of equal exposure, and equally many make up each fold."""
        return len(self.drift) or self.n_folds

    @property
    def has_drift(self) -> bool:
        return len(self.drift) > 0

    @cached_property
    def tau(self) -> float | None:
        """τ in clock units if the model is one plain exponential and nothing else."""
        tau = plain_tau(self.kernels)
        extras = self.other_kernels or self.signals or self.has_drift or self.has_amplitudes
        return None if tau is None or extras else tau / self.clock.unit

    @cached_property
    def kinds(self) -> tuple[Kernel, ...]:
        """The distinct kernels of the sources, then any of backgrounds, and last the history's."""
        return self.kernels.kernels + self.other_kernels

    @cached_property
    def widths(self) -> Ints:
        return np.array([kernel.n_components for kernel in self.kinds])

    @cached_property
    def reach(self) -> float:
        """The history that a window needs."""
        if self.tau:
            return EPOCH * self.tau
        return max(kernel.reach for kernel in self.kinds) / self.clock.unit + self.tick

    @property
    def tick(self) -> float:
        return float(self.clock.sampled)

    def design(self, sources: Ints, target: int | None = None) -> Design:
        """The columns of one target, or without one those of the sources alone."""
        kinds = self.kernels.of(sources, -1 if target is None else target)
        if self.history is not None:
            kinds[sources == target] = len(self.kinds) - 1
        around = sources[(sources != target) & self.has_backgrounds]
        kinds = np.append(kinds, np.full(len(around), len(self.kernels.kernels)))
        return self._design(np.append(sources, around), kinds, len(around))

    def design_with_both(self, sources: Ints, target: int) -> Design:
        """A target's sources, itself among them, and then its own history as well."""
        kinds = np.append(self.kernels.of(sources, target), len(self.kinds) - 1)
        return self._design(np.append(sources, target), kinds)

    def _design(self, nodes: Ints, kinds: Ints, n_backgrounds: int = 0) -> Design:
        bounds = np.zeros(len(nodes) + 1, np.int64)
        self.widths[kinds].cumsum(out=bounds[1:])
        return Design(nodes, kinds, bounds, n_backgrounds)

    def with_leads(self, trains: Trains, pieces: Floats) -> tuple[Trains, Floats]:
        """With each train once more for its background, and room for that before each opening."""
        if not self.has_backgrounds:
            return trains, pieces
        offsets = np.append(trains.offsets, trains.offsets[1:] + trains.offsets[-1])
        times = np.append(trains.times, trains.times - self.lead)
        return Trains(offsets, times, np.tile(trains.amplitudes, 2)), pieces - [self.lead, 0, 0, 0]

    def n_columns(self, n_sources: Any) -> Any:
        """An upper bound on the columns of a target with so many sources."""
        return n_sources * self.kernels.n_components + self.n_others(n_sources)

    def shapes(self, design: Design) -> tuple[Shapes, Ints]:
        """The table for a design's loops, and each slot's kernel in it."""
        if len(self.kinds) <= _SHARED_KERNELS:
            return self._all_shapes, design.kinds
        used, kinds = np.unique(design.kinds, return_inverse=True)
        kernels = tuple(self.kinds[kind] for kind in used)
        return correlate(kernels, self.clock.unit, self.clock.sampled), kinds

    @cached_property
    def _all_shapes(self) -> Shapes:
        return correlate(self.kinds, self.clock.unit, self.clock.sampled)
