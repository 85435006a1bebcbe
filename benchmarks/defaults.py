"""`infer` and `fit` with no option, on realistic and real recordings.

python -m benchmarks.defaults [cortex] [imaging] [fish] [steinmetz] [brain] [newcomer] [models]

The recordings and the generator of B(p) are read from ../shared. `brain` takes ten minutes.
"""

import importlib
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

import hawkesdask as hd
from benchmarks.common import DURATION, cpu_seconds, in_fresh_process, yardstick_seconds
from hawkesdask.engine.progress import listening

SHARED = Path(__file__).resolve().parents[2] / "shared"
MOST_FALSE = 0.07


def trials(name):
    sys.path.insert(0, str(SHARED / "trials"))
    return importlib.import_module(name)


def realistic(n_nodes, rate, out):
    """Store B(p), and give its edges with their weights."""
    times, nodes, truth = trials("brains").cortex(n_nodes, DURATION, 1, rate=rate)
    hd.from_arrays(times, nodes).to_zarr(out)
    return truth


def accuracy(result, truth):
    """The false discovery proportion, and the recall of excitatory and of inhibitory edges."""
    edges = result.hawkes.edges()
    found = set(zip(edges["source"].tolist(), edges["target"].tolist(), strict=True))
    return trials("labs").score(found, truth)


def timed(name, events, target):
    """Print the CPU time of the default, and give its result and whether it met the target."""
    hd.infer(events.sel(node=events.nodes.index[:200], time=slice(None, 60)))  # compiles
    seconds, result = cpu_seconds(lambda: hd.infer(events))
    cost = seconds / yardstick_seconds()
    planned = hd.plan(events)["cpu_seconds"].sum()
    print(
        f"{name}: {seconds:.1f} s CPU ({planned:.1f} planned), {cost:.2f} yardsticks (target "
        f"{target}), {len(result.hawkes.edges()):,} edges, {result.attrs['decoy_edges']} decoys",
        flush=True,
    )
    return result, cost <= target


def cortex(folder):
    truth = in_fresh_process(realistic, 10_000, 3.0, folder / "events.zarr")
    result, met = timed("B(10000)", hd.read(folder / "events.zarr"), 0.5)
    false, excitatory, inhibitory = accuracy(result, truth)
    print(f"  {false:.1%} false, recall {excitatory:.2f} and {inhibitory:.2f}")
    return met and false <= MOST_FALSE and excitatory >= 0.70


def imaging(_):
    events = hd.read(SHARED / "data/imaging_v1/spontaneous.mat", sample_rate=1.5)
    return timed("imaging_v1", events, 1.5)[1]


def fish_store(out):
    frames, cells, groups, truth = trials("imaging").populations(80, 1250, 3600, 1, mean=0.1)
    hd.from_arrays(frames, cells, sample_rate=2).to_zarr(out)
    return groups, truth


def fish(folder):
    """From a store of 100,000 cells to their assemblies and the flow between those."""
    groups, truth = in_fresh_process(fish_store, folder / "events.zarr")
    events, start = hd.read(folder / "events.zarr"), time.process_time()
    assembly = hd.assemblies(events)["assembly"].values
    flow = hd.infer(events.assign(assembly=assembly).query("assembly >= 0"), between="assembly")
    seconds, gib = time.process_time() - start, resource.getrusage(0).ru_maxrss / 2**20
    table = pd.crosstab(assembly, groups).drop(index=-1, errors="ignore")
    same, edges = table.idxmax(axis=1), flow.hawkes.edges()
    found = set(zip(same[edges["source"]], same[edges["target"]], strict=True))
    false, recall, _ = trials("labs").score(found, truth)
    cost = seconds / yardstick_seconds()
    print(
        f"fish: {seconds:.0f} s CPU, {cost:.2f} yardsticks (target 3), {gib:.2f} GiB, {len(table)} "
        f"assemblies, {table.max(axis=1).sum() / len(groups):.1%} of the cells right; flow "
        f"{false:.1%} false, recall {recall:.2f}"
    )
    return cost <= 3 and gib <= 3


