"""Simulation: events a CPU second by size and kind, beside the tick library, and peak memory."""

import sys
import tempfile

import numpy as np

import hawkesdask as hd
from benchmarks.common import (
    DURATION,
    TAU,
    cpu_seconds,
    in_fresh_process,
    peak_gib,
    workload_network,
)

SIZES = (100, 1000, 10_000, 100_000)
EVENTS = 3e6
KINDS = {
    "excitatory": {"weight": 0.1},
    "a fifth of nodes inhibitory": {"weight": 0.1, "inhibitory": 0.2},
    "sigmoid link": {"weight": 0.005, "inhibitory": 0.2, "link": hd.Sigmoid()},
}


def speed(network, duration):
    """Events a CPU second, including the building of the Events."""
    seconds, events = cpu_seconds(lambda: hd.simulate(network, duration, seed=1))
    return events.n_events / seconds


def tick_library_speed(n_nodes, duration):
    from tick.hawkes import SimuHawkesExpKernels

    network = workload_network(n_nodes)
    simulator = SimuHawkesExpKernels(
        adjacency=np.ascontiguousarray(network.hawkes.matrix().values.T),
        decays=1 / TAU,
        baseline=network["baseline"].values,
        end_time=duration,
        seed=1,
        verbose=False,
    )
    seconds, _ = cpu_seconds(simulator.simulate)
    return simulator.n_total_jumps / seconds


def streamed(n_nodes, duration):
    network = workload_network(n_nodes, rate=1.0)
    with tempfile.TemporaryDirectory() as folder:
        out = f"{folder}/events.zarr"
        seconds, events = cpu_seconds(lambda: hd.simulate(network, duration, seed=1, out=out))
        return events.n_events, seconds, peak_gib()


def main():
    print("| Nodes streamed to a store | Seconds | Events | CPU seconds | Peak GiB |")
    print("|---|---|---|---|---|")
    # First, since a new process starts with the peak of the one that spawned it.
    for n_nodes, duration in ((100_000, 150), (100_000, 600), (100, 600_000)):
        n_events, seconds, peak = in_fresh_process(streamed, n_nodes, duration)
        print(f"| {n_nodes:,} | {duration:,} | {n_events:,} | {seconds:.0f} | {peak:.2f} |")

    print("\n| Million events a CPU second |", " | ".join(f"{size:,} nodes" for size in SIZES), "|")
    print("|---" * (len(SIZES) + 1) + "|")
    for kind, options in KINDS.items():
        shared = {"sources": 5, "kernel": hd.Exponential(TAU), "rate": 5.0} | options
        speed(hd.network("random", n_nodes=10, **shared), 10)
        speeds = [
            speed(hd.network("random", n_nodes=size, **shared), EVENTS / (5 * size))
            for size in SIZES
        ]
        print(f"| {kind} |", " | ".join(f"{each / 1e6:.2f}" for each in speeds), "|")

    print()
    for n_nodes, duration in ((100, 60), (300, 6)):
        ratio = speed(workload_network(n_nodes), DURATION) / tick_library_speed(n_nodes, duration)
        print(f"W({n_nodes}): {ratio:,.0f} times as many events a second as the tick library")
    whole = speed(workload_network(10_000), DURATION)
    print(f"W(10000), all 600 s: {whole / 1e6:.2f} million events a second (target: 1)")
    return int(whole < 1e6)


if __name__ == "__main__":
    sys.exit(main())
