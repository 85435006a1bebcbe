"""One network of piriform cortex under a laser, and its weights at each intensity.

python examples/olfactory.py FOLDER

FOLDER holds spikes.csv (time, node) and laser.csv (start, stop, intensity), from the recordings of
Bolding and Franks (2018).
"""

import sys
from pathlib import Path

import pandas as pd

import hawkesdask as hd

# The papers' kernel is slow beside a synapse, so it is tried as well as the default.
KERNEL = hd.Exponential(0.01)


def main(folder):
    events, laser = hd.read(Path(folder) / "spikes.csv"), pd.read_csv(Path(folder) / "laser.csv")
    rates = events.align(laser, window=(0, 1)).bin(1.0).isel(lag=0).groupby("intensity").mean()
    print("Rates in Hz during a pulse", rates.to_pandas().round(1), sep="\n")

    nets = {
        "The default": hd.infer(events, stimuli=laser),
        "The papers' model": hd.infer(events, KERNEL, stimuli=laser, history=True, shared="auto"),
    }
    changes = {}
    for name, net in nets.items():
        edges = net.hawkes.edges()[["source", "target", "weight", "stderr", "qvalue"]]
        print(f"\n{name}: {len(edges)} edges, given the laser", edges.round(3), sep="\n")
        changes[name] = found = hd.by_condition(events, net, laser)
        for variable in ("weight", "stderr"):
            print(f"{variable} by intensity", found[variable].to_pandas().round(2), sep="\n")
        differ, trends = found["significant"].sum(), (found["trend_qvalue"] <= 0.05).sum()
        print(f"{int(differ)} differ between intensities, and {int(trends)} have a trend")
    return rates, nets, changes


if __name__ == "__main__":
    main(sys.argv[1])
