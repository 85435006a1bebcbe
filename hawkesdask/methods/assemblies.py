"""`assemblies`: groups of nodes that act together."""

import os
from typing import TYPE_CHECKING, Any

import xarray as xr

from hawkesdask.checks import fraction, positive, whole_number
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.errors import InputError
from hawkesdask.estimators.assemblies.grouping import FEWEST_MEMBERS
from hawkesdask.estimators.assemblies.stages import MOST_ASSEMBLIES, find_assemblies
from hawkesdask.jobs.running.job import Job

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def assemblies(
    events: "Events",
    n: int | None = None,
    *,
    bin_size: float | None = None,
    fdr: float = 0.05,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Find groups of nodes that are active together. Independent nodes give none.

    No seed is involved, and the nodes' numbering does not matter.

    Parameters
    ----------
    events : Events
    n : int, optional
        How many assemblies to look for. By default it is chosen on held-out time.
    bin_size : float, optional
        Together means within so many seconds. By default 25 ms or a frame, or more if events are
        sparse.
    fdr : float
        The share of the members that may be independent of their assembly.
    out, client, overwrite, memory
        As for `infer`.

    Returns
    -------
    xarray.Dataset
        By node, `assembly`, from 0 for the largest and −1 for none, and `loading`, the node's
        correlation with the rest of it. `time_course` is each one's mean rate in Hz, by `group`
        and `time`, the start of the bin.

    Examples
    --------
    >>> import numpy as np
    >>> import hawkesdask as hd
    >>> rng = np.random.default_rng(0)
    >>> rates = 0.1 + (rng.random((3000, 2)) < 0.1)[:, [0, 0, 0, 0, 1, 1, 1]]
    >>> frames, nodes = np.nonzero(rng.poisson(rates))
    >>> hd.assemblies(hd.from_arrays(frames, nodes, sample_rate=2))["assembly"].values
    array([0, 0, 0, 0, 1, 1, 1])
    """
    options = {
        "n": n if n is None else whole_number("n", n),
        "bin_size": bin_size if bin_size is None else positive("bin_size", bin_size),
        "fdr": fraction("fdr", fdr),
    }
    where: dict[str, Any] = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("assemblies", events, options, **where, weighs=True) as job:
        if (n or 0) > (most := min(events.n_nodes // FEWEST_MEMBERS, MOST_ASSEMBLIES)):
            raise InputError(f"n={n} is too many assemblies. These events allow up to {most}.")
        return job.result() if job.finished else find_assemblies(job)
