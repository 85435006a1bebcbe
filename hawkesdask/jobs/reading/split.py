"""Choosing candidates on the early part of a recording, so that the rest is fresh evidence."""

import numpy as np

from hawkesdask.jobs.running.job import Job
from hawkesdask.jobs.running.views import on_events
from hawkesdask.numerics.arrays import Floats


def time_at(spans: Floats, shares: Floats, whole: bool) -> Floats:
    """The times by which these shares of the length of `spans` have passed."""
    before = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])])
    elapsed = np.asarray(shares) * before[-1]
    span = np.minimum(np.searchsorted(before, elapsed, side="right"), len(spans)) - 1
    times = spans[span, 0] + (elapsed - before[span])
    return np.floor(times) if whole else times


def split_job(job: Job, share: float) -> tuple[Job, float]:
    """A view of `job` that sees the first `share` of the time, and the clock time that follows."""
    clock = job.feed.clock
    last = time_at(job.feed.intervals, np.array([share]), clock.sampled)[0]
    early = on_events(job, job.events.sel(time=slice(None, float(clock.to_seconds(last)))))
    return early, float(early.feed.intervals[-1, 1])


def later_job(job: Job, begin: float) -> Job:
    """A view of `job` that sees the time from the clock time `begin` on."""
    return on_events(job, job.events.sel(time=slice(float(job.feed.clock.to_seconds(begin)), None)))
