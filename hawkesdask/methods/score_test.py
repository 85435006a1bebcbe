"""`score_test`: p-values and intervals for the edges of a fit."""

import hashlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesdask.checks import fraction, one_of, whole_number
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.errors import InputError
from hawkesdask.estimators.linear.model import LinearTerms
from hawkesdask.estimators.linear.stages import Outcome, Request, finish
from hawkesdask.estimators.linear.tasks import Testing
from hawkesdask.estimators.linear.trial import Trial, under_null
from hawkesdask.estimators.screening import with_overlap
from hawkesdask.estimators.shared_input import warn_of_shared_input
from hawkesdask.jobs.inflation import NULLS
from hawkesdask.jobs.planning.candidates import Candidates, given_candidates, label_positions
from hawkesdask.jobs.planning.groups import resolve_groups, with_members
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.variables.core import Status
from hawkesdask.terms.statement import OPTION_NAMES, Terms, fitted_rows

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def score_test(
    events: "Events",
    fit: xr.Dataset,
    *,
    fdr: float = 0.05,
    level: float = 0.95,
    null: str = "auto",
    groups: Any = None,
    projection: str = "auto",
    seed: int = 0,
    out: Any = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Test every candidate of a fit by the de-correlated score test of Wang, Kolar and Shojaie.

    Parameters
    ----------
    events : Events
        Those of the fit, or other events on the same nodes.
    fit : xarray.Dataset
        From `fit`. Its kernel, link, own history and other terms are used again.
    fdr, level, null, seed
        As for `infer`.
    groups : str, dict or list, optional
        Sources to test jointly, for every target: a node column's name, a dict from names to lists
        of labels, or a list of such lists. `in_region` gives their confidence regions.
    projection : {"auto", "exact", "lasso"}
        How each source is de-correlated from the others. "auto" is exact where the candidates are
        few for the amount of data, and otherwise uses the nodewise lasso.
    out, client, overwrite, memory
        As for `infer`.

    Returns
    -------
    xarray.Dataset
        As from `infer`. With `groups`, also `group_pvalue`, `group_statistic`, `group_dof`,
        `group_weight` and `group_covariance`, by target and group.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.005)
    >>> network = hd.network("chain", n_nodes=3, weight=0.3, kernel=kernel, baseline=5)
    >>> events = hd.simulate(network, 200, seed=0)
    >>> tested = hd.score_test(events, hd.fit(events, kernel), null="model", fdr=0.001)
    >>> sorted(tested.hawkes.edges()[["source", "target"]].values.tolist())
    [[0, 1], [1, 2]]
    """
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    options: dict[str, Any] = {
        "fdr": fraction("fdr", fdr),
        "level": fraction("level", level),
        "null": one_of("null", null, NULLS),
    }
    one_of("projection", projection, ("auto", "exact", "lasso"))
    if not isinstance(fit, xr.Dataset) or fit.attrs.get("method") != "fit":
        raise InputError("score_test takes the result of hawkesdask.fit as its second argument.")
    if "level_weight" in fit:
        raise InputError(
            "A fit without a kernel holds only edges that are already tested. For their p-values, "
            "use hawkesdask.infer(events)."
        )
    if "weighting" in fit.attrs:
        from hawkesdask.estimators.nonlinear.test import score_test_nonlinear

        return score_test_nonlinear(events, fit, **options, groups=groups, seed=seed, **where)

    named = resolve_groups(events, groups) if hasattr(events, "feed") else {}
    coefficients = fit["coefficient" if "coefficient" in fit else "weight"].values
    digest = hashlib.sha256(np.ascontiguousarray(coefficients).tobytes()).hexdigest()[:16]
    options |= {
        name: fit.attrs.get(name)
        for name in ("kernel", "penalty", "candidates", "within", *OPTION_NAMES)
    }
    options |= {"projection": projection, "seed": whole_number("seed", seed, 0), "fit": digest}
    options["groups"] = {str(name): members for name, members in named.items()} or None
    with Job("score_test", events, options, **where) as job:
        if job.finished:
            return job.result()
        if set(fit["node"].values.tolist()) != set(events.nodes.index.tolist()):
            raise InputError(
                "The fit was made on other nodes. Select the same ones with Events.sel."
            )
        model = LinearTerms.of(Terms.recorded(job, fit))
        is_all = fit.attrs.get("candidates") == "all" or (
            not fit.attrs.get("screened") and "candidates" not in fit.attrs
        )
        if is_all and not fit.attrs.get("within"):
            candidates = Candidates(events.n_nodes)
        else:
            candidates = with_members(given_candidates(events, fit), named)
        candidates = with_overlap(job, candidates)
        testing = Testing(level, projection, tuple(named.values()))
        request = Request(
            model, candidates, None, testing, _aligned(events, fit, coefficients, candidates)
        )

        trial = Trial(job, request, seed)
        outcome = _with_rows_of(fit, events, trial.outcome())
        inflation = trial.inflation()
        if not (inflation.found or inflation.calls_for_empirical(null) or "shared" in fit.attrs):
            warn_of_shared_input(job, model, candidates)
        outcome = under_null(job, request, outcome, inflation)
        coords = {**outcome.coords, **({"group": list(named)} if named else {})}
        outcome = outcome._replace(coords=coords)
        return finish(job, request, outcome, fdr)


def _aligned(
    events: "Events", fit: xr.Dataset, coefficients: Floats, candidates: Candidates
) -> Floats:
    """The fit's coefficients in the order of the candidates, with zeros for those it lacks."""
    size, everyone = events.n_nodes, range(events.n_nodes)
    sources, targets = (label_positions(events, fit[end].values) for end in ("source", "target"))
    keys = np.repeat(everyone, candidates.sizes) * size + candidates.block(everyone)[1]
    weights = np.zeros((len(keys), *(coefficients.shape[1:] or (1,))))
    weights[np.searchsorted(keys, targets * size + sources)] = coefficients.reshape(
        -1, weights.shape[1]
    )
    return weights


def _with_rows_of(fit: xr.Dataset, events: "Events", outcome: Outcome) -> Outcome:
    """Carry over what the fit says of each node."""
    values = fitted_rows(fit, events.nodes.index, "penalty", "status")
    unconverged = values.pop("status") == "not_converged"
    model = outcome.model
    if model.has_drift and values["drift_baseline"].shape[1] != model.n_stretches:
        del values["drift_baseline"]
        model = replace(model, drift=np.empty(0))

    def completed(block: Block) -> Block:
        nodes = block["node"]
        status = np.where(unconverged[nodes], Status.NOT_CONVERGED, block["status"])
        return {**block, **{name: each[nodes] for name, each in values.items()}, "status": status}

    return outcome._replace(blocks=Mapped(outcome.blocks, completed), model=model)
