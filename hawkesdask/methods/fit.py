"""`fit`: a model that predicts, or the row-wise lasso under a given kernel."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from hawkesdask.checks import one_of
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.errors import InputError
from hawkesdask.estimators.linear.model import LinearTerms
from hawkesdask.estimators.linear.stages import Request, finish, solve_rows
from hawkesdask.estimators.predictive.stages import fit_predictive
from hawkesdask.estimators.screening import with_overlap
from hawkesdask.estimators.shared_input import choose_terms
from hawkesdask.jobs.options import (
    check_penalty,
    resolve_kernels,
)
from hawkesdask.jobs.planning.candidates import candidates_key
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job, refuse_amplitudes
from hawkesdask.model.kernels import Kernel, KernelChoice
from hawkesdask.model.links import Link
from hawkesdask.model.time_scales import plain_tau
from hawkesdask.terms.statement import FOLDS, AskedTerms

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# All pairs share one Gram matrix, so a fit alone takes them all up to about this many columns.
_CHEAP_COLUMNS = 320


@protects_inputs
def fit(
    events: "Events",
    kernel: KernelChoice | None = None,
    *,
    penalty: float | str = "cv",
    link: Link | None = None,
    weighting: str = "none",
    candidates: Any = None,
    within: str | bool | None = None,
    history: bool | Kernel = False,
    covariates: Any = None,
    stimuli: Any = None,
    shared: int | str | None = None,
    drift: float | None = None,
    sparsity: float | None = None,
    penalize_baseline: bool = False,
    grid_step: float | None = None,
    out: Any = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Fit a model of every node's rate: the best that can be made, or the lasso under a kernel.

    Without a kernel, the model has the edges that `infer` finds, each node's own past, a few
    components of the population's past, any stimuli and a link. Their number and their penalty are
    chosen on held-out time. It uses only the past, and suits `held_out_score` and `simulate`.

    With a kernel, sources are chosen by the lasso, or with a basis by the group lasso.
    Without a link, target i's intensity is λ = baseline + Σ_j weight_ij·x_j, where x_j is j's past
    filtered by the kernel. The fit minimises (∫λ² dt − 2·Σλ(event))/T + penalty·Σ_j ‖weight_ij‖,
    with signed weights and a free baseline.

    Parameters
    ----------
    events : Events
    kernel : Kernel, or dict of Kernel by source or by (source, target), optional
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
    covariates, stimuli, drift
        As for `infer`.
    shared : "auto", int or str, optional
        As for `infer`. Backgrounds bring the own history with them. Without a kernel, a rank or a
        node column replaces the rank that would be chosen.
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
        `status` by node. A basis adds `coefficient` and `kernel`. Without a kernel, `bits` says for
        each node how much its own past, the shared terms, the stimuli and the edges predict.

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
    asked = AskedTerms.check(events, history, covariates, stimuli, drift, shared)
    family = PairFamily.of(events, within)
    options = {"candidates": candidates_key(candidates), "within": family.column, **asked.options}
    others: dict[str, Any] = {
        "sparsity": sparsity,
        "penalize_baseline": penalize_baseline,
        "grid_step": grid_step,
    }
    if kernel is None:
        given = {"link": link, "drift": drift, **others, "history": isinstance(history, Kernel)}
        given |= {"penalty": penalty != "cv", "weighting": weighting != "none"}
        if unused := [name for name, value in given.items() if value not in (None, False)]:
            raise InputError(
                f"Without a kernel, fit chooses its own model. Give a kernel, or leave out "
                f"{' and '.join(f'{name}=' for name in unused)}."
            )
        with Job("fit", events, options, **where, weighs=True) as job:
            return job.result() if job.finished else fit_predictive(job, asked, candidates, family)
    if (
        link is not None
        or weighting == "likelihood"
        or sparsity is not None
        or penalize_baseline
        or grid_step is not None
    ):
        from hawkesdask.estimators.nonlinear.fit import fit_nonlinear

        refuse_amplitudes(events, "the fit of Lyu, Wang and Lin")
        return fit_nonlinear(
            events,
            kernel,
            link=link,
            weighting=weighting,
            penalty=penalty,
            candidates=candidates,
            family=family,
            asked=asked,
            **others,
            **where,
        )

    kernels = resolve_kernels(events, kernel)
    options |= {"kernel": kernels.to_json(), "penalty": check_penalty(penalty)}
    with Job("fit", events, options, **where, weighs=True) as job:
        if job.finished:
            return job.result()
        is_plain = plain_tau(kernels) and all(
            each is None for each in (asked.options | {"shared": None}).values()
        )
        is_cheap = is_plain and family.groups is None and events.n_nodes <= _CHEAP_COLUMNS
        terms, chosen, _ = choose_terms(
            job, asked, kernels, candidates, family, usual="all" if is_cheap else None
        )
        model = LinearTerms.of(terms, FOLDS if penalty == "cv" else 1)
        request = Request(model, with_overlap(job, chosen), check_penalty(penalty))
        return finish(job, request, solve_rows(job, request, "fit"))
