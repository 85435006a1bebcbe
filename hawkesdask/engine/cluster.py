"""Run the tasks of a stage on a `distributed` cluster."""

import pickle
import uuid
import warnings
from collections.abc import Mapping
from functools import cached_property
from itertools import cycle, islice
from typing import Any

import cloudpickle
import distributed
from distributed import Client, Future, KilledWorker

from hawkesdask.engine.blas import one_blas_thread
from hawkesdask.engine.memory import default_budget
from hawkesdask.engine.runner import Receiver, Task
from hawkesdask.engine.workers import check_workers, worker_limits
from hawkesdask.errors import HawkesError

# Tasks are submitted as others finish, so that the graph and the unfetched results stay small.
_AHEAD_PER_THREAD = 8
_FEWEST_AHEAD = 64
_FETCHED_TOGETHER = 8


def is_client(client: Any) -> bool:
    """Whether this is a `distributed.Client`."""
    return isinstance(client, Client)


def active_client() -> Client | None:
    """The client in use, except inside a task, where waiting on the cluster could deadlock it."""
    if hasattr(distributed.worker.thread_state, "execution_state"):
        return None
    try:
        return Client.current()
    except ValueError:
        return None


class Parcel:
    """A value that travels as it is, unseen by Dask's graph tools, and is unpacked once."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._pickled,)

    @cached_property
    def value(self) -> Any:
        return pickle.loads(self._pickled)


def _run_task(item: bytes, feed: Parcel, stage: Parcel) -> Any:
    task, shared = stage.value
    with one_blas_thread():
        return task(feed.value, shared, pickle.loads(item))


class ClusterRunner:
    """Sends the feed once per run and `shared` once per stage, then one small task per item."""

    def __init__(self, feed: Any, client: Client) -> None:
        self._feed = feed
        self._client = client
        self._sent_feed: Future | None = None

    def check(self) -> None:
        check_workers(self._client, self._feed)

    def budget(self) -> int:
        return default_budget(worker_limits(self._client))

    def run(
        self, stage: str, task: Task, shared: Any, items: Mapping[int, Any], receive: Receiver
    ) -> None:
        client = self._client
        if self._sent_feed is None:
            self._sent_feed = self._send("events", self._feed)
        sent_stage = self._send(f"{stage}-input", (task, shared))
        name = f"{stage}-{uuid.uuid4().hex}"
        threads = [worker for worker, count in client.nthreads().items() for _ in range(count)]
        ahead = max(_FEWEST_AHEAD, _AHEAD_PER_THREAD * len(threads))
        waiting = iter(items)
        running: dict[Future, int] = {}
        finished = distributed.as_completed(loop=client.loop)

        def submit(count: int, **placement: Any) -> None:
            indices = list(islice(waiting, count))
            if not indices:
                return
            futures = client.map(
                _run_task,
                [cloudpickle.dumps(items[index]) for index in indices],
                [self._sent_feed] * len(indices),
                [sent_stage] * len(indices),
                key=[(name, index) for index in indices],
                priority=-indices[0],
                **placement,
            )
            running.update(zip(futures, indices, strict=True))
            finished.update(futures)

        try:
            # Dask spreads a stage of many tasks, but would put a few where their input lies.
            if len(items) <= 2 * len(threads):
                for _, worker in zip(items, cycle(threads)):
                    submit(1, workers=[worker], allow_other_workers=True)
            submit(ahead)
            while running:
                batch = [next(finished)]
                while len(batch) < _FETCHED_TOGETHER and finished.has_ready():
                    batch.append(next(finished))
                for future, result in zip(batch, client.gather(batch), strict=True):
                    receive(running[future], result)
                    del running[future]
                    future.release()
                if len(running) <= ahead // 2:
                    submit(ahead - len(running))
        except KilledWorker as error:
            raise HawkesError(
                f"A task of stage '{stage}' lost its worker again and again, most often for want "
                "of memory. Give the workers more, or lower memory= (--memory)."
            ) from error
        finally:
            for future in [*running, sent_stage]:
                future.release()

    def close(self) -> None:
        if self._sent_feed is not None:
            self._sent_feed.release()
            self._sent_feed = None

    def _send(self, name: str, value: Any) -> Future:
        # Scattered data dies with the workers that hold it, while a task can be run again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                Parcel, cloudpickle.dumps(value), key=f"{name}-{uuid.uuid4().hex}"
            )
