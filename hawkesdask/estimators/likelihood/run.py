"""What `confidence_sets` does around its tasks: keeping evidence fresh, and judging it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hawkesdask.estimators.screening.candidates import resolve_candidates
from hawkesdask.model.kernels import KernelChoice
from hawkesdask.targets.candidates import Candidates, needs_screening
from hawkesdask.targets.job import Block, Job
from hawkesdask.targets.split import split_job

# Below this many effective events, asymptotic intervals miss ten times as often as they should.
_ENOUGH_EVENTS = 10


def choose_candidates(
    job: Job, kernel: KernelChoice, candidates: Any, split: float
) -> tuple[Candidates, float]:
    """The candidates, and the clock time from which the events played no part in choosing them."""
    screens = needs_screening(job.events, candidates)
    if screens and split:
        early, begin = split_job(job, split)
        return resolve_candidates(early, kernel, candidates), begin
    chosen = resolve_candidates(job, kernel, candidates)
    made_from = candidates.attrs.get("fingerprint") if isinstance(candidates, xr.Dataset) else None
    if (screens or made_from == job.events.fingerprint) and not chosen.is_all:
        job.warn(
            "The candidates were chosen on the same events as the confidence sets, which voids "
            "their guarantee. Give a number as `candidates` and leave `split` at its default, "
            "or screen on earlier events."
        )
    return chosen, -np.inf


def warn_of_thin_evidence(job: Job, blocks: Sequence[Block]) -> None:
    """Say if asymptotic intervals rest on too few events."""
    thin = sum(int((block["effective_events"] < _ENOUGH_EVENTS).sum()) for block in blocks)
    if thin:
        job.warn(
            f"{thin:,} asymptotic intervals rest on fewer than {_ENOUGH_EVENTS} events in effect "
            "(see `effective_events`), and may cover far less often than stated. Use "
            "method='polyhedral', which holds for a record of any length."
        )
