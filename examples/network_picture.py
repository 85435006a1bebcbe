"""Simulate three small regions, infer the network from the events alone, and draw it.

python examples/network_picture.py [docs/images/network.png]
"""

import sys
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hawkesdask as hd

CENTRES = {"LGN": (0.0, 0.0), "V1": (3.4, 0.5), "V2": (1.8, 3.0)}
PER_REGION = 7
KERNEL = hd.Gamma(3, 0.002)


def circuit(rng):
    """A ring of nodes in each region. LGN feeds V1, V1 feeds V2, and V2 inhibits LGN."""
    angles = 2 * np.pi * np.arange(PER_REGION) / PER_REGION
    nodes = pd.DataFrame(
        [
            (region, x + np.cos(angle), y + np.sin(angle))
            for region, (x, y) in CENTRES.items()
            for angle in angles
        ],
        columns=["region", "x", "y"],
    )
    members, edges = nodes.groupby("region").groups, {}
    for group in members.values():
        for source, target in pairwise(group):
            edges[source, target] = rng.uniform(0.05, 0.15)
    for sender, receiver, weight in (("LGN", "V1", 0.2), ("V1", "V2", 0.15), ("V2", "LGN", -0.08)):
        for pair in zip(
            *(rng.permutation(members[end])[:4] for end in (sender, receiver)), strict=True
        ):
            edges[pair] = weight * rng.uniform(0.6, 1)
    return hd.network(edges, nodes=nodes, kernel=KERNEL, rate=12.0)


def main(path="network.png"):
    events = hd.simulate(circuit(np.random.default_rng(0)), 300, seed=0)
    result = hd.infer(events, KERNEL)
    strongest = result.hawkes.edges().nlargest(1, "weight")

    figure, axes = plt.subplots(
        1, 3, figsize=(12, 3.5), width_ratios=(1, 1.15, 1.05), layout="constrained"
    )
    hd.plot_raster(events, time=slice(0, 2), ax=axes[0])
    result.hawkes.plot.graph(ax=axes[1]).set_axis_off()
    source, target = strongest["source"].item(), strongest["target"].item()
    result.hawkes.plot.kernel(source, target, events=events, max_lag=0.03, ax=axes[2])
    figure.savefig(path, dpi=85)
    print(f"Drew {len(result.hawkes.edges())} edges in {path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
