"""Maximum likelihood on all pairs of W(300) against intensify, and both methods on W(10000)."""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hawkesdask as hd
from benchmarks.common import (
    DURATION,
    TAU,
    cpu_seconds,
    in_fresh_process,
    peak_gib,
    recovery,
    trains,
    workload,
    yardstick_seconds,
)

LEAST_SPEEDUP, MOST_MEMORY_SHARE, MOST_GIB = 3.0, 0.25, 4.0


def run_intensify(path):
    from intensify.core.kernels import ExponentialKernel
    from intensify.core.processes.hawkes import MultivariateHawkes

    warnings.simplefilter("ignore")
    node_trains = list(np.load(path).values())
    # A start near the answer: the true baseline, and the true total weight spread evenly.
    kernels = [
        [ExponentialKernel(alpha=0.5 / len(node_trains), beta=1 / TAU) for _ in node_trains]
        for _ in node_trains
    ]
    model = MultivariateHawkes(len(node_trains), 2.5, kernels)
    seconds, fit = cpu_seconds(lambda: model.fit(node_trains, T=DURATION, fit_decay=False))
    return seconds, peak_gib(), fit.log_likelihood


def compile_loops(path, options):
    warnings.simplefilter("ignore")
    few = hd.read(path).sel(node=slice(0, 69), time=slice(0, 30))
    hd.confidence_sets(few, hd.Exponential(TAU), **{"candidates": 8} | options)


def run_sets(path, options):
    compile_loops(path, options)
    events, kernel = hd.read(path), hd.Exponential(TAU)
    seconds, result = cpu_seconds(lambda: hd.confidence_sets(events, kernel, **options))
    return seconds, peak_gib(), result


def against_intensify(folder):
    events = workload(300, out=folder / "small.zarr")[1]
    np.savez(folder / "trains.npz", *trains(events))
    peer_seconds, peer_gib, value = in_fresh_process(run_intensify, folder / "trains.npz")
    print("| W(300), all pairs | CPU s | Speed-up | GiB | Share of memory | Log-likelihood |")
    print("|---" * 6 + "|")
    print(f"| intensify, no intervals | {peer_seconds:.1f} | | {peer_gib:.2f} | | {value:,.1f} |")
    met = True
    for name, nonnegative in (("non-negative, as intensify", True), ("signed", False)):
        options = {"method": "asymptotic", "candidates": "all", "nonnegative": nonnegative}
        # The first process fills numba's cache, whose compiler would count as memory.
        in_fresh_process(compile_loops, folder / "small.zarr", options)
        seconds, gib, result = in_fresh_process(run_sets, folder / "small.zarr", options)
        print(
            f"| {name} | {seconds:.1f} | {peer_seconds / seconds:.1f} | {gib:.2f} "
            f"| {gib / peer_gib:.2f} | {float(result['max_log_likelihood'].sum()):,.1f} |",
            flush=True,
        )
        if nonnegative:
            met = peer_seconds >= LEAST_SPEEDUP * seconds and gib <= MOST_MEMORY_SHARE * peer_gib
    return met


def at_scale(folder, method):
    network = workload(10_000, out=folder / f"{method}.zarr")[0]
    seconds, gib, result = in_fresh_process(run_sets, folder / f"{method}.zarr", {"method": method})
    false, recall = recovery(result, network)
    print(
        f"W(10000), {method}: {seconds:.0f} CPU s, {seconds / yardstick_seconds():.2f} yardsticks, "
        f"{gib:.2f} GiB, {result.sizes['edge']:,} pairs, {int((result['status'] == 'ok').sum()):,} "
        f"nodes ok, recall {recall:.3f}, false share {false:.4f}",
        flush=True,
    )
    return gib <= MOST_GIB


def main():
    parts = ["intensify", "asymptotic", "polyhedral"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    missed = []
    for part in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            if not (against_intensify(folder) if part == "intensify" else at_scale(folder, part)):
                missed.append(part)
    if missed:
        sys.exit(f"Missed the target of: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
