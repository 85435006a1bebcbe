"""What the stages of the test on correlograms are expected to take.

It assumes that only the finest scale is kept, and that as many pairs stand out as in cortex.
"""

from collections.abc import Sequence

import numpy as np

from hawkesdask.estimators.correlogram.cascade import SWEPT_BINS
from hawkesdask.estimators.correlogram.diagnosis import DECOY_EFFORT
from hawkesdask.estimators.correlogram.scale import BINS, Scale
from hawkesdask.estimators.correlogram.scouting import sample_plan, sample_strips
from hawkesdask.estimators.correlogram.stages import scales_for
from hawkesdask.estimators.correlogram.tiles import BLOCK_NODES, PairStrip, node_blocks, strips
from hawkesdask.events.feed import Feed
from hawkesdask.model.kernels import KernelSet
from hawkesdask.targets.candidates import Candidates
from hawkesdask.targets.job import Job
from hawkesdask.targets.pairs import PairFamily
from hawkesdask.targets.reading import BYTES_PER_EVENT, window_events
from hawkesdask.targets.stage_cost import STORE_BYTES, TASK_SECONDS, StageCost

# CPU seconds, fitted to `python -m benchmarks.defaults`: for an event that a tile reads and looks
# up, a coincidence, a pair's scores, an event of a pair that is tallied, and a pair that is judged.
_EVENT = 35e-9
_COINCIDENCE = 1e-9
_SCORES = 15e-9
_TALLIED = 5e-9
_JUDGED = 110e-6
# The pairs that stand out, for each node.
_STANDING_OUT = 11
# A sampled pair is judged about this many times while the priors are learnt.
_LEARNING = 2.5
# What a task holds beside its events: a batch of pairs being judged.
_WORKING_BYTES = 2**27


def stage_costs(
    job: Job,
    family: PairFamily,
    listed: Candidates | None,
    kernels: KernelSet | None,
    max_lag: float | None,
) -> dict[str, StageCost]:
    """By stage, if the pairs are screened, or those `listed` are tested."""
    feed, scales = job.feed, scales_for(job.feed, kernels, max_lag)
    samples = []
    for number, scale in enumerate(scales):
        tasks, n_pairs, judged = sample_plan(feed, family, scale, number)
        samples.append(_cost(job, tasks, scale, min(judged, n_pairs / 2), _LEARNING))
    n_tasks, memory, seconds, read = zip(*samples, strict=True)
    stages = {"time-scale": StageCost(sum(n_tasks), max(memory), sum(seconds), sum(read))}

    tasks = strips(family, np.empty((0, 2), np.int64), screen=True)
    judged = min(_STANDING_OUT * feed.n_nodes, family.n_pairs / 2)
    if listed is not None:
        judged = min(listed.sizes.sum(), family.n_pairs / 2)
    stages["correlograms"] = _cost(job, tasks, scales[0], judged, is_swept=listed is None)
    if kernels is None:
        blocks, events = node_blocks(family), float(feed.counts.sum())
        stages["nodes"] = StageCost(len(blocks), _held(job), _EVENT * events, STORE_BYTES * events)
        tasks = sample_strips(feed, family, scales[0], DECOY_EFFORT)[0]
        stages["self-check"] = _cost(job, tasks, scales[0], len(tasks[0].columns))
    return stages


def _held(job: Job) -> float:
    events = min(
        2 * BLOCK_NODES * job.feed.counts.mean(), window_events(4 * BLOCK_NODES, job.memory)
    )
    return min(BYTES_PER_EVENT * min(events, job.feed.counts.sum()) + _WORKING_BYTES, job.memory)


def _cost(
    job: Job,
    tasks: Sequence[PairStrip],
    scale: Scale,
    n_judged: float,
    passes: float = 1.0,
    is_swept: bool = True,
) -> StageCost:
    feed = job.feed
    events = products = pairs = 0.0
    for columns, blocks, _ in tasks:
        own, rows = float(feed.counts[columns].sum()), np.concatenate(blocks)
        events += own + feed.counts[rows].sum()
        products += own * feed.counts[rows].sum()
        pairs += len(columns) * len(rows)
    coincidences = products * (2 * SWEPT_BINS + 1) * scale.step / feed.exposure
    seconds = TASK_SECONDS * len(tasks) + _EVENT * events
    seconds += (_COINCIDENCE * coincidences + _SCORES * pairs) * is_swept
    seconds += n_judged * (passes * _JUDGED + _tallying(feed, scale))
    return StageCost(len(tasks), _held(job), seconds, STORE_BYTES * events)


def _tallying(feed: Feed, scale: Scale) -> float:
    """The seconds for one pair. Busy nodes stand out more often, so each weighs as its count."""
    count = float(feed.counts @ feed.counts.astype(float)) / feed.counts.sum()
    return _TALLIED * 2 * count + _COINCIDENCE * count**2 * len(BINS) * scale.step / feed.exposure
