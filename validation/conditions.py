"""`by_condition` on synapses that double, or stay the same while something else changes.

python -m validation.conditions [--seeds 1 2 3] [KIND ...]
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd

import hawkesdask as hd

N_PAIRS, SECONDS = 60, 1200
MOST_FALSE = 0.07


def recording(seed, n_pairs=N_PAIRS, block=SECONDS / 2, **second):
    """Cell k drives cell k + n_pairs. Two conditions take turns, and `second` says what differs."""
    rng = np.random.default_rng(seed)

    def late(times):
        return times // block % 2 == 1

    def poisson(rate, factor=1.0):
        most = max(factor, 1)
        times = rng.uniform(0, SECONDS, rng.poisson(rate * most * SECONDS))
        return times[rng.random(len(times)) < np.where(late(times), factor, 1) / most]

    def with_bursts(times, mean):
        more = rng.poisson(mean * late(times))
        return np.append(times, times.repeat(more) + 0.002 + rng.exponential(0.004, more.sum()))

    def relayed(times, weight, delay):
        chances = weight * np.where(late(times), second.get("gain", 1), 1)
        sent = times[rng.random(len(times)) < chances]
        return sent + delay + rng.gamma(2, 5e-4, len(sent))

    trains = {}
    for cell in range(n_pairs):
        shared = np.arange(0.1, SECONDS, 0.5) if "locked" in second else poisson(2)
        shared = shared[late(shared) & ("synchrony" in second)]
        source, target = (
            np.append(own, shared + rng.normal(lag, second.get("synchrony", 0), len(shared)))
            for own, lag in (
                (poisson(4, second.get("source_rate", 1)), 0),
                (poisson(8, second.get("target_rate", 1)), second.get("latency", 0)),
            )
        )
        source = with_bursts(source, second.get("source_bursts", 0))
        synapse = rng.uniform(0.03, 0.12), rng.uniform(1e-3, 2.5e-3)
        target = np.append(target, relayed(source, *synapse))
        target = with_bursts(target, second.get("target_bursts", 0))
        target = target[rng.random(len(target)) >= late(target) * second.get("lost", 0)]
        back = target[rng.random(len(target)) < late(target) * second.get("reverse", 0)]
        back += 1e-3 + rng.gamma(2, 5e-4, len(back))
        source, target = np.append(source, back), np.append(target, relayed(back, *synapse))
        trains[cell], trains[cell + n_pairs] = source, target
    trains = {cell: np.unique(np.rint(times * 3e4)) / 3e4 for cell, times in trains.items()}
    trains = {cell: times[(times >= 0) & (times <= SECONDS)] for cell, times in trains.items()}
    starts = np.arange(0, SECONDS, block)
    table = pd.DataFrame({"start": starts, "stop": starts + block, "condition": late(starts)})
    return hd.from_trains(trains, intervals=[(0, SECONDS)]), table


KINDS = {
    "doubles": {"gain": 2},
    "doubles_in_trials": {"gain": 2, "block": 1.0},
    "doubles_and_fades": {"gain": 2, "target_rate": 0.5},
    "static": {},
    "target_lost": {"lost": 0.6},
    "target_all_but_lost": {"lost": 0.99},
    "target_speeds_up": {"target_rate": 4},
    "target_gain": {"target_rate": 2, "gain": 2},
    "source_all_but_stops": {"source_rate": 0.01},
    "source_bursts": {"source_bursts": 1.5},
    "target_bursts": {"target_bursts": 1.0},
    "reverse_appears": {"reverse": 0.1},
    "sharp_synchrony": {"synchrony": 0.001},
    "synchrony": {"synchrony": 0.004},
    "stimulus": {"synchrony": 0.015, "latency": 0.02, "block": 1.0},
    "locked_stimulus": {"synchrony": 0.002, "latency": 0.004, "block": 1.0, "locked": True},
    "sharp_stimulus": {"synchrony": 0.002, "latency": 0.004, "block": 1.0},
}
#: An input that reaches the two cells as sharply as a synapse, and in turn, passes for one,
#: unless it is locked to the trials.
KNOWN_LIMITS = {"sharp_stimulus"}


def trial(seed, kind):
    """Of the synapses found: the shares that differ, and that have p < 0.05."""
    events, table = recording(seed, **KINDS[kind])
    rows = hd.by_condition(events, hd.infer(events), table).hawkes.edges(significant_only=False)
    rows = rows[rows["target"] == rows["source"] + N_PAIRS]
    return rows["significant"].mean(), (rows["pvalue"] < 0.05).mean(), len(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    given = parser.parse_args()
    warnings.simplefilter("ignore", hd.HawkesWarning)
    missed = []
    for kind in given.kinds:
        differ, small, sizes = np.array([trial(seed, kind) for seed in given.seeds]).T
        print(
            f"{kind:22} {differ.mean():.3f} of {sizes.mean():.0f} differ ({differ.min():.3f} to "
            f"{differ.max():.3f}); p < 0.05 for {small.mean():.3f}",
            flush=True,
        )
        is_met = differ.mean() >= 0.8 if "doubles" in kind else differ.mean() <= MOST_FALSE
        missed += [kind] * (not is_met and kind not in KNOWN_LIMITS)
    return f"Missed: {', '.join(missed)}" if missed else 0


if __name__ == "__main__":
    sys.exit(main())
