"""Networks of piriform cortex under a weak and a strong laser, and the edges that differ.

python examples/olfactory.py FOLDER

FOLDER holds spikes.csv (time, node) and laser.csv (start, stop, intensity), from the recordings of
Bolding and Franks (2018).
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import hawkesdask as hd

KERNEL = hd.Exponential(0.01)
# The response to the laser is free to change at these times after a pulse begins.
PHASES = np.array([0, 0.025, 0.05, 0.1, 0.2, 0.4, 1.0])


def laser_covariates(pulses):
    """One indicator for each phase of a pulse, and the same times the pulse's intensity."""
    times = (pulses["start"].to_numpy()[:, None] + PHASES).ravel()
    phases = np.tile(np.eye(len(PHASES))[:, :-1], (len(pulses), 1))
    intensity = np.repeat(pulses["intensity"].to_numpy(), len(PHASES))[:, None]
    table = pd.DataFrame(
        np.hstack([phases[:, 1:], phases * intensity]), index=pd.Index(times, name="time")
    )
    return table.add_prefix("laser_")


def network_during(events, pulses):
    return hd.infer(events, KERNEL, covariates=laser_covariates(pulses), history=True)


def show(title, result):
    edges = result.hawkes.edges()
    print(f"\n{title}: {len(edges)} at a false discovery rate of 5%")
    if len(edges):
        columns = ["source", "target", "weight", "ci_lower", "ci_upper", "qvalue"]
        print(edges[columns].to_string(index=False, float_format="{:.3g}".format))


def main(folder, n_shuffles=10):
    events, laser = hd.read(Path(folder) / "spikes.csv"), pd.read_csv(Path(folder) / "laser.csv")
    is_low = laser["intensity"] <= laser["intensity"].median()
    networks, rejected = {}, []
    for name, pulses in (("low", laser[is_low]), ("high", laser[~is_low])):
        during = events.restrict(pulses[["start", "stop"]].to_numpy())
        networks[name] = network_during(during, pulses)
        show(
            f"Edges at {name} intensity ({networks[name].attrs['null_used']} null)", networks[name]
        )
        for seed in range(n_shuffles):
            shuffled = network_during(during.shuffle(seed=seed), pulses)
            rejected.append(shuffled.hawkes.edges(significant_only=False)["pvalue"] < 0.05)

    changes = hd.compare(networks["low"], networks["high"])
    show("Edges that differ, as high less low", changes)
    print("\nThe largest differences:")
    largest = changes.hawkes.edges(significant_only=False).nsmallest(5, "pvalue")
    columns = [
        "source",
        "target",
        "weight_a",
        "weight_b",
        "weight",
        "ci_lower",
        "ci_upper",
        "qvalue",
    ]
    print(largest[columns].to_string(index=False, float_format="{:.3g}".format))
    rate = float(np.concatenate(rejected).mean())
    print(f"\nAfter shuffling, {rate:.1%} of pairs are rejected at the 5% level.")
    return networks, changes, rate


if __name__ == "__main__":
    main(sys.argv[1])