def steinmetz(_):
    return timed("steinmetz", hd.read(SHARED / "data/steinmetz/events.parquet"), 0.3)[1]


def models(folder):
    """`fit` without a kernel, and the linear model with an own history."""
    probe, kernel = (
        hd.read(SHARED / "data/steinmetz/events.parquet"),
        hd.Exponential(0.002, delay=0.001),
    )
    in_fresh_process(realistic, 10_000, 3.0, folder / "events.zarr")
    runs = [
        ("steinmetz: fit", probe, hd.fit, 0.5),
        ("steinmetz: infer, model's null", probe, lambda e: hd.infer(e, kernel, null="model"), 0.4),
        ("steinmetz: fit, own history", probe, lambda e: hd.fit(e, kernel, history=True), 0.4),
        ("B(10000): fit", hd.read(folder / "events.zarr"), hd.fit, 3),
    ]
    met = []
    for name, events, method, target in runs:
        method(events.sel(node=events.nodes.index[:150], time=slice(None, 30)))  # compiles
        seconds = cpu_seconds(lambda events=events, method=method: method(events))[0]
        cost, gib = seconds / yardstick_seconds(), resource.getrusage(0).ru_maxrss / 2**20
        print(
            f"{name}: {seconds:.0f} s CPU, {cost:.2f} yardsticks (target {target}), {gib:.2f} GiB"
        )
        met.append(cost <= target and gib <= 2)
    return all(met)


def brain(folder):
    truth = in_fresh_process(realistic, 100_000, 1.2, folder / "events.zarr")
    return on_workers(folder / "events.zarr", truth, folder / "result.zarr")


def on_workers(store, truth, out):
    from distributed import Client, LocalCluster

    from benchmarks.scale import LOOPBACK, Meter

    events = hd.read(store)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="2GiB", **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        meter, start = Meter(), time.perf_counter()
        with listening(meter.note):
            result = hd.infer(events, out=out, client=client)
        wall = time.perf_counter() - start
        meter.done.set()
        cpu = sum(sum(each.cpu_times()[:2]) for each in meter.processes)
    false, excitatory, inhibitory = accuracy(result, truth)
    cost, gib = 2 * wall / yardstick_seconds(), meter.peak / 2**30
    print(
        f"B({events.n_nodes}): {wall:.0f} s wall, {cpu:.0f} s CPU "
        f"({hd.plan(events)['cpu_seconds'].sum():.0f} planned), {cost:.1f} yardsticks (target 6), "
        f"{gib:.2f} GiB, {false:.1%} false, recall {excitatory:.2f} and {inhibitory:.2f}"
    )
    print(*meter.stages.values(), hd.plan(events), sep="\n")
    return cost <= 6 and gib <= 3 and false <= MOST_FALSE and excitatory >= 0.47


def newcomer(folder):
    """A first command, with no loop compiled."""
    (sample,) = (SHARED / "data/nwb").glob("*.nwb")
    command = [sys.executable, "-m", "hawkesdask", "infer", sample, "-o", folder / "net.zarr"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    said = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    cost = seconds / yardstick_seconds()
    print(f"first command: {seconds:.0f} s CPU, {cost:.2f} yardsticks (target 0.2)")
    return cost <= 0.2 and "compiling" in said.stderr.lower()


def main():
    if not SHARED.is_dir():
        print(f"The recordings are not in {SHARED}, so nothing was timed.")
        return
    warnings.simplefilter("ignore", hd.HawkesWarning)
    every = steinmetz, newcomer, cortex, imaging, fish, models, brain
    runs = {each.__name__: each for each in every}
    met = []
    for name in sys.argv[1:] or runs:
        with tempfile.TemporaryDirectory() as folder:
            met.append(runs[name](Path(folder)))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
