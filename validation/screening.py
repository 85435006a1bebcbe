"""Settings A and B of Chen, Witten and Shojaie: screened sets, and the fit constrained to them.

python -m validation.screening [REPLICATIONS]
"""

import sys
import warnings

import numpy as np

import hawkesdask as hd

N_NODES, MAX_LAG = 100, 5
STEPS = hd.Steps(np.arange(7) / 2)
SETTINGS = {
    "A": [(node, node + 1) for node in range(N_NODES) if node % 20 < 19],
    "B": [
        (first + a, first + b)
        for first in range(0, N_NODES, 10)
        for a in range(4)
        for b in range(4, 10)
    ],
}


def simulate(setting, duration, seed):
    """The effect 2t·exp(1 − 5t) is a gamma density of mass 2e/25."""
    edges = [(*pair, 2 * np.e / 25) for pair in SETTINGS[setting]]
    network = hd.network(edges, n_nodes=N_NODES, kernel=hd.Gamma(2, 0.2), baseline=0.75)
    return hd.simulate(network, duration, seed=seed), network.hawkes.matrix("weight").values != 0


def smallest_set(events, wired, standardize):
    screened = hd.screen_covariance(events, MAX_LAG, threshold=0, standardize=standardize)
    scores = np.nan_to_num(screened.hawkes.matrix("score").values)
    return (scores >= scores[wired].min() * (1 - 1e-5)).sum()


def true_positives(events, wired, candidates):
    """The true edges in the group lasso's fit of as many edges as there are, along its path."""
    sizes, hits = [0], [0]
    for penalty in np.geomspace(1.2, 0.1, 12):
        fitted = hd.fit(events, STEPS, penalty=penalty, candidates=candidates).hawkes.edges()
        sizes.append(len(fitted))
        hits.append(wired[fitted["source"], fitted["target"]].sum())
        if sizes[-1] >= wired.sum():
            break
    return np.interp(wired.sum(), sizes, hits)


def main():
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
    warnings.simplefilter("ignore")
    print(
        "| Setting | T | Wired pairs, both ways | Smallest set, as printed | Standardised |\n"
        "|---|---|---|---|---|"
    )
    met = True
    for setting, pairs in SETTINGS.items():
        sizes = []
        for duration in (300, 600, 1200, 2400, 4800):
            runs = [simulate(setting, duration, seed) for seed in seeds]
            sizes.append(
                [np.mean([smallest_set(*run, choice) for run in runs]) for choice in (False, True)]
            )
            print(
                f"| {setting} | {duration:,} | {2 * len(pairs)} "
                f"| {sizes[-1][0]:,.0f} | {sizes[-1][1]:,.0f} |",
                flush=True,
            )
        met &= sizes[-1][0] < min(sizes[0][0], 4 * len(pairs))

    print(
        "\n| Setting | T | True edges | Found: unconstrained | Screened to 4× | Screened to 8× |"
        "\n|---|---|---|---|---|---|"
    )
    for setting, pairs in SETTINGS.items():
        for duration in (300, 600):
            found = []
            for seed in seeds:
                events, wired = simulate(setting, duration, seed)
                screens = [
                    hd.screen_covariance(events, MAX_LAG, total=2 * times * len(pairs))
                    for times in (4, 8)
                ]
                found.append([true_positives(events, wired, each) for each in ("all", *screens)])
            print(
                f"| {setting} | {duration} | {len(pairs)} "
                f"| {' | '.join(f'{n:.1f}' for n in np.mean(found, axis=0))} |",
                flush=True,
            )
    sys.exit(not met)


if __name__ == "__main__":
    main()
