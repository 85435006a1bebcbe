"""How often each edge is selected when the time is resampled."""

import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from hawkesdask.checks import positive, whole_number
from hawkesdask.errors import InputError
from hawkesdask.estimators.nonlinear.blocks import (
    Arrays,
    edge_variables,
    join,
    plan_blocks,
    target_arrays,
    targets_of,
)
from hawkesdask.estimators.nonlinear.cross_validation import cross_validate
from hawkesdask.estimators.nonlinear.design import Target
from hawkesdask.estimators.nonlinear.fit import check_penalty_or_sparsity, finish, model_record
from hawkesdask.estimators.nonlinear.model import LossOptions, NonlinearModel
from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.estimators.nonlinear.resampling import Bootstrap
from hawkesdask.estimators.nonlinear.sparsity import penalties_for_sparsity
from hawkesdask.estimators.nonlinear.target_fit import STATUS_OF_OUTCOME, obstacle
from hawkesdask.estimators.screening.candidates import resolve_candidates
from hawkesdask.events.feed import Feed
from hawkesdask.model.kernels import Kernel, KernelChoice
from hawkesdask.model.links import Link
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.proximal_newton import Ending
from hawkesdask.results.variables.core import Status
from hawkesdask.targets.blocks import TargetBlock
from hawkesdask.targets.job import Job
from hawkesdask.targets.options import resolve_kernels

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# With penalty="noise", about this often does a network of independent nodes show a stable edge.
_FALSE_ALARMS = 0.05


class _Plan(NamedTuple):
    model: NonlinearModel
    bootstrap: Bootstrap
    penalties: Floats | str
    threshold: float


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
    history: bool | Kernel = False,
    covariates: Any = None,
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
    link, weighting, penalize_baseline, grid_step, candidates, history, covariates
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
    record = model_record(options, kernels, candidates, history, covariates) | bootstrap._asdict()
    record |= {
        "penalty": None if sparsity else penalty,
        "sparsity": sparsity,
        "threshold": float(threshold),
    }
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("stability", events, record, **where) as job:
        if job.finished:
            return job.result()
        model = NonlinearModel.of(job, kernels, options, history, covariates)
        chosen = resolve_candidates(job, kernels, candidates)
        blocks = plan_blocks(job, model, chosen)
        penalties = penalty if isinstance(penalty, str) else np.full(replicates, penalty)
        if sparsity is not None:
            penalties = penalties_for_sparsity(job, model, chosen, sparsity, bootstrap)
        plan = _Plan(model, bootstrap, penalties, threshold)
        counted = job.map("bootstrap", bootstrap_block, plan, blocks)
        return finish(job, model, counted, covariates, screened=chosen.screened)


def bootstrap_block(feed: Feed, plan: _Plan, block: TargetBlock) -> Arrays:
    """The frequencies of the edges into a block's targets."""
    parts = []
    for target in targets_of(feed, plan.model, block):
        status, fits, penalty = _bootstrap_fits(target, plan)
        unknown = np.full((1, target.width), np.nan)
        mean = (fits if len(fits) else unknown).mean(axis=0)
        edges, node = edge_variables(target, mean), plan.model.columns.node_variables(mean)
        weights = plan.model.columns.by_source(fits, target.own)
        tallies = [weights.any(axis=2), weights.sum(axis=2) > 0, weights.sum(axis=2) < 0]
        held, rising, falling = np.sum(tallies, axis=1) / (len(fits) or np.nan)
        edges |= {
            "frequency": held,
            "excitatory_frequency": rising,
            "inhibitory_frequency": falling,
            "sign": (rising > falling).astype(np.int8) - (rising < falling),
            "stable": np.maximum(rising, falling) >= plan.threshold,
        }
        node |= {"penalty": penalty, "n_fits": len(fits), "status": int(status)}
        parts.append(target_arrays(target, edges, node))
    return join(parts)


def _bootstrap_fits(target: Target, plan: _Plan) -> tuple[Status, Floats, float]:
    """The target's status, the coefficients of the fits that converged, and its mean penalty."""
    if (status := obstacle(target)) is not None:
        return status, np.empty((0, target.width)), np.nan
    problem = TargetLoss(target, target.first_step)
    to_strength = target.to_strength
    if not isinstance(plan.penalties, str):
        strengths = plan.penalties * to_strength
    else:
        common = (
            cross_validate(problem).strength if plan.penalties == "cv" else _noise_level(problem)
        )
        strengths = np.array([common] * plan.bootstrap.replicates)
    near = problem.solve(strengths[0], tolerance=0.1)
    status, fits = Status.OK, []
    for replicate, strength in enumerate(strengths):
        fit = plan.bootstrap.problem(problem, replicate).solve(strength, near)
        if fit.outcome is Ending.CONVERGED:
            fits.append(fit.coefficients)
        else:
            status = STATUS_OF_OUTCOME[fit.outcome]
    penalty = strengths.mean() / to_strength if strengths.size else np.nan
    return status, np.reshape(fits, (-1, target.width)), penalty


def _noise_level(problem: TargetLoss) -> Floats:
    """For each source, the norm that its score exceeds by chance in a small share of networks."""
    n_nodes, size = problem.target.feed.n_nodes, problem.group_size
    quantile = special.chdtri(size, _FALSE_ALARMS / n_nodes**2)
    return np.sqrt(quantile) * problem.groups(problem.noise).max(axis=1)
