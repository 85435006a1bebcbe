"""From imaged neurons to their assemblies and the flow between them, and how well both repeat.

python examples/imaging.py FILE [OUTPUT_FOLDER]

FILE is a raster of cells by frames at 1.5 Hz, from the recordings of mouse visual cortex by
Stringer, Pachitariu, Steinmetz, Reddy, Carandini and Harris (2019). A file of traces reads alike.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import hawkesdask as hd

CREDIT = "Data: Stringer et al. 2019"
FRAME_RATE = 1.5


def flow_between(events, assembly):
    return hd.infer(events.assign(assembly=assembly).query("assembly >= 0"), between="assembly")


def agreement(first, second):
    """Of the pairs that one half puts together, the share that the other does, and chance."""
    both = (first >= 0) & (second >= 0)
    table = pd.crosstab(first[both], second[both]).to_numpy()
    shared, *own = ((n * (n - 1)).sum() for n in (table, table.sum(axis=0), table.sum(axis=1)))
    return shared / np.sqrt(np.prod(own)), np.sqrt(np.prod(own)) / (both.sum() * (both.sum() - 1))


def main(file, out=".", n_nodes=None):
    events = hd.read(file, sample_rate=FRAME_RATE)
    events = events.sel(node=events.nodes.index[:n_nodes])
    groups = hd.assemblies(events)
    assembly = groups["assembly"].values
    flow = flow_between(events, assembly)
    print(f"{groups.sizes['group']} assemblies hold {(assembly >= 0).mean():.0%} of the cells")
    print(f"{len(flow.hawkes.edges())} flows among {flow.attrs['n_pairs']} pairs of them")

    middle = events.intervals.mean()
    halves = [events.sel(time=part) for part in (slice(None, middle), slice(middle, None))]
    labels = [hd.assemblies(half)["assembly"].values for half in halves]
    together, chance = agreement(*labels)
    print(f"The halves have {labels[0].max() + 1} and {labels[1].max() + 1} assemblies")
    print(f"Cells together in one half are in the other: {together:.0%}, by chance {chance:.0%}")
    flows = [flow_between(half, assembly) for half in halves]
    early, late = (each["significant"].values for each in flows)
    print(f"Flows in the halves: {early.sum()} and {late.sum()}, {(early & late).sum()} in both")
    scores = np.array([each["zscore"].values for each in flows])
    kept = (scores.prod(axis=0) > 0)[early | late]
    print(f"{kept.sum()} of those {len(kept)} have the same sign in the other half")
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    print(f"The z-scores of all pairs correlate {np.corrcoef(scores)[0, 1]:.2f}")

    figure, axes = pyplot.subplots(1, 2, figsize=(13, 5), layout="constrained", width_ratios=(2, 1))
    courses = groups["time_course"].sel(time=slice(0, 600))
    (courses / courses.mean("time")).plot(
        ax=axes[0], robust=True, cbar_kwargs={"label": "Relative rate"}
    )
    axes[0].set(xlabel="Time (s)", ylabel="Assembly")
    flow.hawkes.plot.matrix(ax=axes[1])
    figure.supxlabel(CREDIT, size="small")
    figure.savefig(Path(out) / "imaging.png", dpi=90)
    flow.hawkes.report(Path(out) / "imaging.html", title=CREDIT, overwrite=True)
    return groups, flow, together / chance


if __name__ == "__main__":
    main(*sys.argv[1:])
