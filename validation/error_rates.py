"""False discoveries and recall of `infer` among millions of pairs, with and without the kernel.

python -m validation.error_rates [REPLICATIONS]
"""

import sys
import warnings

import numpy as np

import hawkesdask as hd
from benchmarks.common import recovery

KERNEL, DURATION = hd.Exponential(0.005), 600


def sparse_network(seed):
    """2,000 nodes with log-normal rates of mean 2 Hz, and three weak sources each."""
    rates = np.random.default_rng(seed).lognormal(np.log(2) - 0.8**2 / 2, 0.8, 2000)
    options = {"n_nodes": 2000, "sources": 3, "weight": 0.04, "kernel": KERNEL, "seed": seed}
    # A slow node's sources may alone exceed its rate, so the rates set the baselines.
    return hd.network("random", baseline=rates * (1 - 3 * 0.04), **options)


def independent(n_nodes, rate, seed, resolution=None):
    network = hd.network("independent", n_nodes=n_nodes, kernel=KERNEL, rate=rate)
    return hd.simulate(network, DURATION, seed=seed, resolution=resolution)


def sharing(modulation, seed, n_nodes=200):
    """Independent nodes of log-normal rates that follow modulation(t) by random gains."""
    random, trains = np.random.default_rng(seed), []
    for peak, gain in zip(
        random.lognormal(np.log(10), 0.6, n_nodes), random.random(n_nodes), strict=True
    ):
        times = random.uniform(0, DURATION, random.poisson(peak * DURATION))
        trains.append(times[random.random(len(times)) < 1 - gain + gain * modulation(times)])
    return hd.from_trains(trains, intervals=[(0, DURATION)])


WITHOUT_EDGES = {
    "2,000 nodes at 1 Hz": lambda seed: independent(2000, 1, seed),
    "300 nodes at 5 Hz, 1 ms clock": lambda seed: independent(300, 5, seed, 0.001),
    "200 nodes sharing a stimulus": lambda seed: sharing(lambda t: 1.0 * (t % 2 < 0.25), seed),
    "200 nodes sharing a drift": lambda seed: sharing(lambda t: np.sin(t / 40) ** 2, seed),
}


def main():
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
    warnings.simplefilter("ignore")
    found = []
    for seed in seeds:
        network = sparse_network(seed)
        events = hd.simulate(network, DURATION, seed=seed)
        found.append([recovery(hd.infer(events, kernel), network) for kernel in (KERNEL, None)])
    (false, recall), (false_default, recall_default) = np.mean(found, axis=0)
    print("| Kernel | False discoveries | Recall |\n|---|---|---|")
    print(
        f"| given | {false:.3f} | {recall:.3f} |\n"
        f"| chosen | {false_default:.3f} | {recall_default:.3f} |\n",
        flush=True,
    )
    met = max(false, false_default) <= 0.06 and recall >= 0.85 and recall_default >= recall - 0.05

    print("| No true edges | Edges found, kernel given | Kernel chosen |\n|---|---|---|")
    counts = []
    for name, make in WITHOUT_EDGES.items():
        recordings = [make(seed) for seed in seeds]
        row = [
            [len(hd.infer(events, kernel).hawkes.edges()) for events in recordings]
            for kernel in (KERNEL, None)
        ]
        print(f"| {name} | {' | '.join(', '.join(map(str, each)) for each in row)} |", flush=True)
        counts += row
    # At a false discovery rate of 5%, one run in twenty may find something.
    sys.exit(not (met and np.mean(np.array(counts) > 0) <= 0.15))


if __name__ == "__main__":
    main()
