"""What the engine adds to each task, beside bare Dask running the same empty tasks."""

import sys
import tempfile
import time

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster

import hawkesdask as hd
from hawkesdask.jobs.running.job import Job

N_TASKS = 1000
MOST_TIMES_BARE = 3.0


def empty_task(feed, shared, item):
    return {"item": np.array([item])}


def cpu_of_all_processes():
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)


def milliseconds_per_task(run):
    run(10)
    start = cpu_of_all_processes()
    run(N_TASKS)
    return 1000 * (cpu_of_all_processes() - start) / N_TASKS


def measure(events, client):
    """CPU time per task of bare Dask, of the engine, and of the engine with checkpoints."""

    def bare(n_tasks):
        if client is None:
            tasks = [dask.delayed(empty_task)(None, None, item) for item in range(n_tasks)]
            dask.compute(*tasks, scheduler="threads")
        else:
            nothing = [None] * n_tasks
            client.gather(client.map(empty_task, nothing, nothing, range(n_tasks), pure=False))

    def engine(n_tasks, out=None):
        with Job("overhead", events, {}, client=client, out=out) as job:
            job.sum("empty", empty_task, None, range(n_tasks))

    def checkpointed(n_tasks):
        with tempfile.TemporaryDirectory() as folder:
            engine(n_tasks, f"{folder}/result.zarr")

    return [milliseconds_per_task(run) for run in (bare, engine, checkpointed)]


def main():
    events = hd.from_arrays([0.1, 0.2], [0, 1], intervals=[(0, 1)])
    rows = {"threads": measure(events, None)}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        rows["two worker processes"] = measure(events, client)

    print("| CPU ms per task, all processes | Bare Dask | Engine | Ratio | With checkpoints |")
    print("|---|---|---|---|---|")
    for name, (bare, engine, saved) in rows.items():
        print(f"| {name} | {bare:.2f} | {engine:.2f} | {engine / bare:.2f} | {saved:.2f} |")
    return int(any(engine > MOST_TIMES_BARE * bare for bare, engine, _ in rows.values()))


if __name__ == "__main__":
    sys.exit(main())
