"""What every task of a nonlinear run is told about the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.methods.checks import one_of, positive
from hawkesdask.methods.job import Job
from hawkesdask.methods.nonlinear.grid import time_scale
from hawkesdask.model.filters import Filters
from hawkesdask.model.kernels import KernelSet
from hawkesdask.model.links import Link, check_link
from hawkesdask.numerics import link_loss, links
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.lag_table import TOTAL
from hawkesdask.numerics.link_loss import Loss

WEIGHTINGS = {
    "none": link_loss.UNWEIGHTED,
    "likelihood": link_loss.LIKELIHOOD,
    "least_squares": link_loss.LEAST_SQUARES,
}
# The least variance that a linear intensity is given, as a share of the node's mean rate.
_RATE_FLOOR = 0.05
# Matrices of the design's width squared that one target holds at once: most are one for each fold.
_SQUARE_MATRICES = 32


@dataclass(frozen=True)
class Options:
    """The checked options that define the loss."""

    link: Link | None
    weighting: str
    penalize_baseline: bool
    grid_step: float | None

    @classmethod
    def check(cls, link: Any, weighting: Any, penalize_baseline: Any, grid_step: Any) -> "Options":
        return cls(
            check_link(link),
            one_of("weighting", weighting, WEIGHTINGS),
            one_of("penalize_baseline", penalize_baseline, (False, True)),
            None if grid_step is None else positive("grid_step", grid_step),
        )

    def record(self) -> dict[str, Any]:
        """The options as a result's attributes hold them."""
        return vars(self) | {"link": None if self.link is None else self.link.to_json()}


@dataclass(frozen=True, eq=False)
class Model:
    """The options, the kernels on the recording's clock, and the bytes that a task may use."""

    options: Options
    filters: Filters
    kernel_of_node: Ints
    time_scale: float
    memory: int

    @classmethod
    def of(cls, job: Job, kernels: KernelSet, options: Options) -> "Model":
        clock = job.feed.clock
        filters = Filters.of(kernels.kernels, clock.unit, clock.sampled)
        if (filters.table.rows[:, TOTAL] == 0).any():
            raise InputError(
                f"A component of the kernel holds no whole tick of the {clock.unit:g} s clock, so "
                "its weight cannot be estimated. Make it at least one tick wide."
            )
        scale = time_scale(kernels.kernels)
        if options.grid_step is not None and options.grid_step > max(
            4 * scale, 2 * clock.resolution
        ):
            job.warn(
                f"grid_step is {options.grid_step:g} s, but the kernel changes within {scale:.3g} s, "
                "so the grid misses much of it. Use a finer step, or leave grid_step out."
            )
        return cls(options, filters, kernels.index, scale, job.memory)

    @property
    def n_components(self) -> int:
        return self.filters.table.n_components

    @property
    def n_free(self) -> int:
        """The columns that come before the sources': the constant."""
        return 1

    @property
    def penalty_factor(self) -> float:
        """Linear least squares is ∫λ² dt − 2∫λ dN everywhere, which is twice this loss."""
        is_squares = self.options.link is None and self.options.weighting != "likelihood"
        return 0.5 if is_squares else 1.0

    def loss(self, rate: float, weighting: str) -> Loss:
        """The loss of a target of this mean rate."""
        code = WEIGHTINGS[weighting]
        if self.options.link is None:
            return Loss(links.LINEAR, _RATE_FLOOR * rate, np.inf, code)
        return Loss(*self.options.link.scaled(rate).parameters, code)

    def constant_for(self, rate: float) -> float:
        """The predictor that gives this mean rate; not finite if the link cannot reach it."""
        if self.options.link is None:
            return rate
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self.options.link.scaled(rate).inverse(rate))

    def unpack(self, coefficients: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        """A target's coefficients as a result's variables: by source, and for the node."""
        groups = coefficients[self.n_free :].reshape(-1, self.n_components)
        edges = {"weight": groups.sum(axis=1)}
        if self.n_components > 1:
            edges["coefficient"] = groups
        return edges, {"baseline": coefficients[0]}

    def check_width(self, n_sources: int) -> None:
        """Refuse more candidates than one target's Hessians can hold."""
        width = self.n_free + n_sources * self.n_components
        if (needed := 2 * _SQUARE_MATRICES * 8 * width**2) > self.memory:
            raise InputError(
                f"A target has {n_sources:,} candidate sources, which needs {needed / 2**20:,.1f} "
                f"MiB a task, above the budget of {self.memory / 2**20:,.1f} MiB. Give fewer with "
                "candidates=, or raise memory=."
            )
