"""`screen`: the strongest sources of each target, among all pairs."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from hawkesdask.estimators.screening.candidates import screen_pairs
from hawkesdask.estimators.screening.scorers import kernel_scorer
from hawkesdask.estimators.screening.selection import check_rule
from hawkesdask.jobs.options import resolve_kernels, warn_of_clock
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import KernelChoice

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


def screen(
    events: "Events",
    kernel: KernelChoice,
    *,
    keep: int | None = None,
    threshold: float | None = None,
    within: str | bool | None = None,
    out: Any = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Score every ordered pair of nodes, and keep each target's strongest sources of either sign.

    The score is the cross-covariance weighted by the kernel, as a z-score corrected for skew.
    For a basis it is the most extreme of the components' and of their sum's.

    Parameters
    ----------
    events : Events
    kernel : Kernel or dict of Kernel by source
    keep : int, optional
        The most sources to keep for a target.
    threshold : float, optional
        Keep only scores larger than this in size. With neither option, a target keeps 12 to 128
        sources: those strong enough to be significant among all pairs, but only the strongest few
        of those that merely echo a far stronger path.
    within : str or False, optional
        As for `infer`: take only pairs that share a value of this node column.
    out, client, overwrite, memory
        As for `infer`.

    Returns
    -------
    xarray.Dataset
        `score` on the pairs kept, without the nodes' own rows. Pass it as `candidates`.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.005)
    >>> network = hd.network("chain", n_nodes=4, weight=0.3, kernel=kernel, baseline=5)
    >>> kept = hd.screen(hd.simulate(network, 100, seed=0), kernel, threshold=15)
    >>> kept.source.values, kept.target.values
    (array([0, 1, 2]), array([1, 2, 3]))
    """
    kernels = resolve_kernels(events, kernel)
    check_rule(keep, threshold)
    family = PairFamily.of(events, within)
    options = {
        "kernel": kernels.to_json(),
        "keep": keep,
        "threshold": threshold,
        "within": family.column,
    }
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("screen", events, options, **where) as job:
        if job.finished:
            return job.result()
        warn_of_clock(job, kernels)
        scorer = kernel_scorer(job.feed, kernels)
        kept, overlap = screen_pairs(job, scorer, keep, threshold, family=family)
        return job.finish(kept, extra={"overlap": overlap.share})
