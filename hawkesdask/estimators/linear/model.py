"""What the linear model consists of, and the columns that this gives a target."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.feed import Feed
from hawkesdask.model.correlations import correlate
from hawkesdask.model.kernels import Kernel, KernelSet
from hawkesdask.model.time_scales import plain_tau, stated_lags
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.basis_moments import Shapes
from hawkesdask.numerics.moments.decay import EPOCH
from hawkesdask.targets.covariates import Covariates

#: Of cross-validation: four fits, each scored on the next fifth of the time.
FOLDS = 5
# Every stretch is a piece of each target's loops, and a value of its result.
_MOST_STRETCHES = 5_000
# Up to this many kernels share one table of correlations; beyond, a design tabulates its own.
_SHARED_KERNELS = 24


class Design(NamedTuple):
    """Slot s filters node ``nodes[s]`` by kernel ``kinds[s]`` into columns bounds[s]:bounds[s + 1].

    The covariates' columns follow those of the slots. The baseline has none.
    """

    nodes: Ints
    kinds: Ints
    bounds: Ints


@dataclass(frozen=True, eq=False)
class Model:
    """λ_i = baseline + Σ_j weight_ij·x_j + own history + covariates, in clock units.

    With `history`, a node acts on itself through that kernel and not through the sources'. Time is
    cut into `n_stretches` of equal exposure. With `drift` each has its own baseline; either way,
    equally many make up each of the `n_folds`.
    """

    kernels: KernelSet
    history: Kernel | None
    covariates: Covariates
    drift: bool
    n_folds: int
    n_stretches: int
    unit: float
    sampled: bool

    @classmethod
    def of(
        cls,
        feed: Feed,
        kernels: KernelSet,
        *,
        history: Kernel | None = None,
        covariates: Any = None,
        drift: float | None = None,
        folds: int = 1,
    ) -> "Model":
        clock = feed.clock
        stretches = folds
        if drift is not None:
            stretches = FOLDS * max(round(feed.exposure * clock.unit / drift / FOLDS), 1)
            if stretches > _MOST_STRETCHES:
                raise InputError(
                    f"drift={drift} s gives {stretches:,} baselines a node, and the limit is "
                    f"{_MOST_STRETCHES:,}. Choose a longer drift; null='auto' covers the rest."
                )
        steps = Covariates.resolve(covariates, clock)
        return cls(
            kernels, history, steps, drift is not None, folds, stretches, clock.unit, clock.sampled
        )

    @cached_property
    def tau(self) -> float | None:
        """τ in clock units if the model is one plain exponential and nothing else."""
        tau = plain_tau(self.kernels)
        extras = self.history is not None or self.covariates.names or self.drift
        return None if tau is None or extras else tau / self.unit

    @cached_property
    def kinds(self) -> tuple[Kernel, ...]:
        """The distinct kernels of the sources, and last that of the own history, if any."""
        return self.kernels.kernels + (() if self.history is None else (self.history,))

    @cached_property
    def widths(self) -> Ints:
        return np.array([kernel.n_components for kernel in self.kinds])

    @cached_property
    def reach(self) -> float:
        """The history that a window needs."""
        return (
            EPOCH * self.tau
            if self.tau
            else max(k.reach for k in self.kinds) / self.unit + self.tick
        )

    @property
    def tick(self) -> float:
        return float(self.sampled)

    def design(self, sources: Ints, target: int) -> Design:
        """The columns of one target."""
        kinds = self.kernels.index[sources]
        if self.history is not None:
            kinds[sources == target] = len(self.kinds) - 1
        return self._design(sources, kinds)

    def common_design(self, nodes: Ints) -> Design:
        """The columns of all targets at once: every node as a source, then every own history."""
        kinds = self.kernels.index[nodes]
        if self.history is None:
            return self._design(nodes, kinds)
        return self._design(np.tile(nodes, 2), np.append(kinds, [len(self.kinds) - 1] * len(nodes)))

    def design_with_both(self, sources: Ints, target: int) -> Design:
        """A target's sources, itself among them, and then its own history as well."""
        kinds = np.append(self.kernels.index[sources], len(self.kinds) - 1)
        return self._design(np.append(sources, target), kinds)

    def _design(self, nodes: Ints, kinds: Ints) -> Design:
        bounds = np.zeros(len(nodes) + 1, np.int64)
        self.widths[kinds].cumsum(out=bounds[1:])
        return Design(nodes, kinds, bounds)

    def n_columns(self, n_sources: Any) -> Any:
        """An upper bound on the columns of a target with so many sources."""
        own = 0 if self.history is None else self.history.n_components
        return n_sources * self.kernels.n_components + own + len(self.covariates.names)

    def shapes(self, design: Design) -> tuple[Shapes, Ints]:
        """The table for a design's loops, and each slot's kernel in it."""
        if len(self.kinds) <= _SHARED_KERNELS:
            return self._all_shapes, design.kinds
        used, kinds = np.unique(design.kinds, return_inverse=True)
        return correlate(tuple(self.kinds[kind] for kind in used), self.unit, self.sampled), kinds

    @cached_property
    def _all_shapes(self) -> Shapes:
        return correlate(self.kinds, self.unit, self.sampled)

    @cached_property
    def heights(self) -> list[Floats]:
        """On a sampled clock, each kind's (ticks, components) density from the first tick on."""
        ticks = [np.arange(1, int(kernel.reach / self.unit + 1e-6) + 1) for kernel in self.kinds]
        pairs = zip(self.kinds, ticks, strict=True)
        return [kernel.density(lags * self.unit) * self.unit for kernel, lags in pairs]

    @cached_property
    def lags(self) -> Floats:
        """The lags, in seconds, at which a result states the shapes made from a basis."""
        return stated_lags(self.kernels)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was cached, so that a checkpoint's key is the same on every run."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
