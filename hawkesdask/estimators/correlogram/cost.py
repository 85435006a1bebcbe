"""What the stages of the test on correlograms are expected to take.

It assumes the finest scale, no crowded time, and that as many pairs stand out as in cortex.
"""

from collections.abc import Sequence

import numpy as np

from hawkesdask.estimators.correlogram.diagnosis import decoy_strips
from hawkesdask.estimators.correlogram.scale import BINS, Scale
from hawkesdask.estimators.correlogram.screen import SWEPT_BINS
from hawkesdask.estimators.correlogram.thresholds import THRESHOLDS
from hawkesdask.estimators.correlogram.time_scale import scales_for
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_BLOCKS
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.tiles import BLOCK_NODES, PairStrip, node_blocks, strips
from hawkesdask.jobs.reading.reader import BYTES_PER_EVENT, window_events
from hawkesdask.jobs.running.job import Job
from hawkesdask.jobs.running.stage_cost import COPY_BYTES, STORE_BYTES, TASK_SECONDS, StageCost
from hawkesdask.model.kernels import KernelSet

# CPU seconds, fitted to `python -m benchmarks.defaults`: for an event that a task reads and looks
# up, a coincidence, a pair's scores, an event of a row that is counted, a row that is judged, and
# one that the priors are learnt from.
_EVENT = 25e-9
_COINCIDENCE = 1e-9
_SCORES = 15e-9
_TALLIED = 12e-9
_JUDGED = 50e-6
_LEARNT = 150e-6
# The rows that the screen leaves each target.
_STANDING_OUT = 25
# What a task holds beside its events: the rows being judged.
_WORKING_BYTES = 2**27


def stage_costs(
    job: Job,
    family: PairFamily,
    listed: Candidates | None,
    kernels: KernelSet | None,
    max_lag: float | None,
) -> dict[str, StageCost]:
    """By stage, if the pairs are screened, or those `listed` are tested."""
    feed, scale = job.feed, scales_for(job.feed, kernels, max_lag)[0]
    n_blocks, events = len(node_blocks(PairFamily(feed.n_nodes))), float(feed.counts.sum())
    once = StageCost(n_blocks, _held(job), _EVENT * events, STORE_BYTES * events)
    stages = {"nodes": once, "crowds": once}
    n_rows = min(_STANDING_OUT * feed.n_nodes, family.n_pairs)
    if listed is None:
        stages["screen"] = _screening(job, strips(family), scale)
    else:
        n_rows = int(listed.sizes.sum()) - feed.n_nodes
    stages["priors"] = _judging(job, scale, min(n_rows, THRESHOLDS.sample_rows), _LEARNT, 2)
    n_tasks = min(FEWEST_BLOCKS, feed.n_nodes)
    stages["correlograms"] = _judging(job, scale, n_rows, _JUDGED, n_tasks)
    if kernels is None:
        stages["decoy-screen"] = _screening(job, decoy_strips(feed, family, scale)[0], scale)
    return stages


def _held(job: Job) -> float:
    events = min(
        2 * BLOCK_NODES * job.feed.counts.mean(), window_events(4 * BLOCK_NODES, job.memory)
    )
    return min(BYTES_PER_EVENT * min(events, job.feed.counts.sum()) + _WORKING_BYTES, job.memory)


def _screening(job: Job, tasks: Sequence[PairStrip], scale: Scale) -> StageCost:
    feed = job.feed
    events = products = pairs = 0.0
    for columns, blocks, _ in tasks:
        own, rows = float(feed.counts[columns].sum()), np.concatenate(blocks)
        events += own + feed.counts[rows].sum()
        products += own * feed.counts[rows].sum()
        pairs += len(columns) * len(rows)
    coincidences = products * (2 * SWEPT_BINS + 1) * scale.step / feed.exposure
    seconds = TASK_SECONDS * len(tasks) + _EVENT * events
    seconds += _COINCIDENCE * coincidences + _SCORES * pairs
    return StageCost(len(tasks), _held(job), seconds, STORE_BYTES * events)


def _judging(job: Job, scale: Scale, n_rows: int, each: float, fewest_tasks: int) -> StageCost:
    """A task reads its rows' sources, which fill one window or else are all the nodes."""
    feed = job.feed
    events, most = float(feed.counts.sum()), window_events(2 * feed.n_nodes, job.memory)
    wanted = n_rows * feed.counts.mean()
    n_tasks = max(fewest_tasks, int(wanted / most) * (events > most))
    read = min(wanted, n_tasks * events)
    seconds = TASK_SECONDS * n_tasks + n_rows * (each + _tallying(feed, scale))
    return StageCost(n_tasks, _held(job), seconds, COPY_BYTES * read)


def _tallying(feed: Feed, scale: Scale) -> float:
    """The seconds for one row. Busy nodes stand out more often, so each weighs as its count."""
    count = float(feed.counts @ feed.counts.astype(float)) / feed.counts.sum()
    return _TALLIED * 2 * count + _COINCIDENCE * count**2 * len(BINS) * scale.step / feed.exposure
