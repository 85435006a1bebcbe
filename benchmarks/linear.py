"""`fit`, `infer` with τ given and `screen_covariance` beside their peers, in CPU time.

python -m benchmarks.linear [fit] [covariance] [infer] [shortlist] [vectors]
"""

import os
import re
import statistics
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hawkesdask as hd
from benchmarks.common import (
    TAU,
    cpu_seconds,
    in_fresh_process,
    peak_gib,
    recovery,
    tick_library_model,
    trains,
    workload,
    workload_network,
    yardstick_seconds,
)

KERNEL, PENALTY = hd.Exponential(TAU), 5.0
# The optimality conditions must hold to this share of the penalty.
ACCURACY = 1e-3


def warmed(call):
    """The CPU time of `call(events)` on demand, once a small run has loaded its loops."""
    call(workload(140, 30)[1])
    return lambda events: cpu_seconds(lambda: call(events))


def is_optimal(model, events, result):
    """Whether a fit meets the lasso's optimality conditions under the tick library's gradient."""
    baselines, weights = result["baseline"].values, result["weight"].values
    slopes = model.grad(np.concatenate([baselines, weights]))
    slopes /= PENALTY * events.duration / events.n_events
    of_baselines, of_weights = np.split(slopes, [events.n_nodes])
    misses = np.where(weights, np.abs(of_weights + np.sign(weights)), np.abs(of_weights) - 1)
    return max(np.abs(of_baselines).max(), misses.max()) < ACCURACY


def fit():
    """The same lasso on all pairs. The peer is charged for its moments, and not for solving.

    `confidence_sets` meets intensify, whose estimator is the likelihood's.
    """
    events = workload(300)[1]
    call = warmed(lambda each: hd.fit(each, KERNEL, penalty=PENALTY, candidates="all"))
    node_trains = trains(events)
    fits = [call(events) for _ in range(3)]
    models = [cpu_seconds(lambda: tick_library_model(node_trains)) for _ in range(3)]
    ours, peer = (statistics.median(seconds for seconds, _ in runs) for runs in (fits, models))
    is_same = is_optimal(models[0][1], events, fits[0][1])
    print(
        f"fit, W(300): {ours:.2f} s; the tick library's precomputation {peer:.1f} s; "
        f"{peer / ours:.0f} times faster; {'at' if is_same else 'NOT at'} the peer's optimum"
    )
    return is_same and peer / ours >= 20


def covariance():
    from spikeinterface.core import NumpySorting
    from spikeinterface.postprocessing import compute_correlograms

    def theirs(events):
        samples = {
            node: (train * 30_000).astype(np.int64) for node, train in enumerate(trains(events))
        }
        sorting = NumpySorting.from_unit_dict(samples, 30_000)
        sorting.to_spike_vector()
        return cpu_seconds(
            lambda: compute_correlograms(sorting, window_ms=100, bin_ms=1, method="numba")
        )[0]

    events = workload(1000)[1]
    ours = warmed(lambda each: hd.screen_covariance(each, 0.05, bandwidth=0.004))(events)[0]
    theirs(workload(10, 10)[1])
    peer = theirs(events)
    print(
        f"screen_covariance, W(1000): {ours:.1f} s; SpikeInterface {peer:.1f} s; "
        f"{peer / ours:.1f} times faster"
    )
    return peer / ours >= 10


def infer_once(store, n_nodes):
    warnings.simplefilter("ignore")
    hd.screen(workload(25_000, 10, rate=1.0)[1], KERNEL)  # loads the bit sweep's loops
    seconds, result = warmed(lambda events: hd.infer(events, KERNEL))(hd.read(store))
    return seconds, peak_gib(), *recovery(result, workload_network(n_nodes))


def infer():
    met = True
    for n_nodes, most in ((1000, 0.05), (10_000, 0.7)):
        with tempfile.TemporaryDirectory() as folder:
            events = workload(n_nodes, out=Path(folder) / "events.zarr")[1]
            planned = hd.plan(events, KERNEL)["cpu_seconds"].sum()
            found = in_fresh_process(infer_once, f"{folder}/events.zarr", n_nodes)
        seconds, memory, false, recall = found
        print(
            f"infer, W({n_nodes}): {seconds:.1f} s ({planned:.1f} planned) = "
            f"{seconds / yardstick_seconds():.3f} yardsticks of {yardstick_seconds():.0f} s, "
            f"{memory:.2f} GiB, {false:.1%} false, recall {recall:.4f}",
            flush=True,
        )
        met &= seconds <= most * yardstick_seconds() and memory <= 4 and recall >= 0.99
    return met


def shortlist():
    """What the bit sweep loses, on a recording so short that many edges are borderline."""
    network, events = workload(14_000, 150, rate=1.0)
    recalls = {}
    for name, candidates in (("bit sweep", None), ("dense sweep", 12)):
        false, recalls[name] = recovery(hd.infer(events, KERNEL, candidates=candidates), network)
        print(f"{name}: {false:.1%} false, recall {recalls[name]:.4f}", flush=True)
    return recalls["bit sweep"] >= 0.97 * recalls["dense sweep"]


def packed_instructions():
    """Count each hot loop's packed multiply-adds, in x86 or Arm assembly."""
    from hawkesdask.numerics.moments import decay, weighted_information
    from hawkesdask.numerics.solvers import lasso

    hd.infer(workload(140, 10)[1], KERNEL, null="model", history=False)
    loops = (
        decay.add_tile_sums,
        decay.add_weighted_states,
        decay._fill_ramp,
        weighted_information._integrate_gaps,
        lasso._loss,
    )
    pattern = re.compile(r"vfn?m(?:add|sub)\d+p[sd].*[yz]mm|fml[as]\s+v")
    return {
        each.__name__: sum(len(pattern.findall(text)) for text in each.inspect_asm().values())
        for each in loops
    }


def vectors():
    # Loops loaded from the cache do not show their assembly.
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        counts = in_fresh_process(packed_instructions)
        del os.environ["NUMBA_CACHE_DIR"]
    print(f"packed multiply-adds: {counts}")
    return all(counts.values())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (fit, covariance, infer, shortlist, vectors)}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(met))
