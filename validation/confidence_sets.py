"""Coverage and width of the confidence sets on 32-node networks, with short and long records.

Each node has five sources of weight 0.1, an exponential kernel of 10 ms and a mean rate of 5 Hz.
A node counts as covered when its 32 weights, and its baseline if that is estimated, all are.
"""

import argparse
import sys
import warnings
from collections import defaultdict

import numpy as np

import hawkesdask as hd

N_NODES = 32
KERNEL = hd.Exponential(0.01)
DURATIONS = (60, 600)
MAIN = "default"
# The options of each variant. The truth's baseline stands in for "given".
VARIANTS = {
    MAIN: {},
    "baseline given": {"baseline": "given"},
    "non-negative": {"nonnegative": True},
    "Corollary 1": {"directions": "fisher", "baseline": "given"},
}
LEAST_EXACT, LEAST_POLYHEDRAL, MOST_WIDTH = 0.95, 0.93, 1.5


def covered_and_width(result, weights, baselines):
    """For each node, whether every interval covers, and the mean width of the weights'."""
    low, high = (result[name].values.reshape(weights.shape) for name in ("ci_lower", "ci_upper"))
    covered = ((low <= weights) & (weights <= high)).all(axis=1)
    covered &= (result["baseline_lower"] <= baselines).values
    covered &= (baselines <= result["baseline_upper"]).values
    return covered, (high - low).mean(axis=1)


def replicate(duration, options, seed):
    """The outcomes for the nodes of one simulated network."""
    network = hd.network(
        "random", n_nodes=N_NODES, sources=5, weight=0.1, kernel=KERNEL, rate=5.0, seed=seed
    )
    events = hd.simulate(network, duration, seed=seed)
    weights, baselines = np.zeros((N_NODES, N_NODES)), network["baseline"].values
    weights[network["target"], network["source"]] = network["weight"]
    given = "baseline" in options
    options = options | {"baseline": baselines if given else None, "candidates": "all"}
    outcomes = {}
    for method in ("asymptotic", "polyhedral"):
        result = hd.confidence_sets(events, KERNEL, method=method, **options)
        outcomes[method], outcomes[f"{method} width"] = covered_and_width(
            result, weights, baselines
        )
    outcomes["exact"] = [
        hd.ConfidenceSet(events, result, node).contains(
            weights[node], baseline=None if given else baselines[node]
        )
        for node in range(N_NODES)
    ]
    return outcomes


def study(duration, options, networks):
    pooled = defaultdict(list)
    for seed in range(networks):
        for name, values in replicate(duration, options, seed).items():
            pooled[name].extend(values)
    return {name: np.array(values) for name, values in pooled.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variants", nargs="*", default=list(VARIANTS), help=", ".join(VARIANTS))
    warnings.simplefilter("ignore", hd.HawkesWarning)
    print("| Variant | Record | Nodes | Exact set covers | Polyhedral cover | Asymptotic cover "
          "| Polyhedral width | Asymptotic width | Ratio | Unbounded |")  # fmt: skip
    print("|---" * 10 + "|")
    missed = []
    for variant in parser.parse_args().variants:
        for duration in DURATIONS:
            found = study(duration, VARIANTS[variant], 16 if variant == MAIN else 2)
            exact, polyhedral = found["exact"].mean(), found["polyhedral"].mean()
            widths, narrow = found["polyhedral width"], found["asymptotic width"].mean()
            bounded = np.isfinite(widths)
            wide = widths[bounded].mean() if bounded.any() else np.inf
            print(
                f"| {variant} | {duration} s | {len(widths)} | {exact:.1%} | {polyhedral:.1%} "
                f"| {found['asymptotic'].mean():.1%} | {wide:.3f} | {narrow:.3f} "
                f"| {wide / narrow:.2f} | {1 - bounded.mean():.0%} |",
                flush=True,
            )
            too_wide = duration == max(DURATIONS) and widths.mean() > MOST_WIDTH * narrow
            too_few = exact < LEAST_EXACT or polyhedral < LEAST_POLYHEDRAL
            if variant == MAIN and (too_wide or too_few):
                missed.append(f"{duration} s")
    if missed:
        sys.exit(f"Missed the coverage or the width at {' and '.join(missed)}.")


if __name__ == "__main__":
    main()
