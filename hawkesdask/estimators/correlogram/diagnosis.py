"""What a run says of itself: what it chose, and any sign that its q-values are off."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.judge import Judging, judge_block
from hawkesdask.estimators.correlogram.judged import Judged
from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG, Scale
from hawkesdask.estimators.correlogram.screen import SWEPT_BINS
from hawkesdask.estimators.correlogram.stages import Tested, blocks_of, screened
from hawkesdask.estimators.correlogram.tally import count_pairs
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.inflation import Inflation, measure_inflation
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.sampling import drawn_order, sample_runs
from hawkesdask.jobs.planning.tiles import PairStrip, node_blocks
from hawkesdask.jobs.reading.sorted_copy import with_sorted_copy
from hawkesdask.jobs.running.job import Job
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.probability.tails import log_pvalue

# Decoys are sought this many bins after zero: past every edge and its echoes, and yet so near
# that bursts and slow shared input are as they are at zero.
_DECOY_SHIFT = 3 * HALF
# Decoys need this share of the time, which short trials do not leave them.
_LEAST_EXPOSURE = 0.5
# They are sought for as many targets as have so many coincidences, about a second of counting,
# within these bounds. Each task reads those targets again, so there are few.
_DECOY_COINCIDENCES = 1e9
_DECOY_TARGETS = (8, 256)
_DECOY_TASKS = 8
# A run warns if it has this many times the decoys that `fdr` allows, with at most this chance.
_TOO_MANY = 2.0
_CHANCE = 0.01
# In cortex about a fifth of connected pairs are mutual. A run warns beyond this share of its edges,
# if there are at least so many.
_MIRRORED = 0.4
_FEWEST_MIRRORED = 10
# A spread of z-scores from which on users are told that weak edges will be missed.
_WIDE = 1.2
# Shared input is measured on the pairs of so many nodes, within this many bins of zero.
_SAMPLED_NODES = 48
_NEAR = 10


def decoy_strips(feed: Feed, family: PairFamily, scale: Scale) -> tuple[list[PairStrip], int]:
    """Tasks that hold every source of a sample of the targets, and the number of those pairs."""
    each = feed.counts.mean() * feed.counts.sum() * 2 * SWEPT_BINS * scale.step / feed.exposure
    size = int(np.clip(_DECOY_COINCIDENCES / each, *_DECOY_TARGETS))
    targets = np.concatenate([np.array(run) for run in sample_runs(feed, size)])
    targets = targets[feed.counts[targets] > 0][: _DECOY_TARGETS[1]]
    groups = np.zeros(feed.n_nodes, int) if family.groups is None else family.groups
    sampled = np.bincount(groups[targets], minlength=len(family.sizes))
    blocks = [block for block in node_blocks(family) if sampled[groups[block]].any()]
    parts = np.array_split(np.arange(len(blocks)), min(len(blocks), _DECOY_TASKS))
    strips = [PairStrip(targets, [blocks[number] for number in part]) for part in parts]
    return strips, max(int(sampled @ (family.sizes - 1)), 1)


class Decoys(NamedTuple):
    """The edges that are found where none can be, beside those at the real lags."""

    number: float
    n_edges: int
    are_too_many: bool


def count_decoys(tested: Tested, prefix: str = "") -> Decoys | None:
    """How many edges the same screen, test and threshold find where none can be; None if unknown.

    They are counted on a sample of the pairs, and scaled to all.
    """
    job, judged = tested.calm, tested.judged
    family, nodes = judged.family, tested.calm_nodes
    search = replace(judged.search, scale=replace(judged.search.scale, shift=_DECOY_SHIFT))
    if search.scale.exposures(job.feed.intervals).min() < _LEAST_EXPOSURE:
        return None
    strips, n_pairs = decoy_strips(job.feed, family, search.scale)
    kept = screened(job, search, family, nodes, strips, f"{prefix}decoy-screen")
    pairs = Candidates.of_pairs(family.n_nodes, kept["source"], kept["target"], True)
    judging = Judging(search, nodes, family.usual_size, job.memory, tests_all=False)
    items = blocks_of(pairs, strips[0].columns, job.memory)
    blocks = with_sorted_copy(job, 0).map(f"{prefix}decoys", judge_block, judging, items)
    decoys = Judged.of(search, blocks, family, job.feed.counts, judged.fdr, judged.spreads)

    n_edges = int(judged.is_significant.sum())
    threshold = judged.fdr * max(n_edges, 1) / family.n_pairs
    seen = int((log_pvalue(decoys.summary["zscore"]) <= np.log(threshold)).sum())
    n_decoys = seen * family.n_pairs / n_pairs
    is_rare = special.pdtrc(seen - 1, _TOO_MANY * threshold * n_pairs) < _CHANCE
    return Decoys(float(round(n_decoys, 1)), n_edges, bool(n_edges and seen and is_rare))


def report_decoys(tested: Tested) -> float | None:
    """Their number, with a warning if they are too many."""
    if (decoys := count_decoys(tested)) is None:
        return None
    if decoys.are_too_many:
        tested.calm.warn(
            f"At lags too long for any edge, the same test finds about {decoys.number:,.0f} edges, "
            f"against {decoys.n_edges:,} at the real lags. More than {tested.judged.fdr:.0%} of "
            "the edges are then likely false. A repeated stimulus, a rhythm or long runs of "
            "activity can cause this. Try a smaller fdr, leave out stimulus times with "
            "Events.restrict, and check with calibrate."
        )
    return decoys.number


def inflation_of(job: Job, tested: Tested) -> Inflation:
    """Of the counts near lag zero against chance, in a fair sample of the pairs."""
    scale, feed = tested.judged.search.scale, job.feed
    nodes = drawn_order(job.events)[:_SAMPLED_NODES]
    pairs = nodes[np.column_stack(np.triu_indices(len(nodes), 1))]
    pairs = pairs[tested.judged.family.holds(*pairs.T)]
    reading = with_sorted_copy(job, 0)
    (found,) = reading.map("shared-input", count_pairs, (scale, job.memory), [pairs])
    near = np.abs(BINS) <= _NEAR
    expected = (
        tested.nodes.chance(feed, scale, *pairs.T) * scale.exposures(feed.intervals)[near].sum()
    )
    expected = np.maximum(expected, np.finfo(float).tiny)
    z = (found["counts"][:, near].sum(axis=1) - expected) / np.sqrt(expected)
    return measure_inflation(np.tile(z, 2), np.tile(expected, 2))


def warn_of_signs(job: Job, judged: Judged) -> None:
    """Warn if many edges have a mirror image, or if most pairs have some weak directed effect."""
    sources, targets, sizes = (
        judged.summary[name][judged.is_significant] for name in ("source", "target", "size")
    )
    ahead, back = (
        (first.astype(np.int64) * job.feed.n_nodes + second) * 2 + (sizes > 0)
        for first, second in ((sources, targets), (targets, sources))
    )
    mirrored = int(np.isin(ahead, back).sum())
    if mirrored >= max(_FEWEST_MIRRORED, _MIRRORED * len(ahead)):
        job.warn(
            f"{mirrored:,} of the {len(ahead):,} edges have an edge of the same sign in reverse. "
            "Unless the network is mutually wired, that is shared input or one neuron split in "
            "two, and those edges are false. Look at their correlograms, in the report or with "
            "plot.correlograms, and merge or leave out split units."
        )
    if (spread := max(judged.spreads)) > _WIDE:
        job.warn(
            "Many pairs show a weak directed effect, as paths through unrecorded neurons give. "
            f"An edge therefore needed up to {spread:.1f} times the usual evidence. Weak edges are "
            "missed, and the weakest of those found may be such paths: a smaller fdr removes them."
        )


def report_crowds(job: Job, tested: Tested, is_listed: bool = True) -> dict[str, float]:
    """Say which time was left out, and give the attributes that record how much."""
    shares = {
        "left_out_time": 1 - tested.calm.feed.exposure / job.feed.exposure,
        "left_out_events": float(1 - tested.calm.feed.counts.sum() / job.feed.counts.sum()),
    }
    if len(stretches := tested.left_out):
        job.warn(
            f"Many nodes fire at once in {len(stretches):,} stretch(es) of time, {_span(stretches)}"
            f", as in a seizure, network bursts or a stimulus. Those hold "
            f"{shares['left_out_time']:.1%} of the time and {shares['left_out_events']:.0%} of the "
            "events, and were left out of the search for excitation, which they would hide."
            + " `left_out_start` and `left_out_stop` list them."
            * is_listed
        )
    return shares


def _span(stretches: Floats) -> str:
    return f"between {stretches[0, 0]:,.6g} and {stretches[-1, 1]:,.6g} s"


def choices(scale: Scale, finest: Scale, is_given: bool) -> list[str]:
    """What was chosen and why, in sentences."""
    bins = "frame by frame" if scale.is_frame else f"in bins of {_time(scale.seconds)}"
    if is_given:
        why = "as max_lag asks"
    elif scale != finest:
        why = "since the recording has such slow edges and few quicker ones"
    else:
        why = "with most weight on the next frame" if scale.is_frame else "which resolves a synapse"
    said = [f"Effects were sought {bins}, up to {_time(LONGEST_LAG * scale.seconds)}, {why}."]
    if not is_given:
        said.append("Slower effects are no edges here. To seek them, give max_lag.")
    return [
        *said,
        "Each pair was tested against the background of its own correlogram, given the target's "
        "own past and its other sources.",
    ]


def _time(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
