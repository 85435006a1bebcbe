"""From a raster of imaged neurons to a figure for a paper, with the error rate measured on it.

python examples/imaging.py FILE [OUTPUT_FOLDER]

FILE is a raster of cells by frames at 1.5 Hz, from the recordings of mouse visual cortex by
Stringer, Pachitariu, Steinmetz, Reddy, Carandini and Harris (2019).
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import hawkesdask as hd

CREDIT = "Data: Stringer et al. 2019"
FRAME_RATE = 1.5
SHOWN_FRAMES = 12


def draw_flags(net, ax):
    """What became of the pairs that stood out."""
    flags = net["flag"].to_series()
    counts = flags[flags != ""].value_counts()
    counts["edge"] = len(net.hawkes.edges())
    ax.bar_label(ax.barh(counts.index, counts, color="grey"), fmt="{:,.0f}", padding=2)
    ax.set(xlabel="Ordered pairs", xscale="log", xlim=(0.8, 10 * counts.max()))


def draw_recall(check, ax):
    recall = check["recall"]
    errors = np.abs([recall - check["recall_lower"], check["recall_upper"] - recall])
    ax.errorbar(check["planted_weight"], recall, errors, color="black", marker="o")
    ax.set(xlabel="Planted weight", ylabel="Share found", ylim=(-0.03, 1.03))
    false, lower, upper = (
        check[f"false_discovery_{name}"].item() for name in ("proportion", "lower", "upper")
    )
    ax.set_title(f"False: {false:.0%} ({lower:.0%} to {upper:.0%})")


def main(file, out=".", n_nodes=None):
    events = hd.read(file, sample_rate=FRAME_RATE)
    events = events.sel(node=events.nodes.index[:n_nodes])
    net, check = hd.infer(events), hd.calibrate(events)
    edges = net.hawkes.edges()

    figure = pyplot.figure(figsize=(13, 6.5), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=(1.4, 1))
    axes = above.subplot_mosaic("abc")
    hd.plot_raster(events, time=slice(0, 600), ax=axes["a"])
    draw_flags(net, axes["b"])
    draw_recall(check, axes["c"])
    for letter, ax in axes.items():
        ax.text(-0.12, 1.04, letter, transform=ax.transAxes, weight="bold", size="x-large")

    # The two strongest edges, and the two strongest pairs that are no edge, for comparison.
    rows = net.hawkes.edges(significant_only=False).sort_values("pvalue")
    shown = rows[rows["significant"] | (rows["flag"] != "")].groupby("significant").head(2)
    net.hawkes.plot.correlograms(shown, max_lag=SHOWN_FRAMES / FRAME_RATE, figure=below)
    below.suptitle("d", x=0.01, weight="bold", size="x-large")
    figure.supxlabel(f"{len(edges):,} edges among {events.n_nodes:,} cells. {CREDIT}", size="small")

    out = Path(out)
    figure.savefig(out / "imaging.pdf")
    figure.savefig(out / "imaging.png", dpi=90)
    net.hawkes.report(out / "imaging.html", calibration=check, title=CREDIT, overwrite=True)
    return net, check


if __name__ == "__main__":
    main(*sys.argv[1:])
