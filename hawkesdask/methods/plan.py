"""`plan`: what `infer` would run, and about what it would cost."""

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hawkesdask.engine.disk_cache import cache_limit
from hawkesdask.engine.memory import PROCESS_BYTES
from hawkesdask.errors import InputError
from hawkesdask.estimators.correlogram.cost import stage_costs
from hawkesdask.estimators.linear.cost import rows_cost, stand_in
from hawkesdask.estimators.linear.model import LinearTerms
from hawkesdask.estimators.screening.cost import SweepCosts
from hawkesdask.estimators.screening.scorers import kernel_scorer
from hawkesdask.estimators.screening.selection import FEWEST_SOURCES
from hawkesdask.events.by_node import CACHED_BYTES
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.options import warn_of_clock
from hawkesdask.jobs.planning.candidates import given_candidates, needs_screening
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job
from hawkesdask.jobs.running.stage_cost import STORE_BYTES, StageCost
from hawkesdask.methods.infer import infer
from hawkesdask.model.kernels import KernelChoice, KernelSet
from hawkesdask.numerics.arrays import Floats
from hawkesdask.terms.infer_options import checked_options, takes_activity_test
from hawkesdask.terms.statement import FOLDS

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# The arguments of `infer` that say where it runs, and not what it does.
_WHERE = ("out", "client", "overwrite", "memory")


def plan(
    events: "Events",
    kernel: KernelChoice | None = None,
    *,
    candidates: Any = None,
    memory: int | str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The stages of `infer` with these options, from the events' metadata alone.

    It takes and refuses the same options. With a kernel and ``null="auto"``, it assumes that the
    model's null will hold: plan with ``null="empirical"`` to see the cost if it does not.
    Likewise, ``history=True`` gives the cost if nodes turn out to need their own history.

    Returns
    -------
    pandas.DataFrame
        By stage: the `tasks`, the `peak_memory` in bytes of a worker that runs one at a time, and
        estimates of the `cpu_seconds` on one core and of the `bytes_read`. Of those, the
        `bytes_fetched` come from a bucket, by the client's workers, which keep what they fetch.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> network = hd.network("independent", n_nodes=600, kernel=hd.Exponential(0.01), rate=1)
    >>> hd.plan(hd.simulate(network, 20, seed=0), hd.Exponential(0.01))["tasks"].to_dict()
    {'screen': 2, 'test': 12}
    """
    call = inspect.signature(infer).bind(events, kernel, candidates=candidates, **options)
    call.apply_defaults()
    given = call.arguments
    kernels, family, asked, checked = checked_options(
        **{name: value for name, value in given.items() if name not in _WHERE}
    )
    if given["between"] is not None:
        raise InputError("between= has no plan: it reads the events once, and tests in one task.")
    if kernel is None and (not given["directed"] or takes_activity_test(events)):
        raise InputError("The test for amplitudes, offsets and directed=False has no plan.")
    with Job("plan", events, checked, client=given["client"], memory=memory) as job:
        model = LinearTerms.of(
            asked.outside(job, kernels), FOLDS if given["penalty"] == "cv" else 1
        )
        stages: dict[str, StageCost] = {}
        if kernel is not None:
            warn_of_clock(job, kernels)
        if kernel is None or given["null"] == "empirical":
            stages |= _correlogram_stages(job, family, given, None if kernel is None else kernels)
        if kernel is not None or given["null"] == "model":
            stages |= _model_stages(job, model, family, candidates)
        n_processes = job.n_processes
    table = pd.DataFrame(stages.values(), pd.Index(list(stages), name="stage"))
    table.insert(1, "peak_memory", table.pop("task_memory") + PROCESS_BYTES)
    table["bytes_fetched"] = _fetched(job.feed, table["bytes_read"].to_numpy(), n_processes)
    return table.astype({name: int for name in table if name != "cpu_seconds"})


def _fetched(feed: Feed, read: Floats, n_processes: int) -> Floats:
    """By stage. Each process fetches the store once at most, if its cache holds it."""
    if feed.address is None or feed.address.is_local:
        return 0 * read
    events = float(feed.counts.sum())
    most = n_processes * STORE_BYTES * events if CACHED_BYTES * events <= cache_limit() else np.inf
    return np.diff(np.minimum(read.cumsum(), most), prepend=0)


def _model_stages(
    job: Job, model: LinearTerms, family: PairFamily, candidates: Any
) -> dict[str, StageCost]:
    """Screening with the kernel, and the linear fit and test."""
    stages = {}
    if needs_screening(job.events, candidates, family):
        costs = SweepCosts(job.feed, kernel_scorer(job.feed, model.kernels), family)
        stages["screen"] = costs.chosen(candidates, job.memory).for_share(job.options["split"] or 1)
        chosen = stand_in(family, candidates or FEWEST_SOURCES)
    else:
        chosen = given_candidates(job.events, candidates, family)
    return stages | {
        "test": rows_cost(job, model, chosen).for_share(1 - (job.options["split"] or 0))
    }


def _correlogram_stages(
    job: Job, family: PairFamily, given: dict[str, Any], kernels: KernelSet | None
) -> dict[str, StageCost]:
    """The stages of the test on correlograms: of the default, or of the empirical null."""
    candidates = given["candidates"]
    listed = None
    if not needs_screening(job.events, candidates, family):
        listed = given_candidates(job.events, candidates, family)
    return stage_costs(job, family, listed, kernels, given["max_lag"])
