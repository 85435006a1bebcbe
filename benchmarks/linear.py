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
# The peer stops as soon as every weight is this near to the optimum: a hundredth of an edge's.
ACCURACY, MOST_STEPS = 1e-3, 200


def warmed(call):
    """The CPU time of `call(events)` on demand, once a small run has loaded its loops."""
    call(workload(140, 30)[1])
    return lambda events: cpu_seconds(lambda: call(events))


def tick_library_solving(model, events, optimum):
    """The CPU time and the number of the steps in which its solver comes within `ACCURACY`.

    It is given the best fixed step size, and is not charged for finding that or for checking.
    """
    from tick.prox import ProxL1
    from tick.solver import AGD

    size = model.n_coeffs
    direction, at_zero = np.ones(size), model.grad(np.zeros(size))
    for _ in range(10):
        direction = model.grad(direction / np.linalg.norm(direction)) - at_zero
    strength = PENALTY * events.duration / events.n_events
    prox = ProxL1(strength, range=(events.n_nodes, size), positive=False)
    options = {"step": 1 / np.linalg.norm(direction), "linesearch": False, "verbose": False}
    solver = AGD(max_iter=MOST_STEPS, tol=0, record_every=1, **options)
    solver.set_model(model).set_prox(prox)
    seconds, _ = cpu_seconds(lambda: solver.solve(np.full(size, 0.01)))
    errors = [np.abs(each[events.n_nodes :] - optimum).max() for each in solver.get_history("x")]
    needed = 1 + next(step for step, error in enumerate(errors) if error <= ACCURACY)
    return seconds * needed / len(errors), needed


def fit():
    """The same lasso on all pairs, to the same accuracy. `confidence_sets` meets intensify."""
    events = workload(300)[1]
    call = warmed(lambda each: hd.fit(each, KERNEL, penalty=PENALTY, candidates="all"))
    runs = [call(events) for _ in range(3)]
    ours, node_trains = statistics.median(seconds for seconds, _ in runs), trains(events)
    precomputing, model = cpu_seconds(lambda: tick_library_model(node_trains))
    solving, steps = tick_library_solving(model, events, runs[0][1]["weight"].values)
    ratio = (precomputing + solving) / ours
    print(
        f"fit, W(300): {ours:.2f} s; the tick library {precomputing:.1f} s to precompute and "
        f"{solving:.1f} s for {steps} steps; {ratio:.0f} times faster"
    )
    return ratio >= 30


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
