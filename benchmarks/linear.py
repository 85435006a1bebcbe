"""`fit`, `infer` and `screen_covariance` beside their peers, in CPU time.

python -m benchmarks.linear [fit] [covariance] [infer] [vectors]
"""

import os
import re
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
    tick_model,
    tick_seconds,
    trains,
    workload,
    workload_network,
)
from benchmarks.confidence_sets import run_intensify

KERNEL, PENALTY = hd.Exponential(TAU), 5.0


def warmed(call):
    """The CPU time of `call(events)` on demand, once a small run has loaded its loops."""
    call(workload(140, 30)[1])
    return lambda events: cpu_seconds(lambda: call(events))


def tick_solving(model, events):
    """The CPU time of tick's solver for 200 steps of the best fixed size."""
    from tick.prox import ProxL1
    from tick.solver import AGD

    size, direction = model.n_coeffs, np.ones(model.n_coeffs)
    at_zero = model.grad(np.zeros(size))
    for _ in range(10):
        direction = model.grad(direction / np.linalg.norm(direction)) - at_zero
    strength = PENALTY * events.duration / events.n_events
    prox = ProxL1(strength, range=(events.n_nodes, size), positive=False)
    ours = hd.fit(events, KERNEL, penalty=PENALTY, candidates="all")["weight"].values
    options = {"step": 1 / np.linalg.norm(direction), "linesearch": False, "verbose": False}
    solver = AGD(max_iter=200, tol=0, **options).set_model(model).set_prox(prox)
    seconds, theirs = cpu_seconds(lambda: solver.solve(np.full(size, 0.01)))
    print(f"tick is within {np.abs(theirs[events.n_nodes :] - ours).max():.0e} of the weights")
    return seconds


def fit():
    events = workload(300)[1]
    ours = warmed(lambda each: hd.fit(each, KERNEL, penalty=PENALTY, candidates="all"))
    ours, node_trains = min(ours(events)[0] for _ in range(3)), trains(events)
    precomputing, model = cpu_seconds(lambda: tick_model(node_trains))
    solving = tick_solving(model, events)
    peers = {"tick": precomputing + solving}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/trains.npz", *node_trains)
        peers["intensify"] = in_fresh_process(run_intensify, f"{folder}/trains.npz")[0]
    ratio = min(peers.values()) / ours
    print(
        f"fit, W(300): {ours:.2f} s; tick {precomputing:.1f} + {solving:.1f} s to solve, "
        f"intensify {peers['intensify']:.1f} s; {ratio:.0f} times faster"
    )
    return ratio >= 50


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


def infer_once(store, n_nodes, kernel):
    warnings.simplefilter("ignore")
    seconds, result = warmed(lambda events: hd.infer(events, kernel))(hd.read(store))
    return seconds, peak_gib(), *recovery(result, workload_network(n_nodes))


def infer():
    met = True
    for n_nodes, most_ticks in ((1000, 0.1), (10_000, 2)):
        with tempfile.TemporaryDirectory() as folder:
            workload(n_nodes, out=Path(folder) / "events.zarr")
            runs = [
                in_fresh_process(infer_once, f"{folder}/events.zarr", n_nodes, each)
                for each in (KERNEL, None)
            ]
        for name, (seconds, memory, false, recall) in zip(
            ("τ given", "no kernel"), runs, strict=True
        ):
            print(
                f"infer, W({n_nodes}), {name}: {seconds:.1f} s "
                f"= {seconds / tick_seconds():.3f} ticks of "
                f"{tick_seconds():.0f} s, {memory:.2f} GiB, {false:.1%} false, recall {recall:.4f}",
                flush=True,
            )
            met &= memory <= 4 and recall >= 0.99
        met &= runs[0][0] <= most_ticks * tick_seconds() and runs[1][0] <= 5 * runs[0][0]
    return met


def packed_instructions():
    """Count each hot loop's packed multiply-adds, in x86 or Arm assembly."""
    from hawkesdask.numerics.moments import decay, weighted_information
    from hawkesdask.numerics.solvers import lasso

    hd.infer(workload(140, 10)[1], KERNEL, null="model", history=False)
    loops = (
        decay.add_tile_sums,
        decay._add_stream_sums,
        decay._fill_ramp,
        weighted_information._sweep,
        lasso._subtract_multiple,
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
    parts = {part.__name__: part for part in (fit, covariance, infer, vectors)}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(met))
