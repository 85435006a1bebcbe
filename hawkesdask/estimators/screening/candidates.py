"""The candidates that screening keeps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hawkesdask.estimators.screening.echoes import without_echoes
from hawkesdask.estimators.screening.overlap import find_overlap, overlap_screen, report_overlap
from hawkesdask.estimators.screening.scan import Scorer, scan_pairs
from hawkesdask.estimators.screening.scorers import kernel_scorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.model.kernels import KernelChoice, KernelSet
from hawkesdask.targets.candidates import Candidates, Overlap, given_candidates, needs_screening
from hawkesdask.targets.job import Block, Job
from hawkesdask.targets.pairs import PairFamily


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
    """Screen the family's pairs, and look for shared events in the same reading."""
    family = family or PairFamily(job.feed.n_nodes)
    rule = Rule.of(keep, threshold, family, scorer.n_tries)
    screens = [(scorer, rule), overlap_screen(job)]
    kept, shared = scan_pairs(job, screens, stage=stage, family=family)
    if keep is None and threshold is None:
        kept = without_echoes(kept, rule, job.feed.n_nodes)
    return kept, report_overlap(job, shared)
