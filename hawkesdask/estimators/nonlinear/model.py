"""What every task of a nonlinear run is told about the model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkesdask.checks import one_of, positive
from hawkesdask.errors import InputError
from hawkesdask.estimators.nonlinear.columns import Columns
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.links import Link, check_link
from hawkesdask.model.time_scales import time_scale
from hawkesdask.numerics.solvers import link_loss, links
from hawkesdask.numerics.solvers.link_loss import Loss
from hawkesdask.terms.signals import Stated
from hawkesdask.terms.statement import Terms

WEIGHTINGS = {
    "none": link_loss.UNWEIGHTED,
    "likelihood": link_loss.LIKELIHOOD,
    "least_squares": link_loss.LEAST_SQUARES,
}
# The least variance that a linear intensity is given, as a share of the node's mean rate.
_RATE_FLOOR = 0.05
# Matrices of the design's width squared that one target holds at once: most are one for each fold.
_SQUARE_MATRICES = 32
# A budget far below the default is a wish to hold few events, not a reason to refuse.
_NEVER_REFUSED = 2**26


@dataclass(frozen=True)
class LossOptions:
    """The checked options that define the loss."""

    link: Link | None
    weighting: str
    penalize_baseline: bool
    grid_step: float | None

    @classmethod
    def check(
        cls, link: Any, weighting: Any, penalize_baseline: Any, grid_step: Any
    ) -> "LossOptions":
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
class NonlinearModel:
    """The loss, the terms as columns, and the bytes that a task may use."""

    options: LossOptions
    columns: Columns
    time_scale: float
    memory: int

    @classmethod
    def of(cls, job: Job, terms: Terms, options: LossOptions) -> "NonlinearModel":
        clock = job.feed.clock
        columns = Columns.of(job.feed, terms, centred=not options.penalize_baseline)
        # Backgrounds and their history are not reported, so they need not set the grid.
        followed = terms.kernels.kernels + (() if terms.has_backgrounds else terms.other_kernels)
        scale = min(time_scale(followed), columns.signal_scale)
        if (options.grid_step or 0) > max(4 * scale, 2 * clock.resolution):
            job.warn(
                f"grid_step is {options.grid_step:g} s, but the predictor changes within "
                f"{scale:.3g} s, so the grid misses much of it. Use a finer step, or leave it out."
            )
        return cls(options, columns, scale, job.memory)

    @property
    def terms(self) -> Terms:
        return self.columns.terms

    @property
    def stated(self) -> Stated:
        """What a result records of the model."""
        stated, lags = self.terms.stated, self.terms.lags
        return stated._replace(coords={**stated.coords, **({"lag": lags} if len(lags) else {})})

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

    def check_width(self, n_sources: int) -> None:
        """Refuse more candidates than one target's Hessians can hold."""
        width = replace(self.columns, n_sources=n_sources).width
        if (needed := 2 * _SQUARE_MATRICES * 8 * width**2) > max(self.memory, _NEVER_REFUSED):
            raise InputError(
                f"A target has {n_sources:,} candidate sources, which needs {needed / 2**20:,.1f} "
                f"MiB a task, above the budget of {self.memory / 2**20:,.1f} MiB. Give fewer with "
                "candidates=, or raise memory=."
            )
