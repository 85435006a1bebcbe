"""The simulation study of Wang, Kolar and Shojaie: 50 nodes in a chain, in blocks or at random.

python -m validation.score_test [REPLICATIONS]
"""

import sys
import warnings

import numpy as np

import hawkesdask as hd

KERNEL, N_NODES = hd.Exponential(1.0), 50
STRUCTURES = {"chain": {}, "block": {"block_size": 2}, "random": {"density": 0.02}}


def one_run(structure, duration, seed):
    """The true weights, and whether each pair is rejected, covered, and rejected by the oracle."""
    options = STRUCTURES[structure] | ({"seed": seed} if structure == "random" else {})
    network = hd.network(
        structure, n_nodes=N_NODES, weight=0.3, kernel=KERNEL, baseline=0.2, **options
    )
    events, truth = (
        hd.simulate(network, duration, seed=seed),
        network.hawkes.matrix("weight").values,
    )
    tested = hd.infer(events, KERNEL, null="model", history=False).hawkes
    # The oracle knows which weights are not zero, and fits only those.
    oracle = hd.infer(
        events, KERNEL, null="model", history=False, candidates=network, penalty=0
    ).hawkes
    covered = (tested.matrix("ci_lower").values <= truth) & (
        truth <= tested.matrix("ci_upper").values
    )
    return (
        truth != 0,
        tested.matrix("pvalue").values < 0.05,
        covered,
        oracle.matrix("pvalue").values < 0.05,
    )


def main():
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    warnings.simplefilter("ignore")
    print(
        "| Structure | T | Type-I error | Power | Oracle's power "
        "| Coverage, zero | Coverage, non-zero |"
    )
    print("|---|---|---|---|---|---|---|")
    met = True
    for structure in STRUCTURES:
        for duration in (200, 1000, 2000):
            runs = [one_run(structure, duration, seed) for seed in range(replications)]
            wired, rejected, covered, oracle = map(np.array, zip(*runs, strict=True))
            cells = [
                each.mean()
                for each in (
                    rejected[~wired],
                    rejected[wired],
                    oracle[wired],
                    covered[~wired],
                    covered[wired],
                )
            ]
            print(
                f"| {structure} | {duration:,} | {' | '.join(f'{cell:.3f}' for cell in cells)} |",
                flush=True,
            )
            if duration == 2000:
                met &= 0.04 <= cells[0] <= 0.06 and cells[1] >= cells[2] - 0.05
                met &= all(0.93 <= cell <= 0.97 for cell in cells[3:])
    sys.exit(not met)


if __name__ == "__main__":
    main()
