"""`fit` with a link or a weighting."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesdask.checks import fraction
from hawkesdask.errors import InputError
from hawkesdask.estimators.nonlinear.blocks import (
    Arrays,
    collect,
    edge_variables,
    nonlinear_blocks,
    targets_of,
)
from hawkesdask.estimators.nonlinear.model import LossOptions, NonlinearModel
from hawkesdask.estimators.nonlinear.sparsity import penalties_for_sparsity
from hawkesdask.estimators.nonlinear.target_fit import fit_target
from hawkesdask.estimators.shared_input import choose_terms
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.collector import Collector
from hawkesdask.jobs.options import candidate_attrs, check_penalty, resolve_kernels
from hawkesdask.jobs.planning.blocks import TargetBlock
from hawkesdask.jobs.planning.candidates import candidates_key
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.model.kernels import KernelChoice, KernelSet
from hawkesdask.model.links import Link
from hawkesdask.results.variables.core import Status
from hawkesdask.terms.statement import AskedTerms

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


def fit_nonlinear(
    events: "Events",
    kernel: KernelChoice,
    *,
    link: Link | None = None,
    weighting: str = "none",
    penalty: float | str = "cv",
    sparsity: float | None = None,
    penalize_baseline: bool = False,
    grid_step: float | None = None,
    candidates: Any = None,
    family: PairFamily,
    asked: AskedTerms,
    **where: Any,
) -> xr.Dataset:
    """The penalised fit of Lyu, Wang and Lin. The options are those of `hawkesdask.fit`."""
    options = LossOptions.check(link, weighting, penalize_baseline, grid_step)
    kernels = resolve_kernels(events, kernel)
    penalty, sparsity = check_penalty_or_sparsity(penalty, sparsity, ("cv",))
    record = model_record(options, kernels, candidates, asked)
    record |= {"penalty": penalty, "sparsity": sparsity, "within": family.column}
    with Job("fit", events, record, **where) as job:
        if job.finished:
            return job.result()
        terms, chosen, _ = choose_terms(job, asked, kernels, candidates, family)
        model = NonlinearModel.of(job, terms, options)
        blocks = nonlinear_blocks(job, model, chosen)
        if sparsity is not None:
            penalty = float(penalties_for_sparsity(job, model, chosen, sparsity)[0])
        fitted = job.map("fit", fit_block, (model, None if penalty == "cv" else penalty), blocks)
        return finish(job, model, fitted, penalty=penalty, **candidate_attrs(chosen))


def model_record(
    options: LossOptions, kernels: KernelSet, candidates: Any, asked: AskedTerms
) -> dict[str, Any]:
    """Check the options that state the model, and give what identifies them."""
    return options.record() | {
        "kernel": kernels.to_json(),
        "candidates": candidates_key(candidates),
        **asked.options,
    }


def finish(job: Job, model: NonlinearModel, blocks: Sequence[Block], **attrs: Any) -> xr.Dataset:
    """The result of fitted blocks."""
    _warn_of_bounds(job, model.options, blocks)
    coords, extra, stated = model.stated
    return job.finish(blocks, attrs={**stated, **attrs}, coords=coords, extra=extra)


def check_penalty_or_sparsity(
    penalty: Any, sparsity: Any, words: tuple[str, ...]
) -> tuple[float | str, float | None]:
    """Accept a number or one of `words`, the first of which is the default, or else a sparsity."""
    penalty = check_penalty(penalty, words)
    if sparsity is not None and penalty != words[0]:
        raise InputError("sparsity chooses the penalty, so give only one of them.")
    return penalty, None if sparsity is None else fraction("sparsity", sparsity)


def fit_block(
    feed: Feed, shared: tuple[NonlinearModel, float | None], block: TargetBlock
) -> Arrays:
    """Fit a block's targets at a penalty, or with None, each at its cross-validated one."""
    model, penalty = shared
    collector = Collector(feed, block.targets)
    for target in targets_of(feed, model, block):
        fit = fit_target(target, penalty)
        edges = edge_variables(target, fit.coefficients)
        node = target.columns.node_variables(fit.coefficients, fit.errors) | {
            "penalty": float(fit.penalty),
            "grid_step": fit.grid_step,
            "violation": fit.violation,
            "penalty_limited": fit.limited,
            "status": int(fit.status),
        }
        collect(collector, target, edges | {"lasso_weight": edges["weight"]}, node)
    return collector.arrays()


def _warn_of_bounds(job: Job, options: LossOptions, blocks: Sequence[Block]) -> None:
    """Name the cure where the events ask for an intensity that the link cannot give."""
    unbounded = limited = 0
    for block in blocks:
        unbounded += int(np.sum(block["status"] == Status.UNBOUNDED))
        limited += int(np.sum(block.get("penalty_limited", False)))
    cure = "Widen the link's bounds, or use hd.Softplus() or hd.Exp()."
    if options.link is None or not options.link.bounded:
        cure = "Try weighting='likelihood', or another link."
    if unbounded:
        job.warn(
            f"{unbounded:,} of the nodes have no finite fit, because their rate lies beyond the "
            f"link's bounds, on average or after some source's events. {cure}"
        )
    if limited:
        job.warn(
            f"For {limited:,} of the nodes (see penalty_limited), cross-validation stopped where a "
            f"smaller penalty has no fit, so their weights depend on where it stopped. {cure}"
        )
