"""Finding nodes that share events: copies, sums of others, and events that were counted twice."""

from collections.abc import Sequence

import numpy as np

from hawkesdask.estimators.screening.scan import Scorer, scan_pairs
from hawkesdask.estimators.screening.scorers import OverlapScorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.events.clock import Clock
from hawkesdask.jobs.planning.candidates import CONTAINED, Overlap
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Block, Job

#: Each node's largest share, if above a tenth: synapses and common input rarely give so much.
OVERLAP_RULE = Rule(0, 1, 0.1)
# A warning names so many pairs, and stays a few lines long.
_LISTED_PAIRS = 5
# Spikes are timed to a millisecond or better, so a coarser clock counts frames.
_LONGEST_SAMPLE = 0.0011


def overlap_screen(job: Job) -> tuple[Scorer, Rule]:
    """The screen whose blocks `report_overlap` takes."""
    return OverlapScorer.of(job.feed.clock), OVERLAP_RULE


def find_overlap(job: Job, family: PairFamily | None = None) -> Overlap:
    """Look for shared events in a stage of its own."""
    (blocks,) = scan_pairs(job, [overlap_screen(job)], stage="overlap", family=family)
    return report_overlap(job, blocks)


def report_overlap(job: Job, blocks: Sequence[Block]) -> Overlap:
    """Warn of the pairs that share events."""
    share = np.zeros(job.feed.n_nodes)
    pairs: dict[tuple[int, ...], float] = {}
    for block in blocks:
        share[block["target"]] = block["score"]
        ends = np.sort([block["source"], block["target"]], axis=0).T.tolist()
        pairs.update(zip(map(tuple, ends), block["score"], strict=True))
    labels = job.events.nodes.index
    copies = "are copies, or one is a sum that includes the other; keep only one of each pair"
    for contained, meaning in ((True, copies), (False, _meaning_of_sharing(job.feed.clock))):
        found = [pair for pair, score in pairs.items() if (score >= CONTAINED) == contained]
        found.sort(key=lambda pair: -pairs[pair])
        listed = [
            f"{labels[first]} and {labels[second]} ({pairs[first, second]:.0%})"
            for first, second in found[:_LISTED_PAIRS]
        ]
        more = f" and {len(found) - _LISTED_PAIRS:,} more" * (len(found) > _LISTED_PAIRS)
        if found:
            job.warn(
                f"{len(found):,} pair(s) of nodes {meaning}: {', '.join(listed)}{more}. "
                "The node variable `overlap` has them all."
            )
    return Overlap(share)


def _meaning_of_sharing(clock: Clock) -> str:
    if clock.resolution > _LONGEST_SAMPLE:
        return (
            "are often active in the same frame, which may be shared input, one neuron segmented "
            "twice or light from a neighbour; do not trust edges within these pairs"
        )
    return (
        "share many events within 0.5 ms, likely double counting by the spike sorter; "
        "do not trust edges within these pairs"
    )
