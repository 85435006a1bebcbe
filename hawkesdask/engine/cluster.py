"""Run the tasks of a stage on a `distributed` cluster."""

import asyncio
import pickle
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from functools import cache, cached_property, partial
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import distributed
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from hawkesdask.engine.compiling import current_notice, on_compiling
from hawkesdask.engine.lanes import Lanes
from hawkesdask.engine.memory import default_budget
from hawkesdask.engine.tasks import Receiver, Task
from hawkesdask.engine.tuning import one_blas_thread, reusing_memory
from hawkesdask.engine.workers import all_paused, check_workers, version_error, worker_limits
from hawkesdask.errors import HawkesError, HawkesWarning
from hawkesdask.version import __version__

# A thread has one task running and one waiting, so the graph and the unfetched results stay small.
_AHEAD = 2
# Results are fetched together up to about so many bytes.
_FETCHED_BYTES = 2**26
# Workers that join or leave are noticed within so many seconds.
_CENSUS_SECONDS = 2.0
# How often a stage in which nothing finishes looks at the workers.
_LOOK_SECONDS = 10.0
# Workers that are found paused so many times in a row will not resume.
_PAUSED_LOOKS = 6
# Short enough that Ctrl-C is felt at once.
_WAIT_SECONDS = 0.1
_COMPILING_TOPIC = "hawkesdask-compiling"


def is_client(client: Any) -> bool:
    """Whether this is a `distributed.Client`."""
    return isinstance(client, Client)


def active_client() -> Client | None:
    """The client in use, except inside a task, where waiting on the cluster could deadlock it."""
    with suppress(ValueError):
        distributed.get_worker()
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


def _run_task(items: bytes, feed: Parcel, stage: Parcel, version: str) -> tuple[bytes, float]:
    """The results and the seconds that they took. Dask would walk through them, if not pickled."""
    if version != __version__:  # on a worker that joined after the first check
        raise version_error(distributed.get_worker().address, __version__, version)
    task, shared = stage.value
    tell_client_once = cache(partial(distributed.get_worker().log_event, _COMPILING_TOPIC, ""))
    with one_blas_thread(), reusing_memory(), on_compiling(tell_client_once):
        given, start = feed.value, time.perf_counter()
        results = [task(given, shared, item) for item in pickle.loads(items)]
    return pickle.dumps(results, pickle.HIGHEST_PROTOCOL), time.perf_counter() - start


class ClusterRunner:
    """Sends the feed once per run and `shared` once per stage, then small tasks of a few items."""

    def __init__(self, feed: Any, client: Client) -> None:
        self._feed = feed
        self._client = client
        self._sent_feed: Future | None = None

    def check(self) -> None:
        check_workers(self._client, self._feed)

    def budget(self) -> int:
        return default_budget(worker_limits(self._client))

    def run(
        self,
        stage: str,
        task: Task,
        shared: Any,
        items: Mapping[int, Any],
        receive: Receiver,
        in_order: bool = False,
    ) -> None:
        if self._sent_feed is None:
            self._sent_feed = self._send("events", self._feed)
            if notice := current_notice():
                self._client.subscribe_topic(_COMPILING_TOPIC, lambda event: notice())
        sent_stage = self._send(f"{stage}-input", (task, shared))
        flow = _Flow(self._client, stage, items, (self._sent_feed, sent_stage))
        try:
            flow.drain(receive, in_order)
        except KilledWorker as error:
            raise HawkesError(
                f"A task of stage '{stage}' lost its worker again and again, the last time "
                f"{error.last_worker.address}. The workers' logs say why. If machines crashed, "
                "were taken back, reached a time limit or lost their connection, run the same "
                "command again. If they ran out of memory, give them more, or lower memory= "
                "(--memory)."
            ) from error
        except (CancelledError, asyncio.CancelledError, CommClosedError) as error:
            raise HawkesError(
                f"Stage '{stage}' was cancelled, or the scheduler was lost. "
                "Once a scheduler is running, run the same command again."
            ) from error
        finally:
            for future in [*flow.running, sent_stage]:
                future.release()

    def on_workers(self, ask: Callable[[], Any]) -> list[Any]:
        return list(self._client.run(ask, on_error="return").values())

    def close(self) -> None:
        if self._sent_feed is not None:
            if current_notice() and self._client.status == "running":
                with suppress(CommClosedError):
                    self._client.unsubscribe_topic(_COMPILING_TOPIC)
            self._sent_feed.release()
            self._sent_feed = None

    def _send(self, name: str, value: Any) -> Future:
        # Scattered data dies with the workers that hold it, while a task can be run again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                Parcel, cloudpickle.dumps(value), key=f"{name}-{uuid.uuid4().hex}"
            )


