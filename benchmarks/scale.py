"""`infer` on worker processes, from a store to a store: many nodes, two workers, a long recording.

python -m benchmarks.scale [workers] [length] [brain] [brain_no_kernel]
"""

import statistics
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import dask
import psutil
from distributed import Client, LocalCluster

import hawkesdask as hd
from benchmarks.common import (
    TAU,
    in_fresh_process,
    recovery,
    tick_seconds,
    workload,
    workload_network,
)
from hawkesdask.engine.progress import listening

KERNEL = hd.Exponential(TAU)


class Usage(NamedTuple):
    """Of the client and its workers together."""

    wall: float
    cpu: float
    gib: float
    false: float
    recall: float
    planned: float
    stages: dict

    def __str__(self):
        stages = ", ".join(
            f"{name} {seconds:.0f} s" for name, seconds in self.stages.items() if seconds >= 1
        )
        return (
            f"{self.wall:.0f} s wall, {self.cpu:.0f} s CPU ({self.planned:.0f} s planned), "
            f"{self.gib:.2f} GiB, {self.false:.1%} false, recall {self.recall:.4f} ({stages})"
        )


def warm_up(events, kernel):
    """Load the compiled loops."""
    with dask.config.set(scheduler="sync"):
        hd.infer(events, kernel)


def measure(store, n_workers, kernel, memory_limit):
    warnings.simplefilter("ignore")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(
            n_workers=n_workers, threads_per_worker=1, memory_limit=memory_limit, **local
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        client.run(warm_up, workload(140, 30)[1], kernel)
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        done, sizes, marks = threading.Event(), [], {}

        def watch():
            while not done.wait(0.1):
                sizes.append(sum(process.memory_info().rss for process in processes))

        def cpu():
            return sum(sum(process.cpu_times()[:2]) for process in processes)

        threading.Thread(target=watch, daemon=True).start()
        events, start, spent = hd.read(store), time.perf_counter(), cpu()
        with listening(lambda step: marks.setdefault(step.stage, []).append(time.perf_counter())):
            result = hd.infer(events, kernel, client=client, out=Path(folder) / "net.zarr")
        used = time.perf_counter() - start, cpu() - spent, max(sizes) / 2**30
        done.set()
        stages = {name: times[-1] - times[0] for name, times in marks.items()}
        planned = hd.plan(events, kernel)["cpu_seconds"].sum()
        return Usage(*used, *recovery(result, workload_network(events.n_nodes)), planned, stages)


def run(store, n_workers=2, kernel=KERNEL, memory_limit="4GiB"):
    return in_fresh_process(measure, store, n_workers, kernel, memory_limit)


def stored(folder, n_nodes, **options):
    """The store's path, and its size in bytes and in bytes an event."""
    path = Path(tempfile.mkdtemp(dir=folder)) / "events.zarr"
    n_events = workload(n_nodes, out=path, **options)[1].n_events
    size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    print(
        f"{n_nodes:,} nodes, {n_events:,} events: {size / 2**20:,.0f} MiB, "
        f"{size / n_events:.1f} bytes an event"
    )
    return path, size


def workers(folder):
    """The median of three pairs of runs, since wall time varies on a shared host."""
    store, speed_ups = stored(folder, 10_000)[0], []
    for _ in range(3):
        one, two = run(store, 1), run(store, 2)
        speed_ups.append(one.wall / two.wall)
        print(f"one worker: {one}\ntwo workers: {two}\nspeed-up {speed_ups[-1]:.2f}", flush=True)
    return statistics.median(speed_ups) >= 1.8


def length(folder):
    """The long run's store is larger than the memory limit of its one worker."""
    limit = 2**30
    (short, _), (long, size) = (stored(folder, 4000, duration=each) for each in (600, 6000))
    short, long = (run(store, 1, memory_limit=limit) for store in (short, long))
    print(
        f"600 s: {short}\n6,000 s: {long}\n"
        f"CPU × {long.cpu / short.cpu:.1f}, memory × {long.gib / short.gib:.2f}"
    )
    return size > limit and long.cpu <= 11 * short.cpu and long.gib <= 1.2 * short.gib


def brain(folder, kernel=KERNEL):
    used = run(stored(folder, 100_000, rate=1.0)[0], kernel=kernel)
    ticks = 2 * used.wall / tick_seconds()
    print(
        f"{'τ given' if kernel else 'no kernel'}: {used}; "
        f"{ticks:.1f} ticks of {tick_seconds():.0f} s"
    )
    return kernel is None or (
        ticks <= 20 and used.gib <= 8 and used.false <= 0.06 and used.recall >= 0.95
    )


def brain_no_kernel(folder):
    return brain(folder, None)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (workers, length, brain, brain_no_kernel)}
    with tempfile.TemporaryDirectory() as scratch:
        met = [parts[name](scratch) for name in sys.argv[1:] or parts]
    sys.exit(not all(met))
