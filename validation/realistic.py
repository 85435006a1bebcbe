"""The default `infer` beside the usual method, on realistic recordings with known edges.

python -m validation.realistic [SEEDS]
"""

import sys
import time
import warnings

import numpy as np

import hawkesdask as hd
from validation.realistic_recordings import frames, spikes
from validation.realistic_usual import usual_edges

MOST_FALSE = 0.07
NETWORK = ("state", "local_input", "rhythm", "synchrony", "bursts", "mutual")
RECORDINGS = {
    "Spikes, perfectly sorted": lambda seed: spikes(seed=seed, blemishes=NETWORK),
    "Spikes, with sorting faults": lambda seed: spikes(seed=seed),
    "Imaging at 15 Hz": lambda seed: frames(seed=seed),
}


def default_edges(recording):
    events = hd.from_arrays(recording.times, recording.nodes, resolution=recording.resolution)
    edges = hd.infer(events).hawkes.edges()
    pairs = zip(edges["source"].tolist(), edges["target"].tolist(), strict=True)
    return dict(zip(pairs, np.sign(edges["weight"]), strict=True))


def measure(method, recording):
    """The false proportion, with wrong signs in it, the recall of each sign, and CPU seconds."""
    start = time.process_time()
    found = method(recording)
    seconds = time.process_time() - start
    right = np.array([sign for pair, sign in found.items() if recording.edges.get(pair) == sign])
    signs = np.array(list(recording.edges.values()))
    recalls = [
        np.sum(right == sign) / np.sum(signs == sign) if sign in signs else np.nan
        for sign in (1, -1)
    ]
    return (len(found) - len(right)) / max(len(found), 1), *recalls, seconds


def main():
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
    warnings.simplefilter("ignore", hd.HawkesWarning)
    default_edges(spikes(24, 60))  # compiling is not timed
    print(f"Mean (worst) of {len(seeds)} seeds, at a false discovery rate of 0.05.\n")
    print("| Recording | Method | False | Recall, excitatory | Recall, inhibitory | CPU s |")
    print("|---|---|---|---|---|---|")
    is_met = True
    for name, make in RECORDINGS.items():
        recordings = [make(seed) for seed in seeds]
        for label, method in (("default", default_edges), ("usual", usual_edges)):
            false, *recalls, seconds = np.array([measure(method, each) for each in recordings]).T
            cells = [f"{false.mean():.3f} ({false.max():.3f})"]
            cells += [
                "none to find" if np.isnan(each).all() else f"{each.mean():.2f} ({each.min():.2f})"
                for each in recalls
            ]
            print(f"| {name} | {label} | {' | '.join(cells)} | {seconds.mean():.1f} |", flush=True)
            is_met &= method is usual_edges or false.mean() <= MOST_FALSE
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
