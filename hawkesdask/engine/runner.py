"""Run the tasks of a stage, on Dask's threads or on a cluster."""

import sys
import threading
import uuid
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol

import dask
import dask.local
import dask.threaded

from hawkesdask.engine.address import Address
from hawkesdask.engine.memory import DEFAULT_BUDGET
from hawkesdask.engine.tasks import Receiver, Task
from hawkesdask.engine.tuning import one_blas_thread
from hawkesdask.errors import InputError, StoreError

_SERIAL = ("sync", "synchronous", "single-threaded")
_THREADED = ("threads", "threading")


class Runner(Protocol):
    """Somewhere to run tasks that all read the same `feed`."""

    def check(self) -> None:
        """Raise unless every worker can do the work."""

    def budget(self) -> int:
        """The bytes that one task may use when the user has not said."""

    def run(
        self,
        stage: str,
        task: Task,
        shared: Any,
        items: Mapping[int, Any],
        receive: Receiver,
        in_order: bool = False,
    ) -> None:
        """Start `task(feed, shared, item)`, if need be `in_order`, and pass each result on.

        `receive(index, result)` is called in this process, one call at a time, and never after
        `run` has returned or raised.
        """

    def on_workers(self, ask: Callable[[], Any]) -> list[Any]:
        """What each worker process answers or raises. Threads are no workers."""

    def close(self) -> None:
        """Let go of whatever the workers hold for this run."""


def runner_for(feed: Any, client: Any = None) -> Runner:
    """Use the given or active `distributed.Client`, else Dask's threaded scheduler."""
    # Where distributed was never imported there is no client, and its import is spared.
    if "distributed" in sys.modules:
        from hawkesdask.engine.cluster import ClusterRunner, active_client, is_client

        if client is None and dask.config.get("scheduler", None) not in _SERIAL + _THREADED:
            client = active_client()
        if is_client(client):
            return ClusterRunner(feed, client)
    if client is not None:
        raise InputError(
            f"client must be a distributed.Client, not {client!r}. "
            "Connect first, with distributed.Client(address)."
        )
    return ThreadRunner(feed)


def sign_for_workers(runner: Runner, folder: Address) -> Address | None:
    """A new file in `folder` that every worker sees and can write beside; or None if not."""
    if not runner.on_workers(bool):
        return None
    sign = folder / f"sign-{uuid.uuid4().hex[:16]}" / "0.npz"
    sign.write(b"")
    if all(answer is True for answer in runner.on_workers(partial(_can_write_beside, sign))):
        return sign
    sign.parent.remove()
    folder.remove_if_empty()
    return None


def check_sign(sign: Address, output: Address) -> None:
    """On a worker, before it writes to `output`: refuse unless it sees the run's sign."""
    if not sign.exists():
        raise StoreError(f"This worker cannot see {output}. All must, or none.")


def _can_write_beside(sign: Address) -> bool:
    if sign.exists():
        (sign.parent / "1.npz").write(b"")
        return True
    return False


class ThreadRunner:
    """Dask's local scheduler, which follows its `scheduler` and `num_workers` settings."""

    def __init__(self, feed: Any) -> None:
        self._feed = feed

    def check(self) -> None:
        if self._feed is not None:
            self._feed.check()

    def budget(self) -> int:
        return DEFAULT_BUDGET

    def run(
        self,
        stage: str,
        task: Task,
        shared: Any,
        items: Mapping[int, Any],
        receive: Receiver,
        in_order: bool = False,
    ) -> None:
        waiting = iter(items.items())
        guard = threading.Lock()
        stopped = False

        # Dask picks its own order among independent tasks. Each takes the next item instead,
        # so that results come nearly in order and a running sum holds few of them.
        def run_next() -> None:
            nonlocal stopped
            with guard:
                if stopped:
                    return
                index, item = next(waiting)
            with one_blas_thread():
                result = task(self._feed, shared, item)
            with guard:
                if not stopped:
                    stopped = True  # and it stays so if `receive` raises
                    receive(index, result)
                    stopped = False

        graph: dict[Any, Any] = {(stage, index): (run_next,) for index in items}
        serial = len(graph) == 1 or dask.config.get("scheduler", None) in _SERIAL
        get: Any = dask.local.get_sync if serial else dask.threaded.get
        try:
            with one_blas_thread():
                get(graph, list(graph))
        finally:
            with guard:
                stopped = True

    def on_workers(self, ask: Callable[[], Any]) -> list[Any]:
        return []

    def close(self) -> None:
        """Threads hold nothing between stages."""
