"""`infer` with τ given on worker processes, from a store to a store.

python -m benchmarks.scale [workers] [length] [brain] [bucket] [million]

`million` takes about an hour. Set HAWKESDASK_MILLION_SECONDS for a shorter recording than 600 s.
"""

import logging
import os
import statistics
import sys
import tempfile
import threading
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import dask
import psutil
from distributed import Client, LocalCluster

import hawkesdask as hd
from benchmarks.common import (
    DURATION,
    TAU,
    in_fresh_process,
    recovery,
    workload,
    workload_network,
    yardstick_seconds,
)
from hawkesdask.engine.progress import listening

KERNEL = hd.Exponential(TAU)
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


class Usage(NamedTuple):
    """Of the client, the scheduler and the workers together. `read` is the workers' file reads."""

    wall: float
    cpu: float
    gib: float
    read: int
    false: float
    recall: float
    details: str

    def __str__(self):
        return (
            f"{self.wall:.0f} s wall, {self.cpu:.0f} s CPU, {self.gib:.2f} GiB, "
            f"{self.read / 1e9:.2f} GB read, {self.false:.1%} false, recall {self.recall:.4f}\n"
            f"{self.details}"
        )


class Meter:
    """Watches this process and its children, and notes their totals as stages go by."""

    def __init__(self):
        self.children = psutil.Process().children(recursive=True)
        self.processes = [psutil.Process(), *self.children]
        self.peak = 0
        self.stages = {}
        self.done = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self):
        while not self.done.wait(0.5):
            self.peak = max(self.peak, sum(each.memory_info().rss for each in self.processes))

    def totals(self):
        cpu = sum(sum(each.cpu_times()[:2]) for each in self.processes)
        return (
            time.perf_counter(),
            cpu,
            sum(each.io_counters().read_chars for each in self.children),
        )

    def since(self, earlier):
        return [now - then for now, then in zip(self.totals(), earlier, strict=True)]

    def note(self, step):
        if step.done == 0:
            self.begun = self.totals()
        elif step.done == step.total:
            wall, cpu, read = self.since(self.begun)
            self.stages[step.stage] = (
                f"  {step.stage}: {step.total:,} tasks, {wall:.0f} s wall, {cpu:.1f} s CPU, "
                f"{read / 1e9:.2f} GB"
            )


def warm_up(events):
    """Load the compiled loops of both sweeps."""
    with dask.config.set(scheduler="sync"), warnings.catch_warnings(action="ignore"):
        hd.infer(events.sel(node=slice(0, 139)), KERNEL)
        hd.screen(events, KERNEL)


def measure(store, n_workers, memory_limit, sources):
    warnings.simplefilter("ignore")
    workers = {"n_workers": n_workers, "threads_per_worker": 1, "memory_limit": memory_limit}
    with (
        LocalCluster(**workers, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        client.run(warm_up, workload(25_000, 10, rate=1.0)[1])
        events, meter = hd.read(store), Meter()
        before = meter.totals()
        with listening(meter.note):
            result = hd.infer(events, KERNEL, client=client, out=Path(folder) / "net.zarr")
        wall, cpu, read = meter.since(before)
        meter.done.set()
        details = "\n".join([*meter.stages.values(), hd.plan(events, KERNEL).to_string()])
        found = recovery(result, workload_network(events.n_nodes, sources=sources))
        return Usage(wall, cpu, meter.peak / 2**30, read, *found, details)


def run(store, n_workers=2, memory_limit="4GiB", sources=5):
    return in_fresh_process(measure, store, n_workers, memory_limit, sources)


def stored(folder, n_nodes, **options):
    """The store's path, and its size in bytes."""
    path = Path(tempfile.mkdtemp(dir=folder)) / "events.zarr"
    n_events = workload(n_nodes, out=path, **options)[1].n_events
    size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    print(f"{n_nodes:,} nodes, {n_events:,} events, {size / 1e9:.3f} GB", flush=True)
    return path, size


def workers(folder):
    """The median of three pairs of runs, since wall time varies on a shared host."""
    store = stored(folder, 10_000)[0]
    speed_ups = []
    for _ in range(3):
        one, two = run(store, 1), run(store, 2)
        speed_ups.append(one.wall / two.wall)
        print(f"one worker: {one}\ntwo workers: {two}\nspeed-up {speed_ups[-1]:.2f}", flush=True)
    print(f"median speed-up {statistics.median(speed_ups):.2f}")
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


def brain(folder):
    used = run(stored(folder, 100_000, rate=1.0)[0])
    cost = 2 * used.wall / yardstick_seconds()
    print(
        f"{used}\nYardsticks of {yardstick_seconds():.0f} s: {cost:.2f} by twice the wall time, "
        f"{used.cpu / yardstick_seconds():.2f} by CPU time"
    )
    return cost <= 7 and used.gib <= 8 and used.false <= 0.06 and used.recall >= 0.95


@contextmanager
def loopback_bucket():
    """A mock of S3 with the bucket `lab`, and the list of the sizes of what it has sent."""
    import s3fs
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    service = create_backend_app("s3")
    sent = []

    def counting(request, respond):
        body = b"".join(service(request, respond))
        sent.append(len(body))
        return [body]

    server = make_server("127.0.0.1", 0, counting, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        **dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "testing"),
        **dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull),
        **dict.fromkeys(("NO_PROXY", "no_proxy"), "127.0.0.1"),
    }
    try:
        with mock.patch.dict(os.environ, settings):
            s3fs.S3FileSystem().mkdir("lab")
            yield sent
    finally:
        server.shutdown()


def bucket(folder):
    """The bytes that a bucket sends, for 100,000 nodes and a fifth of the usual length."""
    path, size = stored(folder, 100_000, rate=1.0, duration=DURATION / 5)
    with loopback_bucket() as sent:
        hd.read(path).to_zarr("s3://lab/events.zarr")
        sent.clear()
        used = run("s3://lab/events.zarr")
    print(
        f"{used}\nThe bucket sent {sum(sent) / 1e9:.3f} GB in {len(sent):,} requests: "
        f"{sum(sent) / size:.1f} times the store"
    )
    return sum(sent) <= 10 * size


def million(folder):
    duration = float(os.environ.get("HAWKESDASK_MILLION_SECONDS", DURATION))
    # A brief recording cannot show edges of weight 0.1, so it gets fewer and stronger ones.
    sources = min(max(round(5 * duration / DURATION), 1), 5)
    used = run(in_fresh_process(_million_store, folder, duration, sources), sources=sources)
    print(f"{duration:.0f} s of recording, {sources} source(s) a node: {used}")
    return used.wall <= 3600 and used.gib <= 8 and used.false <= 0.06


def _million_store(folder, duration, sources):
    return stored(folder, 1_000_000, rate=1.0, duration=duration, sources=sources)[0]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (workers, length, brain, bucket, million)}
    with tempfile.TemporaryDirectory() as scratch:
        met = [parts[name](scratch) for name in sys.argv[1:] or list(parts)[:-1]]
    sys.exit(not all(met))
