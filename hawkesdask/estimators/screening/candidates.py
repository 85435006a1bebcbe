"""The candidates that screening keeps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hawkesdask.estimators.screening.bit_sweep import measure_shortlist, sweep_pairs
from hawkesdask.estimators.screening.cost import SweepCosts
from hawkesdask.estimators.screening.echoes import without_echoes
from hawkesdask.estimators.screening.overlap import find_overlap, overlap_screen, report_overlap
from hawkesdask.estimators.screening.scan import Scorer, scan_pairs
from hawkesdask.estimators.screening.scorers import kernel_scorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.jobs.planning.candidates import (
    Candidates,
    Overlap,
    given_candidates,
    needs_screening,
)
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.reading.sorted_copy import with_sorted_copy
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.model.kernels import KernelChoice, KernelSet


def resolve_candidates(
    job: Job, kernel: KernelChoice | KernelSet, candidates: Any, family: PairFamily | None = None
) -> Candidates:
    """The candidates that the user's option means, screening with `kernel` if it asks for that."""
    if needs_screening(job.events, candidates, family):
        scorer = kernel_scorer(job.feed, KernelSet.resolve(kernel, job.events.nodes.index))
        return screen_candidates(job, scorer, candidates, family=family)
    return given_candidates(job.events, candidates, family)


def with_overlap(job: Job, candidates: Candidates) -> Candidates:
    """Look for nodes that share events, if every pair is a candidate. Screening has done so."""
    if candidates.overlap is not None or not candidates.is_complete:
        return candidates
    return replace(candidates, overlap=find_overlap(job, candidates.family))


def screen_candidates(
    job: Job,
    scorer: Scorer,
    keep: int | None,
    stage: str = "screen",
    family: PairFamily | None = None,
) -> Candidates:
    """The candidates that screening keeps, by number or by default."""
    kept, overlap = screen_pairs(job, scorer, keep, None, stage, family)
    return replace(Candidates.of_blocks(job.feed.n_nodes, kept, family), overlap=overlap)


def screen_pairs(
    job: Job,
    scorer: Scorer,
    keep: int | None,
    threshold: float | None,
    stage: str = "screen",
    family: PairFamily | None = None,
) -> tuple[Sequence[Block], Overlap]:
    """Screen the family's pairs, and look for shared events in the same reading.

    A `keep` or a `threshold` is met exactly, so only the default rule may take the bit sweep.
    """
    family = family or PairFamily(job.feed.n_nodes)
    rule = Rule.of(keep, threshold, family, scorer.n_tries)
    by_default = keep is None and threshold is None
    found = _by_bits(job, SweepCosts(job.feed, scorer, family), rule, stage) if by_default else None
    screens = [(scorer, rule), overlap_screen(job)]
    kept, shared = found or scan_pairs(job, screens, stage=stage, family=family)
    if by_default:
        kept = without_echoes(kept, rule, job.feed.n_nodes)
    return kept, report_overlap(job, shared)


def _by_bits(
    job: Job, costs: SweepCosts, rule: Rule, stage: str
) -> tuple[Sequence[Block], Sequence[Block]] | None:
    """The bit sweep's blocks, unless it is dear in principle, or on a sample of these pairs."""
    sweep = costs.cheaper_sweep()
    if sweep is None:
        return None
    job = with_sorted_copy(job, np.inf)
    if costs.cheaper_sweep(measure_shortlist(job, sweep, f"{stage}-sample")) is None:
        return None
    return sweep_pairs(job, sweep, rule, stage)
