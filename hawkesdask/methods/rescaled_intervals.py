"""The intervals between events, measured by the integral of a model's intensity."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.estimators.rescaling.model import lay_model
from hawkesdask.estimators.rescaling.tasks import (
    RescalingWork,
    list_intervals,
    node_blocks,
)
from hawkesdask.jobs.running.job import Job

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


def rescaled_intervals(
    events: "Events",
    result: xr.Dataset,
    *,
    nodes: Any = None,
    covariates: Any = None,
    stimuli: Any = None,
    significant_only: bool = True,
    client: Any = None,
    memory: int | str | None = None,
) -> pd.DataFrame:
    """The rescaled intervals that `goodness_of_fit` tests, one for each event of `nodes`.

    The parameters are those of `goodness_of_fit`.

    Returns
    -------
    pandas.DataFrame
        The columns `node`, `time` and `interval`: the integral of the node's intensity since its
        event before, or since observation began. The table is held in memory.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> events = hd.from_trains([[1.0, 1.5, 4.0]], intervals=[(0, 5)])
    >>> model = hd.network("independent", n_nodes=1, kernel=hd.Exponential(1), baseline=2.0)
    >>> hd.rescaled_intervals(events, model)["interval"].round(6).tolist()
    [2.0, 1.0, 5.0]
    """
    model, chosen = lay_model(
        events, result, nodes, significant_only, covariates, stimuli, client, memory
    )
    with Job("rescaled_intervals", events, {}, client=client, memory=memory) as job:
        shared = RescalingWork(model, job.memory)
        blocks = job.map("rescale", list_intervals, shared, node_blocks(job, chosen))
    positions = [node.position for node in chosen]
    times, intervals = (np.concatenate([b[name] for b in blocks]) for name in ("time", "interval"))
    labels = events.nodes.index[positions].repeat(job.feed.counts[positions])
    return pd.DataFrame(
        {"node": labels, "time": job.feed.clock.to_seconds(times), "interval": intervals}
    )
