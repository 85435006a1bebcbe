"""`fit`: the row-wise lasso or group lasso."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from hawkesdask.checks import one_of, positive
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.estimators.linear.model import FOLDS, Model
from hawkesdask.estimators.linear.stages import Request, finish, solve_rows
from hawkesdask.estimators.screening import resolve_candidates, with_overlap
from hawkesdask.model.kernels import Kernel, KernelChoice
from hawkesdask.model.links import Link
from hawkesdask.targets.candidates import candidates_key
from hawkesdask.targets.covariates import covariates_key
from hawkesdask.targets.history import default_history
from hawkesdask.targets.job import Job
from hawkesdask.targets.options import (
    check_penalty,
    history_key,
    resolve_kernels,
    warn_of_clock,
)
from hawkesdask.targets.pairs import PairFamily

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# All pairs share one Gram matrix, so a fit alone takes them all up to about this many columns.
_CHEAP_COLUMNS = 320


@protects_inputs
def fit(
    events: "Events",
    kernel: KernelChoice,
    *,
    penalty: float | str = "cv",
    link: Link | None = None,
    weighting: str = "none",
    candidates: Any = None,
    within: str | bool | None = None,
    history: bool | Kernel = False,
    covariates: Any = None,
    drift: float | None = None,
    sparsity: float | None = None,
    penalize_baseline: bool = False,
    grid_step: float | None = None,
    out: Any = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Estimate each node's sources by the lasso, or with a basis by the group lasso.

    Without a link, target i's intensity is λ = baseline + Σ_j weight_ij·x_j, where x_j is j's past
    filtered by the kernel. The fit minimises (∫λ² dt − 2·Σλ(event))/T + penalty·Σ_j ‖weight_ij‖,
    with signed weights and a free baseline.

    Parameters
    ----------
    events : Events
    kernel : Kernel or dict of Kernel by source
    penalty : "cv" or float
        In Hz² for the linear model. "cv" chooses it for each node by cross-validation.
    link : Link, optional
        Makes the intensity a function of the linear predictor, as in Lyu, Wang and Lin.
    weighting : {"none", "likelihood", "least_squares"}
        Reweights their loss to that of the likelihood or of least squares.
    candidates : int, "all", Dataset or list of pairs, optional
        As for `infer`.
    within : str or False, optional
        As for `infer`: take only pairs that share a value of this node column.
    history : bool or Kernel
        Fit each node's own past by this kernel, without a penalty. True means steps at several
        time scales. The row with ``source == target`` then holds its total.
    covariates, drift
        As for `infer`.
    sparsity : float, optional
        Choose one penalty for all nodes that leaves about this share of the pairs with an edge.
    penalize_baseline : bool
        Penalise the baseline like a weight.
    grid_step : float, optional
        The spacing in seconds of the grid on which a nonlinear loss is integrated.
    out, client, overwrite, memory
        As for `infer`.

    Returns
    -------
    xarray.Dataset
        `weight` and `lasso_weight` (the same) for every candidate, and `baseline`, `penalty` and
        `status` by node. A basis adds `coefficient` and `kernel`.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.005)
    >>> network = hd.network("chain", n_nodes=3, weight=0.5, kernel=kernel, baseline=10)
    >>> fitted = hd.fit(hd.simulate(network, 600, seed=0), kernel, penalty=40.0)
    >>> fitted.hawkes.matrix("weight").values.round(1) + 0
    array([[0. , 0.5, 0. ],
           [0. , 0. , 0.5],
           [0. , 0. , 0. ]])
    """
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    one_of("weighting", weighting, ("none", "likelihood", "least_squares"))
    nuisance = {
        "history": history_key(history) or None,
        "covariates": covariates_key(covariates),
        "drift": drift if drift is None else positive("drift", drift),
    }
    others: dict[str, Any] = {
        "sparsity": sparsity,
        "penalize_baseline": penalize_baseline,
        "grid_step": grid_step,
    }
    if (
        link is not None
        or weighting == "likelihood"
        or sparsity is not None
        or penalize_baseline
        or grid_step is not None
    ):
        from hawkesdask.estimators.nonlinear.fit import fit_nonlinear

        given = {"history": history, "covariates": covariates, "drift": drift}
        given = {name: value for name, value in given.items() if nuisance[name] is not None}
        return fit_nonlinear(
            events,
            kernel,
            link=link,
            weighting=weighting,
            penalty=penalty,
            candidates=candidates,
            family=PairFamily.of(events, within),
            **others,
            **given,
            **where,
        )

    kernels = resolve_kernels(events, kernel)
    family = PairFamily.of(events, within)
    options = {
        "kernel": kernels.to_json(),
        "penalty": check_penalty(penalty),
        "candidates": candidates_key(candidates),
        "within": family.column,
        **nuisance,
    }
    with Job("fit", events, options, **where) as job:
        if job.finished:
            return job.result()
        warn_of_clock(job, kernels)
        own = default_history(kernels, job.feed.clock) if history is True else history or None
        folds = FOLDS if penalty == "cv" else 1
        model = Model.of(
            job.feed, kernels, history=own, covariates=covariates, drift=drift, folds=folds
        )
        if (
            candidates is None
            and model.tau
            and family.groups is None
            and events.n_nodes <= _CHEAP_COLUMNS
        ):
            candidates = "all"
        chosen = with_overlap(job, resolve_candidates(job, kernels, candidates, family))
        request = Request(model, chosen, check_penalty(penalty))
        return finish(job, request, solve_rows(job, request, "fit"), covariates)
