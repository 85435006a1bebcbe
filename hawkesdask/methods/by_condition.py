"""`by_condition`: each edge's weight in each condition, and whether it differs."""

import hashlib
import os
from typing import TYPE_CHECKING, Any

import xarray as xr

from hawkesdask.checks import fraction
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.estimators.conditions.schedule import Schedule
from hawkesdask.estimators.conditions.stages import edge_shapes, weigh_by_condition
from hawkesdask.jobs.running.job import Job
from hawkesdask.results.recount import events_of

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def by_condition(
    events: "Events",
    net: xr.Dataset,
    conditions: Any,
    *,
    column: str | None = None,
    fdr: float = 0.05,
    level: float = 0.95,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Measure the edges of one network in each condition, and test whether they differ.

    Each edge keeps its shape. A change that the target's own rate explains does not count.

    Parameters
    ----------
    events : Events
    net : xarray.Dataset
        A result of `infer` or `fit` on the whole recording, or a `network`.
    conditions : table, path, str or float
        Rows of `start`, `stop` and `condition`; a name in `events.tables`; or the seconds in each
        of equal periods, which are then named by their starts.
    column : str, optional
        The table's column of conditions, if it has several and none is named ``condition``.
    fdr, level, out, client, overwrite, memory
        As for `infer`.

    Returns
    -------
    xarray.Dataset
        Along `edge` and `condition`: `weight`, `stderr`, the interval, and the `target_rate`
        around the source's events. Along `edge`: `pvalue`, `qvalue` and `significant` for any
        difference, and the `change` between the two conditions that stand out most, as the later
        less the earlier. Numbers, periods and ordered categories also get a `trend`.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> def recording(weight, seed):
    ...     edges = [(0, 1, 0.3), (2, 3, weight)]
    ...     truth = hd.network(edges, kernel=hd.Exponential(0.003, delay=0.001), baseline=5)
    ...     return hd.simulate(truth, 300, seed=seed)
    >>> events = hd.concat([recording(0.1, 1), recording(0.4, 2)])
    >>> changes = hd.by_condition(events, hd.infer(events), 300, fdr=0.001)
    >>> changes.hawkes.edges()[["source", "target", "change"]].round(1).values.tolist()
    [[2.0, 3.0, 0.3]]
    """
    options: dict[str, Any] = {"fdr": fraction("fdr", fdr), "level": fraction("level", level)}
    events = events_of(net if isinstance(net, xr.Dataset) else xr.Dataset(), events)
    schedule, edges = Schedule.of(events, conditions, column), edge_shapes(events, net)
    digest = hashlib.sha256(b"".join(each.tobytes() for each in edges)).hexdigest()[:16]
    options |= {"conditions": schedule.key, "net": digest}
    where: dict[str, Any] = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("by_condition", events, options, **where, weighs=True) as job:
        return job.result() if job.finished else weigh_by_condition(job, edges, schedule)
