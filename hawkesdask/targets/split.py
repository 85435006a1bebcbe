"""Choosing candidates on the early part of a recording, so that the rest is fresh evidence."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from hawkesdask.engine.runner import Task
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats
from hawkesdask.targets.job import Block, Job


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
    early = _View(job, job.events.sel(time=slice(None, float(clock.to_seconds(last)))))
    return cast(Job, early), float(early.feed.intervals[-1, 1])


def later_job(job: Job, begin: float) -> Job:
    """A view of `job` that sees the time from the clock time `begin` on."""
    return cast(
        Job, _View(job, job.events.sel(time=slice(float(job.feed.clock.to_seconds(begin)), None)))
    )


class _View:
    """Runs its stages within the whole job, which checkpoints them, but on other events."""

    def __init__(self, job: Job, events: Any) -> None:
        self._job, self.events, self.feed = job, events, events.feed()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._job, name)

    def map(self, stage: str, task: Task, shared: Any, items: Iterable[Any]) -> Sequence[Block]:
        return self._job.map(stage, _on_other_feed, (task, self.feed, shared), items)

    def sum(self, stage: str, task: Task, shared: Any, items: Iterable[Any]) -> Block:
        return self._job.sum(stage, _on_other_feed, (task, self.feed, shared), items)


def _on_other_feed(_: Feed, wrapped: tuple[Task, Feed, Any], item: Any) -> Block:
    task, feed, shared = wrapped
    return task(feed, shared, item)
