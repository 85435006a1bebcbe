"""How fast events are converted and read, beside the libraries that would otherwise do it.

Run as ``python -m benchmarks.events [MILLIONS_OF_EVENTS]``.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import zarr

import hawkesdask as hd
from benchmarks.common import cpu_seconds, in_fresh_process, peak_gib
from hawkesdask.events.build import events_from_batches

N_NODES = 100_000
BATCH = 10**6


def convert(millions, path):
    """Write unsorted events on 100,000 nodes to a store; the CPU seconds and peak GiB."""
    rng = np.random.default_rng(0)
    hd.from_arrays([1.0, 2.0], [0, 1])
    duration = 10.0 * millions
    batches = (
        (rng.uniform(0, duration, BATCH), rng.integers(N_NODES, size=BATCH))
        for _ in range(millions)
    )
    nodes = pd.DataFrame(index=range(N_NODES))
    seconds, _ = cpu_seconds(lambda: events_from_batches(batches, nodes, [(0, duration)], out=path))
    return seconds, peak_gib()


def best(call):
    return min(cpu_seconds(call)[0] for _ in range(3))


def reading_rows(path):
    feed = hd.read(path).feed()
    bounds, size = feed.block_bounds, feed.counts.sum()
    root = zarr.open_group(path, mode="r")
    peer = best(lambda: (root["time"][:], root["id"][:]))
    scattered = np.random.default_rng(1).permutation(N_NODES)
    calls = {
        "every block as a stream": lambda: [
            len(feed.stream(bounds[i], bounds[i + 1])[0]) for i in range(len(bounds) - 1)
        ],
        "trains of 1% of the nodes": lambda: feed.trains(np.sort(scattered[: N_NODES // 100])),
        "trains of 25% of the nodes": lambda: feed.trains(np.sort(scattered[: N_NODES // 4])),
        "trains of all nodes": lambda: feed.trains(np.arange(N_NODES)),
    }
    return [(name, size, best(call), "zarr, decoding only", peer) for name, call in calls.items()]


def input_rows(folder):
    rng = np.random.default_rng(2)
    times, nodes = np.sort(rng.uniform(0, 600, 900_000)), rng.integers(300, size=900_000)
    by_node = np.argsort(nodes, kind="stable")
    unsorted = times[by_node], nodes[by_node]
    file = folder / "events.csv"
    pd.DataFrame({"time": times, "node": nodes}).to_csv(file, index=False)
    sort = best(lambda: np.lexsort(unsorted[::-1]))
    cases = [
        ("from_arrays, in time order", lambda: hd.from_arrays(times, nodes), "numpy.lexsort", sort),
        ("from_arrays, in node order", lambda: hd.from_arrays(*unsorted), "numpy.lexsort", sort),
        ("read CSV", lambda: hd.read(file), "pandas.read_csv", best(lambda: pd.read_csv(file))),
    ]
    return [(name, len(times), best(call), *peer) for name, call, *peer in cases]


def main(millions=60):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("| Conversion | CPU seconds | Peak GiB |\n|---|---|---|")
        for size in (millions // 4, millions):
            seconds, peak = in_fresh_process(convert, size, folder / f"{size}.zarr")
            print(f"| {size} million unsorted events | {seconds:.1f} | {peak:.2f} |")
        rows = reading_rows(folder / f"{millions}.zarr") + input_rows(folder)
    print("\n| Task | CPU seconds | Million events/s | Peer | Our time / peer's |")
    print("|---|---|---|---|---|")
    for task, size, seconds, peer, theirs in rows:
        rate = size / seconds / 1e6
        print(f"| {task} | {seconds:.3f} | {rate:.0f} | {peer} | {seconds / theirs:.2f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
