"""From the sorted spikes of one Neuropixels probe to a figure for a paper, and a report.

python examples/neuropixels.py FOLDER [OUTPUT_FOLDER]

FOLDER holds events.parquet (time, node) and nodes.csv (node, region, depth_um), from the recordings
of Steinmetz, Zatka-Haas, Carandini and Harris (2019).
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import hawkesdask as hd

CREDIT = "Data: Steinmetz et al. 2019"
DISTANCES_UM = np.array([0, 40, 80, 160, 320, 640, 1280])
DELAYS = np.arange(0.5, 13) / 1000


def main(folder, out="."):
    out = Path(out)
    events = hd.read(folder)
    net = hd.infer(events)
    edges, plot = net.hawkes.edges(), net.hawkes.plot

    figure = pyplot.figure(figsize=(13, 9), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=(2.8, 1))
    axes = above.subplot_mosaic("abc;ade")
    plot.positions("depth_um", ax=axes["a"])
    plot.connection_probability("depth_um", bins=DISTANCES_UM, ax=axes["b"])
    plot.region_matrix("region", ax=axes["c"])
    plot.delays(bins=DELAYS, ax=axes["d"])
    plot.source_signs(ax=axes["e"])
    for letter, ax in axes.items():
        ax.text(-0.12, 1.04, letter, transform=ax.transAxes, weight="bold", size="x-large")

    # The strongest and the median edge of each sign, so that the figure does not flatter.
    ranked = edges.sort_values("pvalue")
    shown = ranked.groupby(ranked["weight"] < 0).apply(lambda own: own.iloc[[0, len(own) // 2]])
    plot.correlograms(shown, max_lag=0.025, figure=below)
    below.suptitle("f", x=0.01, weight="bold", size="x-large")
    figure.supxlabel(f"{len(edges)} edges at a false discovery rate of 5%. {CREDIT}", size="small")

    figure.savefig(out / "neuropixels.pdf")
    figure.savefig(out / "neuropixels.png", dpi=90)
    net.hawkes.report(out / "neuropixels.html", title=f"One probe. {CREDIT}", overwrite=True)
    return net


if __name__ == "__main__":
    main(*sys.argv[1:])
