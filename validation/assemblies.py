"""`assemblies` on recordings with known groups, or with none.

python -m validation.assemblies [--seeds N ...] [KIND ...]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import hawkesdask as hd
from validation.joint_model import wandering

FRAMES = 3600


def filmed(rng, log_gains, mean=0.1):
    """Poisson counts at 2 Hz from the log gains by (frame, cell), with unequal mean rates."""
    gains = np.exp(log_gains)
    means = mean * np.exp(0.5 * rng.standard_normal(gains.shape[1]))
    counts = rng.poisson(means * gains / gains.mean(axis=0))
    frames, nodes = np.nonzero(counts)
    repeats = counts[frames, nodes]
    return hd.from_arrays(frames.repeat(repeats), nodes.repeat(repeats), sample_rate=2)


def grouped(rng, sizes, n_free=0, state=0.0, kept=0.5, n_frames=FRAMES):
    """Groups with a drive each, free cells, and a `state` that all follow unequally."""
    groups = rng.permutation(np.repeat(np.arange(-1, len(sizes)), [n_free, *sizes]))
    drives = wandering(rng, n_frames, len(sizes), 0.5)[:, groups] * (groups >= 0)
    gains = drives * rng.uniform(0.4, 0.8, len(groups))
    gains += wandering(rng, n_frames, 1, kept) * state * rng.uniform(0.3, 1, len(groups))
    return filmed(rng, gains), groups


def drifting(rng, n_nodes=2000, n_frames=FRAMES):
    """Independent cells, each with smooth swings of its own, from 3 to 200 frames long."""
    swings = np.column_stack(
        [
            gaussian_filter1d(rng.standard_normal(n_frames), width, mode="wrap")
            for width in np.geomspace(3, 200, n_nodes)
        ]
    )
    return filmed(rng, swings / swings.std(axis=0), 0.3), np.full(n_nodes, -1)


def bleaching(rng):
    """Independent cells that all fade, and some that vanish halfway."""
    time = np.linspace(0, 1, FRAMES)[:, None]
    gains = -2 * time * rng.random(1000) - 9 * (time > rng.uniform(0.3, 3, 1000))
    return filmed(rng, gains, 0.3), np.full(1000, -1)


def volleys(rng):
    """Ten groups that each fire in 40 single frames, with a third of their cells."""
    groups = np.repeat(np.arange(-1, 10), [300] + [30] * 10)
    return filmed(
        rng, 2.5 * (rng.random((FRAMES, 10)) < 0.011)[:, groups] * (groups >= 0), 0.04
    ), groups


def nested(rng):
    """Twelve groups in three families, whose drive is as strong as a group's own."""
    groups = np.repeat(np.arange(12), 80)
    drives = wandering(rng, FRAMES, 12, 0.5) + wandering(rng, FRAMES, 3, 0.5).repeat(4, axis=1)
    return filmed(rng, drives[:, groups] * rng.uniform(0.3, 0.6, len(groups))), groups


KINDS = {
    "independent": lambda rng: (filmed(rng, np.zeros((FRAMES, 2000))), np.full(2000, -1)),
    "drifting": drifting,
    "bleaching": bleaching,
    "lone": lambda rng: grouped(rng, [60], 1000),
    "unequal": lambda rng: grouped(rng, [25, 50, 100, 200, 400, 800], 500),
    "strong_state": lambda rng: grouped(rng, [100] * 12, state=1.0),
    "few_with_state": lambda rng: grouped(rng, [200] * 3, state=0.6),
    "nested": nested,
    "volleys": volleys,
}


def score(found, groups):
    """The share of the members that are in the wrong place, and of the true ones that are found.

    Each true group counts in only the assembly that holds most of it.
    """
    table = pd.crosstab(found, groups).drop(index=-1, columns=-1, errors="ignore")
    right = table.where(table.eq(table.max(axis=1), axis=0), 0).max().sum() if table.size else 0
    n_found, n_true = (found >= 0).sum(), (groups >= 0).sum()
    return (n_found - right) / max(n_found, 1), right / n_true if n_true else np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    asked = parser.parse_args()
    warnings.simplefilter("ignore", hd.HawkesWarning)
    for kind in asked.kinds:
        for seed in asked.seeds:
            events, groups = KINDS[kind](np.random.default_rng(seed))
            found = hd.assemblies(events)
            wrong, recall = score(found["assembly"].values, groups[found["node"].values])
            print(
                f"{kind:15} seed {seed}: {found.sizes['group']} assemblies for {groups.max() + 1}, "
                f"from {found.attrs['n_components']} components; wrong {wrong:.3f}, "
                f"recall {recall:.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
