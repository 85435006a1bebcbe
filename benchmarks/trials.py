"""Counts around trials, against pynapple, and their means on 100,000 nodes.

python -m benchmarks.trials [peer] [brain]

`brain` reads the generator of B(p) from ../shared.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hawkesdask as hd
from benchmarks.common import DURATION, in_fresh_process, peak_gib
from benchmarks.defaults import SHARED, realistic

WINDOW = (-0.5, 1.5)
SIZE = 1000


def quickest(call, runs=3):
    """The least wall time of some runs, and what the call gives."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        found = call()
        times.append(time.perf_counter() - start)
    return min(times), found


def peer():
    """1,000 nodes at 5 Hz and 1,000 trials, from events in memory to a NumPy array."""
    import pynapple as nap

    rng = np.random.default_rng(0)
    onsets = 1 + np.cumsum(rng.uniform(2.5, 3.5, SIZE))
    end = onsets[-1] + 3
    trains = [np.sort(rng.uniform(0, end, int(5 * end))) for _ in range(SIZE)]
    events = hd.from_trains(trains, intervals=[(0, end)])
    units, epochs = events.to_pynapple(), nap.IntervalSet(onsets + WINDOW[0], onsets + WINDOW[1])
    ratios = []
    for width in (0.05, 0.01):
        ours, counts = quickest(lambda width=width: events.align(onsets, WINDOW).bin(width).values)
        theirs, tensor = quickest(lambda width=width: nap.build_tensor(units, epochs, width))
        # pynapple rounds times to nanoseconds, which moves an event at a bin's very edge.
        assert (counts.transpose(1, 0, 2) != tensor).mean() < 1e-6
        ratios.append(theirs / ours)
        print(f"Bins of {width} s: {ours:.2f} s, build_tensor {theirs:.2f} s, {ratios[-1]:.1f}×")
    return min(ratios) >= 10


def aligned_means(store):
    events, start = hd.read(store), time.perf_counter()
    means = events.align(np.linspace(1, DURATION - 2, SIZE), WINDOW).bin(0.05).mean("trial").values
    middle = time.perf_counter()
    events.describe()
    return means.shape, middle - start, time.perf_counter() - middle, peak_gib()


def brain():
    if not SHARED.is_dir():
        return True
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "events.zarr"
        in_fresh_process(realistic, 100_000, 1.2, store)
        shape, seconds, describing, gib = in_fresh_process(aligned_means, store)
    print(
        f"B(100000): means {shape} in {seconds:.0f} s, describe {describing:.1f} s, {gib:.2f} GiB"
    )
    return gib <= 2


if __name__ == "__main__":
    met = [run() for run in (peer, brain) if run.__name__ in (sys.argv[1:] or [run.__name__])]
    sys.exit(not all(met))
