"""Views of a job whose tasks read other events, or the same events from elsewhere."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

from hawkesdask.engine.runner import Task
from hawkesdask.events.by_node import TrainFiles
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.arrays import Floats

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


def on_events(job: Job, events: "Events") -> Job:
    """A view of `job` that sees other events."""
    feed = events.feed()
    return cast(Job, _JobView(job, events, feed, _on_other_feed, feed))


def reading_copy(job: Job, copy: TrainFiles) -> Job:
    """A view of `job` whose feed reads from a copy sorted by node."""
    return cast(Job, _JobView(job, job.events, replace(job.feed, copy=copy), _on_copy, copy))


def in_units(job: Job, units: Floats) -> Job:
    """A view of `job` in which each node's amplitudes are divided by its unit."""
    return cast(Job, _JobView(job, job.events, job.feed.in_units(units), _in_units, units))


@dataclass(frozen=True, eq=False)
class _JobView:
    """Runs its stages within the whole job, which checkpoints them.

    Each task goes through `wrapper`, which makes its feed from the job's and from `change`.
    """

    job: Job
    events: "Events"
    feed: Feed
    wrapper: Callable[..., Block]
    change: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.job, name)

    def map(
        self, stage: str, task: Task, shared: Any, items: Iterable[Any], brief: Sequence[str] = ()
    ) -> Sequence[Block]:
        return self.job.map(stage, self.wrapper, (task, self.change, shared), items, brief)

    def sum(
        self, stage: str, task: Task, shared: Any, items: Iterable[Any], save_parts: bool = True
    ) -> Block:
        return self.job.sum(stage, self.wrapper, (task, self.change, shared), items, save_parts)


def _on_other_feed(_: Feed, wrapped: tuple[Task, Feed, Any], item: Any) -> Block:
    task, feed, shared = wrapped
    return task(feed, shared, item)


def _in_units(feed: Feed, wrapped: tuple[Task, Floats, Any], item: Any) -> Block:
    task, units, shared = wrapped
    return task(feed.in_units(units), shared, item)


def _on_copy(feed: Feed, wrapped: tuple[Task, TrainFiles, Any], item: Any) -> Block:
    task, copy, shared = wrapped
    return task(replace(feed, copy=copy), shared, item)
