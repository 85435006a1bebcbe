"""What must be true of a cluster's workers before work starts."""

from typing import Any

from distributed import Client

from hawkesdask.engine.progress import WAITING, Step, current_listener
from hawkesdask.errors import HawkesError, StoreError
from hawkesdask.version import __version__

# Run by `eval` on each worker: a function of ours could not even be unpickled where the
# package is missing or of another version.
_ASK_VERSION = "__import__('hawkesdask').__version__"


def check_workers(client: Client, feed: Any) -> None:
    """Wait for a first worker, then raise unless all have this version and see the store."""
    if client.status != "running":
        raise HawkesError("The Dask client is closed. Connect again, or leave client= out.")
    try:
        client.run_on_scheduler(eval, _ASK_VERSION, {})
    except ImportError as error:
        raise HawkesError(
            "The scheduler has no hawkesdask, which it needs to unpack the tasks. Install the "
            "client's version there too, and restart it."
        ) from error
    if not client.nthreads():
        current_listener()(Step(WAITING, 0, 1))
        # An adaptive cluster starts workers only once it has a task.
        client.submit(int, pure=False).result()
        current_listener()(Step(WAITING, 1, 1))

    for worker, version in client.run(eval, _ASK_VERSION, {}, on_error="return").items():
        if version != __version__ and not isinstance(version, OSError):
            found = None if isinstance(version, Exception) else version
            raise version_error(worker, found, __version__)

    if getattr(feed, "address", None) is None:
        return
    for worker, outcome in client.run(feed.check, on_error="return").items():
        if isinstance(outcome, StoreError):
            raise StoreError(
                f"Worker {worker} cannot read the events: {outcome} Put the store on a file "
                "system or in a bucket that every worker can reach under the same address."
            )


def version_error(worker: str, found: str | None, wanted: str) -> HawkesError:
    """The error for a worker with another version of the package, or with none."""
    return HawkesError(
        f"Worker {worker} has {f'hawkesdask {found}' if found else 'no hawkesdask'}, and the "
        f"client has {wanted}. Install the same version everywhere and restart the workers."
    )


def all_paused(client: Client) -> bool:
    """Whether every worker has stopped for want of memory, with no task left that could free it."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return bool(workers) and all(
        worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")
        for worker in workers
    )


def worker_limits(client: Client) -> list[tuple[int | None, int]]:
    """Each worker's memory limit in bytes, and its number of threads."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return [(worker["memory_limit"], worker["nthreads"]) for worker in workers]
