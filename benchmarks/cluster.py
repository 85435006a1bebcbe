"""How work spreads: a long recording over two workers, and a simulation of 2,000 cores.

python -m benchmarks.cluster [long] [simulation]

The simulation has Dask's real scheduler and workers, but its tasks only sleep.
"""

import sys
import tempfile
import time
import warnings

import dask
import numpy as np
from distributed import Client, LocalCluster

import hawkesdask as hd
from benchmarks.scale import LOOPBACK
from hawkesdask.jobs.running.job import Job

#: About the mean seconds of a task that screens and of one that tests, on B(100000) and W(100000).
TASK_SECONDS = 0.5
N_WORKERS, N_THREADS = 5, 400


def long():
    """24 hours of 60 units at 5 Hz."""
    kernel = hd.Exponential(0.002, delay=0.001)
    truth = hd.network("random", n_nodes=60, sources=5, weight=0.02, kernel=kernel, rate=5, seed=0)
    walls = {"the default": [], "τ given": []}
    with tempfile.TemporaryDirectory() as folder:
        events = hd.simulate(truth, 86_400, seed=0, resolution=1 / 30_000, out=f"{folder}/a.zarr")
        for n_workers in (1, 2):
            with (
                LocalCluster(n_workers=n_workers, threads_per_worker=1, **LOOPBACK) as cluster,
                Client(cluster) as client,
            ):
                for own, given in zip(walls.values(), (None, hd.Exponential(0.003)), strict=True):
                    hd.infer(events.sel(time=slice(0, 3600)), given, client=client)  # loads loops
                    start = time.perf_counter()
                    hd.infer(events, given, client=client)
                    own.append(time.perf_counter() - start)
    for name, (one, two) in walls.items():
        print(f"24 hours, {name}: {one:.1f} s on one worker and {two:.1f} s, {one / two:.2f}×")
    return all(one / two >= 1.7 for one, two in walls.values())


def sleep(feed, shared, seconds):
    time.sleep(seconds)
    return {"source": np.zeros(100, np.int32), "ended": np.array(time.time())}


def simulation():
    """Two minutes of work for each thread."""
    n_threads, events = N_WORKERS * N_THREADS, hd.from_arrays([0.1, 0.2], [0, 1])
    size = int(120 * n_threads / TASK_SECONDS)
    lengths = np.random.default_rng(0).gamma(4, TASK_SECONDS / 4, size)
    with (
        # A worker samples every thread's stack 100 times a second, which would fill this machine.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=N_WORKERS, threads_per_worker=N_THREADS, memory_limit=0, **LOOPBACK
        ) as cluster,
        Client(cluster) as client,
        Job("simulation", events, {}, client=client) as job,
    ):
        # Otherwise hundreds of threads wake every 5 ms to ask for the interpreter's lock.
        client.run(sys.setswitchinterval, 1.0)
        job.map("load", sleep, None, [0.1] * n_threads)
        start = time.time()
        blocks = job.map("sleep", sleep, None, lengths.tolist())
        wall = time.time() - start
    ends = [block["ended"] - start for block in blocks]
    by_tenth = np.histogram(ends, 10, (0, wall), weights=lengths)[0] / (wall / 10)
    print(f"Simulation: {size:,} tasks kept {by_tenth.mean():,.0f} of {n_threads:,} threads busy")
    print(f"  by tenth of its {wall:.0f} s:", *by_tenth.round().astype(int))
    return by_tenth.mean() >= 0.85 * n_threads


if __name__ == "__main__":
    warnings.simplefilter("ignore", hd.HawkesWarning)
    met = [run() for run in (long, simulation) if run.__name__ in (sys.argv[1:] or [run.__name__])]
    sys.exit(not all(met))
