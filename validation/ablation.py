"""What each safeguard of the default test is worth: the trials, with one at a time switched off.

python -m validation.ablation [--seed N] [--only SAFEGUARD] [TRIAL ...]

A change counts if it exceeds twice the standard error that the number of edges gives a trial.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import hawkesdask as hd
from benchmarks.defaults import SHARED
from hawkesdask.estimators.correlogram.search import Search
from hawkesdask.estimators.correlogram.stages import PairTest, run_test
from hawkesdask.estimators.correlogram.thresholds import THRESHOLDS
from hawkesdask.estimators.correlogram.time_scale import at_best_scale, scales_for
from hawkesdask.jobs.planning.candidates import given_candidates, needs_screening
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job
from validation import hard_trials, integrate_and_fire, realistic_recordings
from validation.ground_truth import SETS, public_set

SAFEGUARDS = {
    "Crowded time": {"crowd_gain": np.inf},
    "Own past": {"history_lags": 0},
    "Other sources": {"most_sources": 0},
    "Company": {"company_z": np.inf},
    "Company's ratio": {"company_ratio": 1.0},
    "Doubt of what is subtracted": {"explained_error": 0.0},
    "Doubt of humps": {"hump_error": 0.0},
    "Hidden half": {"has_hidden_half": False},
    "Parting of mutual pairs": {"parting_z": np.inf},
    "Loudest effect": {"loudest": 1e9},
    "Misfit": {"misfit": 0.0},
    "Level of chance": {"levels": THRESHOLDS.levels[-1:]},
    "Ripple kinds": {"ripple_size": 0.0},
    "Peak kinds": {"peak_size": 0.0},
    "Learnt kinds": {"kind_rounds": 0},
    "Learnt shapes": {"shape_rounds": 0},
    "Spread": {"path_gain": 0.0},
    "Spread's bound": {"path_gain": np.inf},
}
MEASURES = ("false", "excitatory", "inhibitory")


def recordings():
    """The hard trials, sorting faults, and integrate-and-fire circuits."""

    def of_matrix(events, signs):
        table, labels = events.to_dataframe(), events.nodes.index
        truth = {(labels[b], labels[a]): float(signs[a, b]) for a, b in np.argwhere(signs)}
        return table["time"].to_numpy(), np.asarray(table["node"], int), truth

    def faults(seed):
        recording = realistic_recordings.spikes(seed=seed)
        return recording.times, recording.nodes, recording.edges

    found = hard_trials.recordings() | {"faults": faults}
    for name, circuit in integrate_and_fire.CIRCUITS.items():
        found[name] = lambda seed, c=circuit: of_matrix(*integrate_and_fire.simulate(c, seed))
    for name in SETS if SHARED.is_dir() else ():
        folder = SHARED / "data/ground_truth" / name
        found[name] = lambda _, folder=folder: of_matrix(*public_set(folder))
    return found


def edges_of(events, limits, scale=None):
    """The edges that the test finds under these thresholds, and the time scale that it took."""
    family = PairFamily(events.n_nodes)
    listed = None if needs_screening(events, None) else given_candidates(events, None)
    test = PairTest(family, 0.05, listed)
    with Job("ablation", events, {}) as job:
        if scale is None:
            judged = at_best_scale(job, scales_for(job.feed, None, None), test, limits).judged
        else:
            judged = run_test(job, Search.usual(scale, limits), test).judged
    ends = (
        events.nodes.index[judged.summary[end][judged.is_significant]]
        for end in ("source", "target")
    )
    return set(zip(*ends, strict=True)), judged.search.scale


def changes(times, nodes, truth, names):
    """For each safeguard and measure: its value with and without, and their distance in errors."""
    events = hd.from_arrays(times, nodes)
    found, scale = edges_of(events, THRESHOLDS)
    usual = np.array(hard_trials.score(found, truth))
    weights = np.array(list(truth.values()))
    numbers = np.maximum([len(found), (weights > 0).sum(), (weights < 0).sum()], 1)
    errors = np.sqrt((usual * (1 - usual) + 1 / numbers) / numbers)
    for name in names:
        limits = replace(THRESHOLDS, **SAFEGUARDS[name])
        without = hard_trials.score(edges_of(events, limits, scale)[0], truth)
        harms = np.nan_to_num((without - usual) * [1, -1, -1] / errors)
        for each in zip(MEASURES, usual, without, harms, strict=True):
            yield name, *each


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*")
    parser.add_argument("--seed", type=int, default=21)
    parser.add_argument("--only", action="append", choices=SAFEGUARDS)
    options, known = parser.parse_args(), recordings()
    warnings.simplefilter("ignore", hd.HawkesWarning)
    worst = dict.fromkeys(options.only or SAFEGUARDS, (2.0, "Nothing beyond noise"))
    for trial in options.trials or known:
        for name, measure, usual, without, harm in changes(*known[trial](options.seed), worst):
            said = f"{trial}: {measure} {usual:.2f} becomes {without:.2f}"
            if abs(harm) > 2:
                print(f"{name}, {said} ({harm:+.1f} errors)", flush=True)
            worst[name] = max(worst[name], (harm, said))
    print("\n| Without | Its worst loss |\n|---|---|")
    print(*(f"| {name} | {said} |" for name, (_, said) in worst.items()), sep="\n")


if __name__ == "__main__":
    main()
