"""`infer_many`: one network for each of many recordings."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from hawkesdask.engine.guard import protects_inputs
from hawkesdask.events.collection import Events
from hawkesdask.jobs.running.batch import Recording, Results, check_names, run_batch
from hawkesdask.methods.infer import infer
from hawkesdask.model.kernels import KernelChoice
from hawkesdask.readers.read import read


@protects_inputs
def infer_many(
    recordings: Recording | Iterable[Recording] | Mapping[str, Recording],
    kernel: KernelChoice | None = None,
    *,
    out: Any = None,
    read_options: Mapping[str, Any] | None = None,
    query: str | None = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
    **options: Any,
) -> Results:
    """Run `infer` on each of several recordings in turn. One that fails stops no other.

    Parameters
    ----------
    recordings : glob, list of paths, globs or Events, or dict of paths or Events by name
        Each match of a glob is a recording of its own. A path is named after its last part, and a
        match after its parts from the first wildcard on: ``m1/day2.nwb`` of ``*/*.nwb`` is
        "m1_day2". Paths of one name are told apart by their folders. Events are numbered.
    kernel : Kernel or dict of Kernel by source, optional
        As for `infer`. By default it is chosen for each recording anew.
    out : path or URL, optional
        A folder, which gets ``<name>.zarr`` for each recording. The same call again skips those
        that are finished and resumes the rest. Without it, all results are held in memory.
    read_options : dict, optional
        Options of `read` for every path, such as ``{"sample_rate": 30_000}``.
    query : str, optional
        Keep only such nodes of each recording, as in `Events.query`.
    client : distributed.Client, optional
        One cluster, all of which works on each recording.
    overwrite, memory, **options
        As for `infer`.

    Returns
    -------
    dict of xarray.Dataset
        The results by name, ready for `stack`. Its attribute `failures` gives, by name, the error
        of each recording that has no result. Each of those is a warning too.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.005)
    >>> network = hd.network("chain", n_nodes=4, weight=0.3, kernel=kernel, rate=5)
    >>> days = {"monday": hd.simulate(network, 60, seed=0), "tuesday": "mislaid.csv"}
    >>> results = hd.infer_many(days, kernel)
    >>> list(results), list(results.failures)
    (['monday'], ['tuesday'])
    """
    read_options = dict(read_options or {})
    check_names(infer, options)
    check_names(read, read_options)

    def analyse(recording: Recording, store: str | None) -> xr.Dataset:
        events = recording if isinstance(recording, Events) else read(recording, **read_options)
        events = events if query is None else events.query(query)
        where = {"out": store, "client": client, "overwrite": overwrite, "memory": memory}
        return infer(events, kernel, **where, **options)

    return run_batch(recordings, out, analyse)
