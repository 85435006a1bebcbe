"""One network of piriform cortex under a laser, and its weights at each intensity.

python examples/olfactory.py FOLDER

FOLDER holds spikes.csv (time, node) and laser.csv (start, stop, intensity), from the recordings of
Bolding and Franks (2018).
"""

import sys
from pathlib import Path

import pandas as pd

import hawkesdask as hd

# The papers' kernel, which is slow beside a synapse.
KERNEL = hd.Exponential(0.01)


def main(folder):
    events, laser = hd.read(Path(folder) / "spikes.csv"), pd.read_csv(Path(folder) / "laser.csv")
    counts = events.align(laser, window=(0, 1)).bin(1.0)
    rates = counts.mean(["node", "lag"]).groupby("intensity").mean()
    print("A cell's rate in Hz during a pulse", rates.to_series().round(1).to_string(), sep="\n")

    papers = {"kernel": KERNEL, "history": True, "null": "model"}
    nets = {
        "The papers' model": hd.infer(events, **papers),
        "The same, given the laser": hd.infer(events, **papers, stimuli=laser),
        "Against each pair's own background": hd.infer(events, KERNEL, stimuli=laser),
        "The default, given the laser": hd.infer(events, stimuli=laser),
    }
    for name, net in nets.items():
        print(f"{name}: {len(net.hawkes.edges())} edges among {net.attrs['n_pairs']} pairs")

    changes = hd.by_condition(events, nets["The same, given the laser"], laser)
    differ, trends = changes["significant"].sum(), (changes["trend_qvalue"] <= 0.05).sum()
    print(f"Of the second's edges, {int(differ)} differ by intensity; {int(trends)} have a trend")
    medians = changes[["weight", "stderr"]].median("edge").to_dataframe()
    print("Their median weight and error", medians.round(3).to_string(), sep="\n")
    return rates, nets, changes


if __name__ == "__main__":
    main(sys.argv[1])
