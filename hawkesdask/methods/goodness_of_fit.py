"""Whether a model describes the events, by time rescaling."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesdask.checks import whole_number
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.estimators.rescaling.model import lay_model, model_key
from hawkesdask.estimators.rescaling.statistics import FEWEST_INTERVALS, PROBABILITIES
from hawkesdask.estimators.rescaling.tasks import (
    RescalingWork,
    check_nodes,
    node_blocks,
)
from hawkesdask.jobs.running.job import Job
from hawkesdask.results.fdr import benjamini_hochberg

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def goodness_of_fit(
    events: "Events",
    result: xr.Dataset,
    *,
    nodes: Any = None,
    covariates: Any = None,
    stimuli: Any = None,
    significant_only: bool = True,
    block_size: int = 100,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Test, node by node, whether the events could have come from a result's model.

    The integral of the true intensity between one event and the next is an independent Exp(1)
    draw. On the events that a model was fitted to, the p-values are too large: use others.

    Parameters
    ----------
    events : Events
        With the labels of the result, and every source that acts on `nodes`.
    result : xarray.Dataset
        From `network`, or from any method that fits a model.
    nodes : labels, optional
        The nodes to test. By default, all.
    covariates, stimuli : table, optional
        The model's covariates and stimuli during `events`. By default, those of the fit.
    significant_only : bool
        Of a tested result, use only the significant edges, as `simulate` does.
    block_size : int
        The number of events in each block of the test over short blocks.
    out, client, overwrite, memory
        A Zarr path to write to and resume from, a Dask client, whether to replace `out`, and the
        memory that one task may use.

    Returns
    -------
    xarray.Dataset
        By node: `ks_statistic`, `ks_pvalue` and `ks_qvalue`; `serial_correlation` and
        `independence_pvalue`; `block_rejection_rate` and `block_pvalue`; `expected_count`; and
        `rescaled_quantile` for a QQ plot.

    See Also
    --------
    rescaled_intervals, intensity, held_out_score

    Examples
    --------
    >>> import hawkesdask as hd
    >>> truth = hd.network([(0, 0, 0.6)], kernel=hd.Exponential(0.01), baseline=2.0)
    >>> wrong = hd.network([(0, 0, 0.6)], kernel=hd.Exponential(0.5), baseline=2.0)
    >>> events = hd.simulate(truth, 500, seed=0)
    >>> [hd.goodness_of_fit(events, model)["ks_pvalue"].item() > 1e-4 for model in (truth, wrong)]
    [True, False]
    """
    block_size = whole_number("block_size", block_size, minimum=FEWEST_INTERVALS)
    model, chosen = lay_model(
        events, result, nodes, significant_only, covariates, stimuli, client, memory
    )
    options = {
        "model": model_key(model, chosen),
        "significant_only": significant_only,
        "block_size": block_size,
    }
    where: dict[str, Any] = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("goodness_of_fit", events, options, **where) as job:
        if job.finished:
            return job.result()
        shared = RescalingWork(model, job.memory, block_size)
        blocks = job.map("rescale", check_nodes, shared, node_blocks(job, chosen))
        pvalues = np.full(events.n_nodes, np.nan)
        for block in blocks:
            pvalues[block["node"]] = block["ks_pvalue"]
        qvalues = benjamini_hochberg(lambda: [pvalues], np.isfinite(pvalues).sum())(pvalues)
        return job.finish(
            blocks, coords={"probability": PROBABILITIES}, extra={"ks_qvalue": qvalues}
        )
