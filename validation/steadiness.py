"""One recording, one answer: the default's edges on a real probe under changes that mean nothing.

python -m validation.steadiness
"""

import sys
import warnings

import numpy as np

import hawkesdask as hd
from benchmarks.defaults import SHARED


def edges_of(times, nodes, **options):
    edges = hd.infer(hd.from_arrays(times, nodes), **options).hawkes.edges()
    return set(zip(edges["source"].tolist(), edges["target"].tolist(), strict=True))


def main():
    if not SHARED.is_dir():
        print(f"The probe is not in {SHARED}, so nothing was measured.")
        return
    warnings.simplefilter("ignore", hd.HawkesWarning)
    events = hd.read(SHARED / "data/steinmetz/events.parquet")
    table, tick = events.to_dataframe(), events.resolution
    times, nodes = table["time"].to_numpy(), np.asarray(table["node"], int)
    rng, usual = np.random.default_rng(0), edges_of(times, nodes)

    numbers = rng.permutation(nodes.max() + 1)
    before = np.argsort(numbers)
    # Each new node is a real one, turned round the recording by its own long shift.
    start, length, extra = times.min(), np.ptp(times), []
    for number, node in enumerate(rng.choice(np.unique(nodes), 50), nodes.max() + 1):
        moved = (times[nodes == node] - start + rng.uniform(0.1, 0.9) * length) % length + start
        extra.append((start + np.round((moved - start) / tick) * tick, np.full(len(moved), number)))
    more = (np.concatenate(each) for each in zip((times, nodes), *extra, strict=True))
    changes = {
        "Another seed": (edges_of(times, nodes, seed=1), 0.97),
        "Renumbered": ({(before[a], before[b]) for a, b in edges_of(times, numbers[nodes])}, 0.97),
        "50 unrelated nodes added": (edges_of(*more), 0.85),
    }
    shares = {name: len(found & usual) / len(found | usual) for name, (found, _) in changes.items()}
    print(f"Of {len(usual)} edges, the share of the union that both runs have:")
    print(*(f"{name}: {share:.3f}" for name, share in shares.items()), sep="\n")
    sys.exit(not all(shares[name] >= least for name, (_, least) in changes.items()))


if __name__ == "__main__":
    main()
