"""The pictures of docs/results.md and a report, from a simulated probe through three regions.

Run as ``python examples/plot_gallery.py [FOLDER]``.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import hawkesdask as hd

PROBE_LENGTH = 1800
# The chance of a connection is this between neighbours, and falls by e over REACH micrometres.
NEAR_CHANCE = 0.25
REACH = 150


def simulated_probe(n_nodes, duration):
    """Local wiring, in which one neuron in four is inhibitory, and each has its own delay."""
    rng = np.random.default_rng(0)
    depths = np.sort(rng.uniform(0, PROBE_LENGTH, n_nodes))
    regions = np.array(["V1", "CA1", "LP"])[(3 * depths // PROBE_LENGTH).astype(int)]
    inhibitory = rng.random(n_nodes) < 0.25
    chances = NEAR_CHANCE * np.exp(-np.abs(depths[:, None] - depths) / REACH)
    wired = (rng.random(chances.shape) < chances) & ~np.eye(n_nodes, dtype=bool)
    strengths = np.where(inhibitory, -0.03, 0.04)[:, None] * rng.uniform(0.5, 1.5, wired.shape)
    delays = rng.uniform(0.0008, 0.002, n_nodes).round(4)
    kernels = {
        node: hd.Exponential(0.004 if inhibitory[node] else 0.0015, delay=delays[node])
        for node in range(n_nodes)
    }
    nodes = pd.DataFrame({"region": regions, "depth_um": depths})
    network = hd.network(wired * strengths, rows="source", nodes=nodes, kernel=kernels, rate=10)
    return hd.simulate(network, duration, seed=0)


def main(folder=".", n_nodes=120, duration=900):
    net = hd.infer(simulated_probe(n_nodes, duration))
    plot = net.hawkes.plot

    figure = pyplot.figure(figsize=(13, 6.6), layout="constrained")
    axes = figure.subplot_mosaic("ABC;ADE")
    plot.positions(ax=axes["A"])
    plot.connection_probability(bins=np.arange(0, 701, 50), ax=axes["B"])
    plot.region_matrix(ax=axes["C"])
    plot.delays(ax=axes["D"])
    plot.source_signs(min_edges=2, ax=axes["E"])
    figure.savefig(Path(folder) / "brain.png", dpi=90)

    edges = net.hawkes.edges()
    both_ways = edges[["source", "target"]].apply(frozenset, axis=1).duplicated(keep=False)
    extremes = edges[~both_ways].sort_values("zscore").iloc[[-1, 0]]
    plot.correlograms(extremes, nodes=True).savefig(Path(folder) / "correlograms.png", dpi=110)
    net.hawkes.report(Path(folder) / "report.html", title="A simulated probe", overwrite=True)


if __name__ == "__main__":
    main(*sys.argv[1:2])
