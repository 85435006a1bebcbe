"""Default `infer` on simulated neurons with known wiring, beside Elephant's TSPE.

python -m validation.ground_truth [DATA] [--no-peer] [--seed N]
"""

import argparse
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, matthews_corrcoef

import hawkesdask as hd
from validation.integrate_and_fire import CIRCUITS, simulate

SETS = ("lif_common_input", "lif_spycon", "izhikevich_a", "izhikevich_b")


def public_set(folder):
    """The events, and which pairs are wired, as [target, source]."""
    events = hd.read(folder / "events.parquet")
    edges, labels = pd.read_csv(folder / "edges.csv"), events.nodes.index
    wired = np.zeros((len(labels), len(labels)), dtype=bool)
    wired[labels.get_indexer(edges["target"]), labels.get_indexer(edges["source"])] = True
    return events, wired


def accuracy(result, wired):
    """Average precision, Matthews correlation, false discovery proportion and recall."""
    pairs = ~np.eye(len(wired), dtype=bool)
    sizes, found = (
        np.nan_to_num(
            np.abs(result.hawkes.matrix(name, significant_only=False).values.astype(float).T)
        )[pairs]
        for name in ("zscore", "significant")
    )
    found, truth = found > 0, wired[pairs]
    return {
        "AP": average_precision_score(truth, sizes),
        "MCC": matthews_corrcoef(truth, found),
        "FDP": (found & ~truth).sum() / max(found.sum(), 1),
        "recall": (found & truth).sum() / truth.sum(),
    }


def tspe_precision(events, wired):
    """The average precision of TSPE's ranking, with its default windows on 1 ms bins."""
    import neo
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.functional_connectivity import total_spiking_probability_edges

    table, stop = events.to_dataframe(), np.ceil(events.intervals[-1, 1]) + 1
    trains = [
        neo.SpikeTrain(table["time"][table["node"] == node].to_numpy() * pq.s, t_stop=stop * pq.s)
        for node in events.nodes.index
    ]
    scores = total_spiking_probability_edges(BinnedSpikeTrain(trains, bin_size=1 * pq.ms))[0]
    pairs = ~np.eye(len(wired), dtype=bool)
    return average_precision_score(wired[pairs], np.abs(scores)[pairs])


def table_of(recordings, with_peer):
    rows = {}
    for name, (events, wired) in recordings:
        rows[name] = accuracy(hd.infer(events), wired != 0)
        if with_peer:
            rows[name]["TSPE AP"] = tspe_precision(events, wired != 0)
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(f"| Set | {' | '.join(table)} |\n|---|{'---|' * table.shape[1]}")
    for name, values in table.iterrows():
        print(f"| {name} | {' | '.join(f'{value:.2f}' for value in values)} |", flush=True)
    return table.loc["mean"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # Elephant reports every time that lies on a bin's edge
    circuits = ((name, simulate(circuit, options.seed)) for name, circuit in CIRCUITS.items())
    means = [table_of(circuits, not options.no_peer)]
    if (folder := options.data / "ground_truth").is_dir():
        print()
        means.append(
            table_of(((name, public_set(folder / name)) for name in SETS), not options.no_peer)
        )
    else:
        print(f"The public sets are not in {folder}, and were skipped.")
    sys.exit(not all(mean["AP"] >= 0.95 and mean["MCC"] >= 0.90 for mean in means))


if __name__ == "__main__":
    main()
