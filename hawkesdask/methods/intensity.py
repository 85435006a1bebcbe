"""A model's conditional intensity at chosen times."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hawkesdask.errors import InputError
from hawkesdask.estimators.rescaling.model import as_fitted, lay_model
from hawkesdask.estimators.rescaling.tasks import RescalingWork, node_blocks, trace_nodes
from hawkesdask.events.units import as_seconds
from hawkesdask.jobs.running.job import Job
from hawkesdask.results.variables import describe

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# The answer is held in memory: 2 GiB at this size.
MAX_VALUES = 2**28


def intensity(
    events: "Events",
    result: xr.Dataset,
    times: ArrayLike,
    *,
    nodes: Any = None,
    covariates: Any = None,
    stimuli: Any = None,
    significant_only: bool = True,
    client: Any = None,
    memory: int | str | None = None,
) -> xr.DataArray:
    """The rate that a result's model gives each node, from the events strictly before each time.

    Parameters
    ----------
    events, result, nodes, covariates, stimuli, significant_only, client, memory
        As in `goodness_of_fit`.
    times : array_like
        Seconds, in any order. On a sampled clock each stands for its nearest tick.

    Returns
    -------
    xarray.DataArray
        Hz, by `node` and `time`; NaN outside the observation intervals. Nodes for which the result
        has no model are left out.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> model = hd.network([("a", "b", 0.5)], kernel=hd.Steps([0, 0.1]), baseline=2.0)
    >>> events = hd.from_trains({"a": [1.0], "b": [3.0]}, intervals=[(0, 5)])
    >>> hd.intensity(events, model, [1.0, 1.05, 1.2, 6.0], nodes="b").values
    array([[ 2.,  7.,  2., nan]])
    """
    seconds = np.atleast_1d(as_seconds(times))
    if seconds.ndim != 1 or not np.isfinite(seconds).all():
        raise InputError("times must be a flat sequence of finite times in seconds.")
    model, chosen = lay_model(
        events, result, nodes, significant_only, covariates, stimuli, client, memory
    )
    if len(chosen) * len(seconds) > MAX_VALUES:
        raise InputError(
            f"{len(chosen):,} nodes at {len(seconds):,} times are more than the limit of "
            f"{MAX_VALUES:,} values. Choose fewer nodes= or times=."
        )
    with Job("intensity", events, {}, client=client, memory=memory, weighs=True) as job:
        points, back = np.unique(job.feed.clock.to_units(seconds), return_inverse=True)
        shared = RescalingWork(model, job.memory, points)
        blocks = as_fitted(job, result).map(
            "intensity", trace_nodes, shared, node_blocks(job, chosen)
        )
    values = np.concatenate([block["intensity"] for block in blocks])[:, back]
    labels = events.nodes.index[[node.position for node in chosen]].to_numpy()
    coords = {"node": labels, "time": seconds}
    return xr.DataArray(values, coords, ("node", "time"), "intensity", describe("intensity"))
