"""Finding nodes that share events: copies, sums of others, and spikes that were sorted twice."""

from collections.abc import Sequence

import numpy as np

from hawkesdask.estimators.screening.scan import Scorer, scan_pairs
from hawkesdask.estimators.screening.scorers import OverlapScorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.targets.candidates import CONTAINED, Overlap
from hawkesdask.targets.job import Block, Job

_SUSPICIOUS = 0.1
_LISTED_PAIRS = 5


def overlap_screen(job: Job) -> tuple[Scorer, Rule]:
    """The screen whose blocks `report_overlap` takes."""
    return OverlapScorer.of(job.feed.clock), Rule(0, 1, _SUSPICIOUS)


def find_overlap(job: Job) -> Overlap:
    """Look for shared events in a stage of its own."""
    return report_overlap(job, scan_pairs(job, [overlap_screen(job)], stage="overlap")[0])


def report_overlap(job: Job, blocks: Sequence[Block]) -> Overlap:
    """Warn of the pairs that share events."""
    share, pairs = np.zeros(job.feed.n_nodes), {}
    for block in blocks:
        share[block["target"]] = block["score"]
        for source, target, score in zip(*(block[name] for name in block), strict=True):
            pairs[min(source, target), max(source, target)] = score
    labels = job.events.nodes.index.tolist()
    for contained, meaning in (
        (True, "are copies, or one is a sum that includes the other; keep only one of each pair"),
        (
            False,
            "share many events within 0.5 ms, likely double counting by the spike sorter; "
            "do not trust edges within these pairs",
        ),
    ):
        found = [pair for pair, score in pairs.items() if (score >= CONTAINED) == contained]
        found.sort(key=lambda pair: -pairs[pair])
        listed = [f"{labels[a]} and {labels[b]} ({pairs[a, b]:.0%})" for a, b in found]
        more = f" and {len(found) - _LISTED_PAIRS:,} more" * (len(found) > _LISTED_PAIRS)
        if found:
            job.warn(
                f"{len(found):,} pair(s) of nodes {meaning}: "
                f"{', '.join(listed[:_LISTED_PAIRS])}{more}. "
                "The node variable `overlap` has them all."
            )
    return Overlap(share)