class _Flow:
    """The tasks of one stage, a bounded number of which are on the scheduler at a time."""

    def __init__(
        self, client: Client, stage: str, items: Mapping[int, Any], inputs: tuple[Future, Future]
    ) -> None:
        self._client = client
        self._stage = stage
        self._name = f"{stage}-{uuid.uuid4().hex}"
        self._items = items
        self._inputs = inputs
        self._n_left = len(items)
        self._finished: SimpleQueue[Future] = SimpleQueue()
        #: Each task's worker, its items, and their bytes.
        self.running: dict[Future, tuple[str | None, list[int], int]] = {}
        self._loads: Counter[str | None] = Counter()
        self._threads: dict[str, int] = {}
        self._counted, self._is_behind = float("-inf"), False

    def drain(self, receive: Receiver, in_order: bool) -> None:
        """Run every task, and pass each result on as it comes."""
        self._count_workers()
        self._lanes = Lanes(self._items, self._threads, in_order)
        self._fill(self._threads)
        while self.running:
            batch: list[Future] = []
            self._wait_until(partial(self._take_finished, batch))
            room = _FETCHED_BYTES / self._lanes.item_bytes if self._lanes.item_bytes else 0
            while (room := room - len(self.running[batch[-1]][1])) > 0 and self._finished.qsize():
                batch.append(self._finished.get())
            freed = []
            for future, (results, seconds) in zip(batch, self._fetch(batch), strict=True):
                worker, indices, n_sent = self.running[future]
                self._lanes.note(len(indices), seconds, n_sent + len(results))
                for index, result in zip(indices, pickle.loads(results), strict=True):
                    receive(index, result)
                del self.running[future]
                future.release()
                self._n_left -= len(indices)
                self._loads[worker] -= 1
                freed.append(worker)
            self._fill(freed)

    def _count_workers(self) -> bool:
        if is_due := time.monotonic() - self._counted >= _CENSUS_SECONDS:
            self._threads = dict(sorted(self._client.nthreads().items()))
            self._counted = time.monotonic()
        return is_due

    def _fill(self, workers: Iterable[str | None]) -> None:
        """Give these workers tasks. One takes from another's items only for an idle thread."""
        lanes, is_due = self._lanes, self._count_workers() or self._is_behind
        workers = sorted(self._threads, key=self._loads.__getitem__) if is_due else workers
        total, self._is_behind = max(sum(self._threads.values()), 1), False
        for worker in filter(self._threads.__contains__, dict.fromkeys(workers)):
            assert worker is not None
            tasks, count = list[list[int]](), self._threads[worker]
            while lanes.n_waiting and self._loads[worker] + len(tasks) < count * (
                _AHEAD if lanes.has_own(worker) and lanes.n_waiting > total else 1
            ):
                if lanes.is_holding_back:
                    self._is_behind = True
                    break
                tasks.append(lanes.take(worker, total))
            self._submit(worker, tasks)
        if lanes.n_waiting and not self.running:  # an adaptive cluster starts workers for it
            self._submit(None, [lanes.take(None, total)])

    def _take_finished(self, batch: list[Future]) -> bool:
        with suppress(Empty):
            batch.append(self._finished.get(timeout=_WAIT_SECONDS))
        return bool(batch)

    def _fetch(self, batch: list[Future]) -> list[Any]:
        """The results. Their worker may be lost first, and then they are waited for again."""
        loop: Any = self._client.loop
        fetching = asyncio.run_coroutine_threadsafe(
            self._client.gather(batch, asynchronous=True), loop.asyncio_loop
        )
        try:
            self._wait_until(lambda: bool(wait([fetching], _WAIT_SECONDS).done))
            return list(fetching.result())
        finally:
            fetching.cancel()

    def _wait_until(self, is_ready: Callable[[], bool]) -> None:
        """Dask alone would wait for ever, and in silence, on workers that are paused or gone."""
        looked = time.monotonic()
        n_paused = 0
        has_warned = False
        while not is_ready():
            self._fill(())
            if time.monotonic() - looked < _LOOK_SECONDS:
                continue
            looked = time.monotonic()
            n_paused = n_paused + 1 if all_paused(self._client) else 0
            if n_paused >= _PAUSED_LOOKS:
                raise HawkesError(
                    "Every worker is near its memory limit, so Dask has paused them all. Restart "
                    "them with a limit of 1 GiB or more each, and run the same command again."
                )
            if not has_warned and not worker_limits(self._client):
                has_warned = True
                self._warn_of_no_workers()

    def _warn_of_no_workers(self) -> None:
        # Not an error: a batch queue or an autoscaler may take hours to bring new workers.
        warnings.warn(
            f"The cluster has lost every worker, and stage '{self._stage}' has {self._n_left:,} of "
            "its tasks to go. The run waits, and goes on when a worker joins; the edges are not "
            "affected. Start new workers, or stop the run: if it has an output, it can be resumed.",
            HawkesWarning,
            stacklevel=1,
        )

    def _submit(self, worker: str | None, tasks: list[list[int]]) -> None:
        if not tasks:
            return
        sent = [cloudpickle.dumps([self._items[index] for index in each]) for each in tasks]
        placement: dict[str, Any] = {"workers": [worker], "allow_other_workers": True}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.map(
                _run_task,
                sent,
                *([each] * len(tasks) for each in (*self._inputs, __version__)),
                key=[(self._name, each[0]) for each in tasks],
                **(placement if worker else {}),
            )
        self._loads[worker] += len(tasks)
        for future, indices, items in zip(futures, tasks, sent, strict=True):
            self.running[future] = worker, indices, len(items)
            future.add_done_callback(self._finished.put)
