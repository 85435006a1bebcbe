"""How well a model predicts events that it was not fitted to."""

import os
from typing import TYPE_CHECKING, Any

import xarray as xr

from hawkesdask.checks import fraction
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.estimators.rescaling.model import as_fitted, lay_model, model_key
from hawkesdask.estimators.rescaling.tasks import RescalingWork, node_blocks, score_nodes
from hawkesdask.jobs.running.job import Job

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def held_out_score(
    events: "Events",
    result: xr.Dataset,
    *,
    nodes: Any = None,
    covariates: Any = None,
    stimuli: Any = None,
    significant_only: bool = True,
    floor: float = 0.01,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Each node's log-likelihood under a result's model, for comparing models on the same events.

    Parameters
    ----------
    events : Events
        Events that the model was not fitted to, such as a later part of the recording.
    result, nodes, covariates, stimuli, significant_only
        As in `goodness_of_fit`.
    floor : float
        At an event, the intensity counts as at least this share of the node's mean rate. A linear
        model can fall to zero, and one event there would otherwise score minus infinity.
    out, client, overwrite, memory
        As in `goodness_of_fit`.

    Returns
    -------
    xarray.Dataset
        By node: `log_likelihood`, Σ log λ(event) − ∫ λ dt; `bits_per_event`, its gain over the best
        constant rate; `expected_count`; and `n_floored`. Higher is better.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> truth = hd.network([(0, 0, 0.5)], kernel=hd.Exponential(0.02), baseline=3.0)
    >>> events = hd.simulate(truth, 1000, seed=0)
    >>> early, late = events.sel(time=slice(0, 700)), events.sel(time=slice(700, 1000))
    >>> coarse, fine = hd.fit_inar(early, 0.1, 0.2), hd.fit_inar(early, 0.005, 0.1)
    >>> scores = [hd.held_out_score(late, fit)["log_likelihood"].item() for fit in (coarse, fine)]
    >>> scores[1] > scores[0]
    True
    """
    floor = fraction("floor", floor)
    model, chosen = lay_model(
        events, result, nodes, significant_only, covariates, stimuli, client, memory
    )
    options = {
        "model": model_key(model, chosen),
        "significant_only": significant_only,
        "floor": floor,
    }
    where: dict[str, Any] = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("held_out_score", events, options, **where, weighs=True) as job:
        if job.finished:
            return job.result()
        if result.attrs.get("fingerprint") == events.fingerprint:
            job.warn(
                "The model was fitted to these very events, so the score favours larger models. "
                "Fit on one part of the time and score on another, with events.sel(time=...)."
            )
        shared = RescalingWork(model, job.memory, floor)
        blocks = node_blocks(job, chosen)
        return job.finish(as_fitted(job, result).map("score", score_nodes, shared, blocks))
