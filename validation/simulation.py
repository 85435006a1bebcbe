"""Is the simulator exact? Time rescaling by a naive intensity, over many runs of small networks."""

import sys

import numpy as np
from scipy import stats

import hawkesdask as hd
from hawkesdask.model.kernels import KernelSet
from hawkesdask.model.links import link_from_json

RUNS, DURATION = 10, 400
FAST = hd.Exponential(0.02)
EXCITATORY = [(0, 1, 0.5), (1, 2, 0.4), (2, 0, 0.3), (1, 1, 0.2)]
SIGNED = [(0, 1, -0.6), (1, 2, 0.6), (2, 0, 0.3), (2, 1, 0.5), (0, 0, -0.3)]
BASIS = hd.Basis([hd.Steps([0.01, 0.03, 0.08]), hd.Gamma(2, 0.01)])
BY_SOURCE = {
    0: hd.Gaussian(0.04, 0.005),
    1: hd.Triangle(0.05),
    2: hd.Exponential(0.02, delay=0.03, support=0.04),
}


def scaled(edges, factor):
    return [(source, target, weight * np.asarray(factor)) for source, target, weight in edges]


CASES = {
    "exponential": (EXCITATORY, FAST, 4, None),
    "by source": (EXCITATORY, BY_SOURCE, 4, None),
    "basis": (scaled(EXCITATORY, [0.6, 0.1, 0.3]), BASIS, 4, None),
    "inhibition": (SIGNED, BY_SOURCE, 8, None),
    "signed basis": (scaled(SIGNED, [0.9, -0.4, 0.3]), BASIS, 8, None),
    "negative baseline": (EXCITATORY, FAST, [9, -3, 2], None),
    "held by inhibition": ([(0, 0, 1.05), (0, 1, 0.8), (1, 0, -0.8)], FAST, [8, 4, 5], None),
    "signed kernel": (SIGNED, hd.Tabulated([0, 0.02, 0.05, 0.1], [1, 4, -1, 0]), 8, None),
    "sigmoid": (scaled(SIGNED, 0.1), FAST, -0.5, hd.Sigmoid(1, 25)),
    "arctan": (scaled(SIGNED, [0.1, -0.05, 0.1]), BASIS, 0.0, hd.Arctan(0, 20)),
    "softplus": (SIGNED, BY_SOURCE, 8, hd.Softplus()),
    "exp": ([(0, 1, 0.02), (1, 2, -0.05), (2, 0, -0.02), (1, 1, -0.05)], BY_SOURCE, 2, hd.Exp()),
}


def trains(events):
    table = events.to_dataframe()
    return [table["time"][table["node"] == node].to_numpy() for node in events.nodes.index]


def rescaled_intervals(network, events, step=5e-4):
    """Sum every event's effect on a fine grid, and integrate each intensity between events."""
    kernels = KernelSet.from_json(network.attrs["kernel"], events.nodes.index)
    link = link_from_json(network.attrs.get("link")) or (lambda x: np.maximum(x, 0))
    grid, times = np.arange(0, events.duration, step) + step / 2, trains(events)
    predictor = network["baseline"].values[:, None] + 0 * grid
    weights = network.get("coefficient", network["weight"]).values.reshape(
        network.sizes["edge"], -1
    )
    ends = network["source"].values, network["target"].values
    for source, target, weight in zip(*ends, weights, strict=True):
        kernel = kernels.kernels[kernels.index[source]]
        cells = np.searchsorted(grid, times[source])[:, None] + np.arange(int(0.2 / step))
        inside = cells < len(grid)
        lags = grid[cells[inside]] - np.repeat(times[source], inside.sum(axis=1))
        predictor[target] += np.bincount(cells[inside], kernel.density(lags) @ weight, len(grid))
    integrals = np.cumsum(link(predictor), axis=1) * step
    pairs = zip(times, integrals, strict=True)
    return [np.diff(np.interp(own, grid + step / 2, integral)) for own, integral in pairs]


def main():
    print("| Case | Intervals | Mean | Smallest KS p-value of the 3 nodes |\n|---|---|---|---|")
    smallest = 1.0
    for case, (edges, kernel, baseline, link) in CASES.items():
        network = hd.network(edges, kernel=kernel, baseline=baseline, link=link, n_nodes=3)
        runs = [
            rescaled_intervals(network, hd.simulate(network, DURATION, seed=seed))
            for seed in range(RUNS)
        ]
        by_node = [np.concatenate(intervals) for intervals in zip(*runs, strict=True)]
        pvalue = min(stats.kstest(intervals, "expon").pvalue for intervals in by_node)
        pooled, smallest = np.concatenate(by_node), min(smallest, pvalue)
        print(f"| {case} | {len(pooled):,} | {pooled.mean():.4f} | {pvalue:.3f} |")
    # An exact simulator misses this target one time in a hundred.
    return int(smallest < 0.01 / (3 * len(CASES)))


if __name__ == "__main__":
    sys.exit(main())
