"""The default `infer` on circuits that are hard for it: the trials in ../shared, and its own.

python -m validation.hard_trials [--seeds N ...] [TRIAL ...]
"""

import argparse
import sys
import warnings

import numpy as np

import hawkesdask as hd
from benchmarks.defaults import SHARED, trials
from validation import circuits

MOST_FALSE, WORST_FALSE = 0.07, 0.12


def probe(seed):
    """A real probe during a task, with its synapses dithered away and 400 planted."""
    table = hd.read(SHARED / "data/steinmetz/events.parquet").to_dataframe()
    return trials("brains").hybrid_spikes(table["time"].values, table["node"].values, 400, seed)


def small(seed):
    """Twenty integrate-and-fire cells, whose few synapses each carry a third of the threshold."""
    options = {"psp": 6.0, "g": 1, "density": 0.05, "mean": 13, "tau": 0.002, "delay": (2, 8)}
    return trials("circuits").brunel(20, 1200, seed, **options)


def recordings():
    """By name, a function from a seed to times, nodes and the weight of each true edge."""
    found = {}
    if SHARED.is_dir():
        for name, (make, unit) in trials("run").TRIALS.items():
            found[name] = lambda seed, make=make, unit=unit: _in_seconds(*make(seed), unit)
        found |= {"probe": probe, "small": small}
    return found | circuits.CIRCUITS


def _in_seconds(times, nodes, truth, unit):
    return times * unit, nodes, truth


def score(found, truth):
    """The false discovery proportion, and the recall of excitatory and of inhibitory edges."""
    recalls = [
        np.mean([edge in found for edge, weight in truth.items() if sign * weight > 0] or [np.nan])
        for sign in (1, -1)
    ]
    return len(found - set(truth)) / max(len(found), 1), *recalls


def measure(times, nodes, truth):
    edges = hd.infer(hd.from_arrays(times, nodes)).hawkes.edges()
    return score(set(zip(edges["source"].tolist(), edges["target"].tolist(), strict=True)), truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*")
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13])
    options, known = parser.parse_args(), recordings()
    warnings.simplefilter("ignore", hd.HawkesWarning)
    print("| Trial | False | Recall, excitatory | Recall, inhibitory |\n|---|---|---|---|")
    is_met = True
    for name in options.trials or known:
        false, *recalls = np.array([measure(*known[name](seed)) for seed in options.seeds]).T
        cells = [f"{false.mean():.3f} ({false.max():.3f})"]
        cells += ["" if np.isnan(x).all() else f"{x.mean():.2f} ({x.min():.2f})" for x in recalls]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        is_met &= false.mean() <= MOST_FALSE and false.max() <= WORST_FALSE
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
