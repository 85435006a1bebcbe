"""What the linear fit and test of every target will cost."""

import numpy as np

from hawkesdask.estimators.linear.model import LinearTerms
from hawkesdask.estimators.linear.stages import held_by_target
from hawkesdask.jobs.planning.blocks import FEWEST_BLOCKS, plan_blocks, small_blocks
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.reading.reader import BYTES_PER_EVENT, window_events
from hawkesdask.jobs.reading.sorted_copy import is_worth_sorting
from hawkesdask.jobs.running.job import Job
from hawkesdask.jobs.running.stage_cost import COPY_BYTES, STORE_BYTES, TASK_SECONDS, StageCost

# CPU seconds, rounded from profiles. docs/speed.md compares their sums with whole runs.
_TARGET = 0.9e-3  # its lasso, cross-validation and tests, with one component
_EVENT = 60e-9  # an event of a target's source, with a plain exponential
_EVENT_COLUMN = 0.5e-9  # the same, for each column
_BASIS_TARGET = 0.4e-3  # with any other model: each of a target's columns
_BASIS_EVENT = 100e-9  # an event of its sources
_BASIS_PAIR = 15e-9  # two events of its sources within the kernel's reach
_READ = 5e-9  # an event of the store
_SORT = 25e-9  # an event, into the copy sorted by node


def rows_cost(job: Job, model: LinearTerms, candidates: Candidates) -> StageCost:
    """The stage that fits and tests `candidates`. It refuses what that stage would."""
    feed = job.feed
    held = held_by_target(job, model, candidates)
    n_small, read = small_blocks(feed, candidates, job.memory)
    blocks = plan_blocks(job, candidates, held, min_blocks=max(n_small, FEWEST_BLOCKS))
    events = candidates.costs(feed.counts)
    n_events = float(feed.counts.sum())
    columns = model.n_columns(candidates.sizes)
    if model.tau:
        seconds = _TARGET * feed.n_nodes + events @ (_EVENT + _EVENT_COLUMN * columns)
    else:
        # Where all pairs are candidates, the pairs of events are summed once for all targets.
        counted = events[:1] if candidates.is_all else events
        pairs = counted @ counted * model.reach / feed.exposure * (1 + candidates.is_all)
        seconds = _BASIS_TARGET * columns.sum() + _BASIS_EVENT * events.sum() + _BASIS_PAIR * pairs
    if is_worth_sorting(feed, read):
        seconds += _SORT * n_events
        bytes_read = STORE_BYTES * n_events + COPY_BYTES * events.sum()
    else:
        seconds += _READ * n_events * len(blocks)
        bytes_read = STORE_BYTES * n_events * len(blocks)
    window = min(window_events(1 if n_small else feed.n_nodes, job.memory), n_events)
    return StageCost(
        tasks=len(blocks),
        task_memory=BYTES_PER_EVENT * window + max(held[block.targets].sum() for block in blocks),
        cpu_seconds=float(seconds) + TASK_SECONDS * len(blocks),
        bytes_read=float(bytes_read),
    )


def stand_in(family: PairFamily, n_sources: int) -> Candidates:
    """As many candidates as screening would keep, spread over each target's group."""
    order = family.order
    bounds = family.bounds
    sizes = family.sizes
    firsts, widths = (np.repeat(values, sizes)[:, None] for values in (bounds[:-1], sizes))
    places = np.arange(len(order))[:, None]
    steps = np.arange(1, n_sources + 1) * widths // (n_sources + 1)
    sources = order[firsts + (places - firsts + steps) % widths].ravel()
    return Candidates.of_pairs(len(order), sources, np.repeat(order, n_sources), screened=True)
