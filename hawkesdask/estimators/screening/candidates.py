"""The candidates that screening keeps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkesdask.estimators.screening.echoes import without_echoes
from hawkesdask.estimators.screening.overlap import overlap_screen, report_overlap
from hawkesdask.estimators.screening.scan import Scorer, scan_pairs
from hawkesdask.estimators.screening.scorers import kernel_scorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.model.kernels import KernelChoice, KernelSet
from hawkesdask.targets.candidates import Candidates, Overlap, given_candidates, needs_screening
from hawkesdask.targets.job import Block, Job

if TYPE_CHECKING:
    pass


def resolve_candidates(job: Job, kernel: KernelChoice | KernelSet, candidates: Any) -> Candidates:
    """The candidates that the user's option means, screening with `kernel` if it asks for that."""
    if needs_screening(job.events, candidates):
        kernels = KernelSet.resolve(kernel, job.events.nodes.index)
        return screen_candidates(job, kernel_scorer(job.feed, kernels), candidates)
    return given_candidates(job.events, candidates)


def screen_candidates(
    job: Job, scorer: Scorer, keep: int | None, stage: str = "screen"
) -> Candidates:
    """The candidates that screening keeps, by number or by default."""
    kept, overlap = screen_pairs(job, scorer, keep, None, stage)
    return replace(Candidates.of_blocks(job.feed.n_nodes, kept), overlap=overlap)


def screen_pairs(
    job: Job, scorer: Scorer, keep: int | None, threshold: float | None, stage: str = "screen"
) -> tuple[Sequence[Block], Overlap]:
    """Screen all pairs, and look for shared events in the same reading."""
    # A pair's score is the most extreme of one z-score for each filter.
    n_tries = getattr(scorer, "filters", np.empty((1, 1))).shape[1]
    rule = Rule.of(keep, threshold, job.feed.n_nodes, n_tries)
    kept, shared = scan_pairs(job, [(scorer, rule), overlap_screen(job)], stage=stage)
    if keep is None and threshold is None:
        kept = without_echoes(kept, rule, job.feed.n_nodes)
    return kept, report_overlap(job, shared)
