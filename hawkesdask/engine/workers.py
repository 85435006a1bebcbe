"""What must be true of a cluster's workers before work starts."""

from typing import Any

from distributed import Client

from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.errors import HawkesError, StoreError
from hawkesdask.version import __version__

# Run by `eval` on each worker: a function of ours could not even be unpickled where the
# package is missing or of another version.
_ASK_VERSION = "__import__('hawkesdask').__version__"


def check_workers(client: Client, feed: Any) -> None:
    """Wait for a first worker, then raise unless all have this version and see the store."""
    if client.status != "running":
        raise HawkesError("The Dask client is closed. Connect again, or leave client= out.")
    if not client.nthreads():
        current_listener()(Step("waiting for a worker", 0, 1))
        # An adaptive cluster starts workers only once it has a task.
        client.submit(int, pure=False).result()
        current_listener()(Step("waiting for a worker", 1, 1))

    for worker, version in client.run(eval, _ASK_VERSION, {}, on_error="return").items():
        if version != __version__ and not isinstance(version, OSError):
            found = "no hawkesdask" if isinstance(version, Exception) else f"hawkesdask {version}"
            raise HawkesError(
                f"Worker {worker} has {found}, and this process has {__version__}. "
                "Install the same version everywhere and restart the workers."
            )

    if getattr(feed, "address", None) is None:
        return
    for worker, outcome in client.run(feed.check, on_error="return").items():
        if isinstance(outcome, StoreError):
            raise StoreError(
                f"Worker {worker} cannot read the events: {outcome} Put the store on a file "
                "system or in a bucket that every worker can reach under the same address."
            )


def worker_limits(client: Client) -> list[tuple[int | None, int]]:
    """Each worker's memory limit in bytes, and its number of threads."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return [(worker["memory_limit"], worker["nthreads"]) for worker in workers]
