"""How often each edge is selected when the time is resampled."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesdask.checks import positive, whole_number
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.errors import InputError
from hawkesdask.estimators.nonlinear.blocks import (
    nonlinear_blocks,
)
from hawkesdask.estimators.nonlinear.bootstrap import BootstrapPlan, bootstrap_block
from hawkesdask.estimators.nonlinear.fit import check_penalty_or_sparsity, finish, model_record
from hawkesdask.estimators.nonlinear.model import LossOptions, NonlinearModel
from hawkesdask.estimators.nonlinear.resampling import Bootstrap
from hawkesdask.estimators.nonlinear.sparsity import penalties_for_sparsity
from hawkesdask.estimators.shared_input import choose_terms
from hawkesdask.jobs.options import candidate_attrs, resolve_kernels
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import Kernel, KernelChoice
from hawkesdask.model.links import Link
from hawkesdask.terms.statement import AskedTerms

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def stability(
    events: "Events",
    kernel: KernelChoice,
    *,
    link: Link | None = None,
    weighting: str = "none",
    penalty: float | str = "noise",
    sparsity: float | None = None,
    replicates: int = 50,
    threshold: float = 0.5,
    segments: int = 2000,
    seed: int = 0,
    penalize_baseline: bool = False,
    grid_step: float | None = None,
    candidates: Any = None,
    within: str | bool | None = None,
    history: bool | Kernel = False,
    covariates: Any = None,
    stimuli: Any = None,
    drift: float | None = None,
    shared: int | str | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Each edge's frequency and sign over bootstrap fits, after Lyu, Wang and Lin.

    The observed time is cut into equal segments. Each replicate draws as many with replacement,
    each with its true history, and repeats the penalised fit. A frequency is not a probability
    that the edge exists: for error rates, use `score_test`.

    Parameters
    ----------
    events : Events
    kernel : Kernel, or a dict of them by source
    link, weighting, penalize_baseline, grid_step, candidates, within
        As for `fit`.
    history, covariates, stimuli, drift, shared
        As for `fit`.
    penalty : "noise", "cv" or float, default "noise"
        "noise" gives each pair the penalty that chance would exceed in one network in twenty.
        "cv" is chosen once for each node on the data themselves, and lets in many false edges.
    sparsity : float, optional
        In each replicate, use the penalty that connects this share of the pairs of different
        nodes. The paper takes 0.05.
    replicates : int, default 50
    threshold : float, default 0.5
        An edge is `stable` if it has one sign in at least this share of the fits.
    segments : int, default 2000
    seed : int, default 0
    out, client, overwrite, memory
        As for every method.

    Returns
    -------
    xarray.Dataset
        By edge: `frequency`, `excitatory_frequency`, `inhibitory_frequency`, `sign`, `stable` and
        the mean `weight`. By node: the mean `baseline` and `penalty`, `n_fits` and `status`.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> model = {"kernel": hd.Exponential(0.1), "link": hd.Exp()}
    >>> truth = hd.network([(0, 1, -0.2)], n_nodes=3, baseline=1.5, **model)
    >>> events = hd.simulate(truth, 200, seed=0)
    >>> found = hd.stability(events, replicates=10, **model).hawkes.edges()
    >>> found[["source", "target", "frequency", "sign"]].values.tolist()
    [[0.0, 1.0, 1.0, -1.0]]
    """
    options = LossOptions.check(link, weighting, penalize_baseline, grid_step)
    kernels = resolve_kernels(events, kernel)
    penalty, sparsity = check_penalty_or_sparsity(penalty, sparsity, ("noise", "cv"))
    if positive("threshold", threshold) > 1:
        raise InputError(f"threshold is a share of the fits, at most 1, not {threshold!r}.")
    bootstrap = Bootstrap(
        whole_number("replicates", replicates),
        whole_number("segments", segments, minimum=2),
        whole_number("seed", seed, minimum=0),
    )
    family = PairFamily.of(events, within)
    asked = AskedTerms.check(events, history, covariates, stimuli, drift, shared)
    record = model_record(options, kernels, candidates, asked) | bootstrap._asdict()
    record |= {
        "penalty": None if sparsity else penalty,
        "sparsity": sparsity,
        "within": family.column,
        "threshold": float(threshold),
    }
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("stability", events, record, **where) as job:
        if job.finished:
            return job.result()
        terms, chosen, _ = choose_terms(job, asked, kernels, candidates, family)
        model = NonlinearModel.of(job, terms, options)
        blocks = nonlinear_blocks(job, model, chosen)
        penalties = penalty if isinstance(penalty, str) else np.full(replicates, penalty)
        if sparsity is not None:
            penalties = penalties_for_sparsity(job, model, chosen, sparsity, bootstrap)
        plan = BootstrapPlan(model, bootstrap, penalties, threshold)
        counted = job.map("bootstrap", bootstrap_block, plan, blocks)
        return finish(job, model, counted, **candidate_attrs(chosen))
