"""One probe during a task: responses, edges, flow between regions, and what the task changes.

python examples/task.py FOLDER [OUTPUT_FOLDER]

FOLDER holds events.parquet, nodes.csv (node, region) and trials.csv (start, stop, contrasts), from
the recordings of Steinmetz, Zatka-Haas, Carandini and Harris (2019).
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib import pyplot

import hawkesdask as hd

CREDIT = "Data: Steinmetz et al. 2019"


def main(folder, out=".", nodes=None):
    events = hd.read(folder).sel(node=nodes)
    trials = pd.read_csv(Path(folder) / "trials.csv")[["start", "stop", "contrast_right"]]
    good = events.query("presence > 0.9 and refractory_violations < 0.01")
    print(
        good.groupby("region").agg(
            units=("rate", "size"), rate=("rate", "mean"), cv=("cv", "median")
        )
    )

    aligned = good.align(trials, window=(-0.5, 1.5))
    rates = aligned.bin(0.05).groupby("contrast_right").mean() / 0.05
    before, after = (
        rates.sel(lag=lags).mean("lag") for lags in (slice(-0.5, -0.05), slice(0.05, 0.2))
    )
    evoked = (after - before).compute()
    print("\nEvoked Hz", evoked.groupby("region").mean().to_pandas().round(2), sep="\n")

    net = hd.infer(good, stimuli=trials)
    edges = net.hawkes.edges(node_columns="region")
    print(f"\n{len(edges)} edges", pd.crosstab(edges.source_region, edges.target_region), sep="\n")
    flow = hd.infer(good, between="region", stimuli=trials)
    print("\nFlow", flow.hawkes.edges()[["source", "target", "weight", "delay"]], sep="\n")

    onsets = trials["start"]
    states = pd.concat(
        pd.DataFrame({"start": onsets + first, "stop": onsets + first + 1.5, "condition": name})
        for name, first in (("before", -1.5), ("task", 0))
    )
    changes = hd.by_condition(good, net, states)
    errors = changes["stderr"].median("edge").values.round(3)
    print(f"\n{len(changes.hawkes.edges())} edges change with the task; median errors {errors}")
    drift = hd.by_condition(good, net, 150)
    print(f"{len(drift.hawkes.edges())} differ between periods of 150 s")

    figure, axes = pyplot.subplots(1, 3, figsize=(14, 4), layout="constrained")
    best = evoked.sel(contrast_right=1).idxmax("node").item()
    hd.plot_trials(aligned, best, by="contrast_right", ax=axes[0])
    hd.plot_response(aligned, best, by="contrast_right", ax=axes[1])
    strongest = edges.loc[edges["zscore"].idxmax()]
    drift.hawkes.plot.course(strongest["source"], strongest["target"], ax=axes[2])
    figure.supxlabel(CREDIT, size="small")
    figure.savefig(Path(out) / "task.png", dpi=80)
    return evoked, changes


if __name__ == "__main__":
    main(*sys.argv[1:])
