"""Maximum likelihood with simultaneous intervals, after Wang, Xie, Cuozzo, Mak and Xie."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask import checks
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.errors import InputError
from hawkesdask.estimators.likelihood.blocks import (
    likelihood_blocks,
    solve_block,
    warn_of_thin_evidence,
)
from hawkesdask.estimators.likelihood.settings import SetOptions, baselines_key, known_baselines
from hawkesdask.estimators.shared_input import choose_terms
from hawkesdask.jobs.options import candidate_attrs
from hawkesdask.jobs.planning.candidates import Candidates, candidates_key
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import Kernel, KernelChoice, KernelSet
from hawkesdask.model.time_scales import time_scale
from hawkesdask.terms.statement import AskedTerms

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def confidence_sets(
    events: "Events",
    kernel: KernelChoice,
    *,
    level: float = 0.95,
    method: str = "polyhedral",
    baseline: Any = None,
    nonnegative: bool = False,
    candidates: Any = None,
    within: str | bool | None = None,
    history: bool | Kernel = False,
    covariates: Any = None,
    stimuli: Any = None,
    shared: int | str | None = None,
    split: float = 0.25,
    directions: str = "steered",
    grid_step: float | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Fit the linear model by maximum likelihood, with intervals that hold jointly for each target.

    With probability `level`, the intervals of all of a target's incoming weights and of its
    baseline cover their true values at once.

    Parameters
    ----------
    events : Events
        One recording or many trials.
    kernel : Kernel or dict of Kernel by source label
        The shape of each source's influence.
    level : float
        The joint confidence level for each target.
    method : {"polyhedral", "asymptotic"}
        Intervals from the martingale confidence set, which holds for a record of any length, or
        from the Fisher information, which are narrower and quicker but need a long record.
    baseline : float, sequence, dict or Series, optional
        Known baselines in Hz: one for all nodes, or one for each, in order or by label. By default
        they are estimated.
    nonnegative : bool
        Allow excitation only, in the estimate and in the set.
    candidates : int, "all", screening result or list of (source, target), optional
        The sources to consider for each target. By default all of them if that is cheap, and
        otherwise those that screening keeps.
    within : str or False, optional
        As for `infer`: only pairs that share a value of this node column.
    history, covariates, stimuli, shared
        As for `fit`. Each of their weights is one more parameter of the set.
    split : float
        If screening is needed, it gets this share of the time, from the start, and the sets get the
        rest. With 0 both get all of it, which voids the guarantee.
    directions : {"steered", "fisher"}
        How the martingale's directions follow from the past. Steered ones make the polyhedron exact
        wherever the intensity is not negative. "fisher" is the paper's Corollary 1.
    grid_step : float, optional
        The seconds between the points on which the martingale's compensator is integrated. By
        default it follows from the kernel and the target's rate.
    out, client, overwrite, memory
        Where the result is stored, where the tasks run, whether to replace what is at `out`, and
        what one task may use.

    Returns
    -------
    xarray.Dataset
        By edge: `weight`, `stderr`, `ci_lower`, `ci_upper`, `significant` (the interval leaves out
        zero), `at_bound` and `effective_events`. By node: `baseline`, `baseline_lower`,
        `baseline_upper`, `max_log_likelihood`, `n_parameters` and `status`. An unbounded interval
        has infinite ends, and an empty set has NaN.

    See Also
    --------
    ConfidenceSet : One target's exact set and polyhedron.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.01)
    >>> network = hd.network("chain", n_nodes=3, weight=0.4, kernel=kernel, rate=5.0)
    >>> result = hd.confidence_sets(hd.simulate(network, 100, seed=0), kernel)
    >>> result.hawkes.edges()[["source", "target"]].values.tolist()
    [[0, 1], [1, 2]]
    """
    level = checks.fraction("level", level)
    checks.one_of("method", method, ("polyhedral", "asymptotic"))
    checks.one_of("directions", directions, ("steered", "fisher"))
    nonnegative = bool(
        checks.one_of("nonnegative", nonnegative, (False, True, np.False_, np.True_))
    )
    if checks.non_negative("split", split) >= 1:
        raise InputError(f"split is the share of the time for screening, below 1, not {split!r}.")
    grid_step = None if grid_step is None else checks.positive("grid_step", grid_step)
    # Anything but Events is left for the job to refuse.
    labels = events.nodes.index if hasattr(events, "feed") else pd.Index([])
    kernels = KernelSet.resolve(kernel, labels)
    baselines = known_baselines(baseline, labels)
    family = PairFamily.of(events, within)
    asked = AskedTerms.check(events, history, covariates, stimuli, None, shared)
    if nonnegative and any(each is not None for each in asked.options.values()):
        raise InputError(
            "nonnegative=True holds every weight at zero or more, which further terms cannot be. "
            "Leave it out, or leave out history, covariates, stimuli and shared."
        )
    options = asked.options | {
        "kernel": kernels.to_json(),
        "level": level,
        "interval_method": method,
        "known_baseline": None if baseline is None else baselines_key(baselines),
        "nonnegative": nonnegative,
        "candidates": candidates_key(candidates),
        "within": family.column,
        "split": float(split),
        "directions": directions,
        "grid_step": grid_step,
    }
    with Job(
        "confidence_sets",
        events,
        options,
        out=out,
        client=client,
        overwrite=overwrite,
        memory=memory,
    ) as job:
        if job.finished:
            return job.result()
        feed = job.feed
        if grid_step and grid_step > max(2 * time_scale(kernels.kernels), feed.clock.resolution):
            job.warn(
                f"A grid_step of {grid_step:g} s is too coarse for the kernel, so the sets may "
                "cover less often than stated. Leave it out, or make it smaller."
            )
        terms, chosen, begin = choose_terms(job, asked, kernels, candidates, family, early=split)
        pays = terms.has_backgrounds and chosen.screened and not isinstance(candidates, xr.Dataset)
        if not pays:
            _warn_of_reuse(job, candidates, chosen, begin)
        how = level, method, directions, nonnegative, grid_step
        settings = SetOptions(terms, baselines, *how, begin, family.usual_size * pays)
        items = likelihood_blocks(job, settings, chosen)
        blocks = job.map("confidence-sets", solve_block, (settings, job.memory), items)
        if method == "asymptotic":
            warn_of_thin_evidence(job, blocks)
        start = float(feed.clock.to_seconds(begin)) if np.isfinite(begin) else None
        coords, extra, stated = terms.stated
        attrs = {**stated, **candidate_attrs(chosen), "evidence_start": start}
        return job.finish(blocks, attrs=attrs, coords=coords, extra=extra)


def _warn_of_reuse(job: Job, candidates: Any, chosen: Candidates, begin: float) -> None:
    is_reused = chosen.screened and np.isinf(begin)
    if isinstance(candidates, xr.Dataset):
        is_reused = candidates.attrs.get("fingerprint") == job.events.fingerprint
    if is_reused and not chosen.is_complete:
        job.warn(
            "The candidates were chosen on the same events as the confidence sets, which voids "
            "their guarantee. Give a number as `candidates` and leave `split` at its default, "
            "or screen on earlier events."
        )
