"""From traces to edges, on recordings that each add one trouble of real imaging.

python -m validation.imaging [--seeds 1 2 3] [KIND ...]
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import hawkesdask as hd

MOST_FALSE = 0.10
#: So many false edges pass whatever their share, since a few are found by chance where none is.
FEW_FALSE = 3


def spikes(rng, n_cells, seconds, weight, together, bursts, wave, group):
    """Times, cells and edges. Groups fire together, and cell k may drive k + 7."""
    counts = rng.poisson(0.5 * seconds * rng.lognormal(0, 0.4, n_cells))
    times, cells = [rng.uniform(0, seconds, counts.sum())], [np.repeat(np.arange(n_cells), counts)]
    for first in range(0, n_cells - group + 1, group):
        when = rng.uniform(0, seconds, rng.poisson(together * seconds))
        volleys, members = np.nonzero(rng.random((len(when), group)) < 0.5)
        times.append(when[volleys] + rng.normal(wave * members, 0.01))
        cells.append(first + members)
    times, cells = np.concatenate(times), np.concatenate(cells)
    sources = np.flatnonzero(np.arange(n_cells - 7) % 14 < 7) if weight else np.arange(0)
    passed = np.isin(cells, sources) & (rng.random(len(cells)) < weight)
    times = np.append(times, times[passed] + rng.gamma(2, 0.008, passed.sum()))
    cells = np.append(cells, cells[passed] + 7)
    more = rng.poisson(rng.uniform(0, bursts, n_cells)[cells])
    lags = rng.exponential(0.02, more.sum())
    times, cells = np.append(times, times.repeat(more) + lags), np.append(cells, cells.repeat(more))
    return times, cells, {(int(each), int(each) + 7) for each in sources}


def filmed(
    seed,
    n_cells=84,
    seconds=1500,
    rate=30,
    weight=0.25,
    together=0.3,
    rise=(0.03, 0.03),
    decay=(0.5, 0.5),
    noise=(0.15, 0.15),
    scanned=False,
    bursts=0.0,
    wave=0.0,
    group=6,
    leak=0.0,
    neuropil=0.0,
    glitches=0,
):
    """Raw fluorescence that bleaches, the cells' places and moments in the frame, and the edges."""
    rng = np.random.default_rng(seed)
    times, cells, truth = spikes(rng, n_cells, seconds, weight, together, bursts, wave, group)
    nodes = pd.DataFrame(rng.random((n_cells, 2)) * 500, columns=["x", "y"])
    offsets, size = scanned * nodes["y"].to_numpy() / 500 / rate, int(seconds * rate)
    light = np.zeros((n_cells, size))
    for cell in range(n_cells):
        moments = (times[cells == cell] - offsets[cell]) * rate
        frames = np.ceil(moments).clip(0).astype(int)
        for sign, span in ((1, decay), (-1, rise)):
            length = rng.uniform(*span) * rate
            kicks = np.bincount(frames, np.exp((moments - frames) / length), size)[:size]
            light[cell] += sign * signal.lfilter([1], [1, -np.exp(-1 / length)], kicks)
    if leak:  # between the last cells of neighbouring groups, which are put side by side
        ends = np.arange(5, n_cells - 6, 12)
        nodes.loc[ends + 6, ["x", "y"]] = nodes.loc[ends, ["x", "y"]].to_numpy() + 5
        light[ends], light[ends + 6] = light[[ends, ends + 6]] + leak * light[[ends + 6, ends]]
    haze = signal.lfilter(
        [1], [1, -np.exp(-2 / rate)], rng.exponential(0.3, size) * (rng.random(size) < 5 / rate)
    )
    light += neuropil * rng.uniform(0.2, 1, (n_cells, 1)) * haze
    for frame in rng.integers(size - 2, size=glitches):
        light[rng.choice(n_cells, 2), [frame, frame + 1]] += 30
    light += rng.uniform(*noise, (n_cells, 1)) * rng.standard_normal(light.shape)
    traces = rng.uniform(100, 400, (n_cells, 1)) * np.linspace(1, 0.7, size) * (1 + 0.3 * light)
    return traces.astype(np.float32), nodes, offsets, truth


KINDS = {
    "plain": {},
    "unconnected": {"weight": 0, "together": 1.0},
    "scanned": {"scanned": True, "together": 1.0},
    "scanned_slowly": {"scanned": True, "together": 1.0, "rate": 8},
    "unequal_rise": {"rise": (0.02, 0.09)},
    "unequal_everything": {
        "rise": (0.02, 0.09),
        "decay": (0.3, 1.2),
        "noise": (0.05, 0.35),
        "scanned": True,
    },
    "bursting": {"bursts": 2.0},
    "leaking": {"leak": 0.2, "rise": (0.02, 0.06)},
    "neuropil": {"neuropil": 1.5, "noise": (0.05, 0.3)},
    "glitches": {"glitches": 60},
    "fast_camera": {"rate": 100, "seconds": 900},
    "sequences": {"wave": 0.008},
    "scan_not_given": {"scanned": True, "together": 1.0, "rate": 15},
    "sequences_in_twos": {"wave": 0.016, "group": 2},
}
#: An unseen driver that reaches just two cells, one after the other, is an edge to any test.
KNOWN_LIMITS = {"sequences_in_twos"}


def found_pairs(net):
    return set(net.hawkes.edges()[["source", "target"]].itertuples(index=False, name=None))


def trial(seed, kind):
    options = KINDS[kind]
    traces, nodes, offsets, truth = filmed(seed, **options)
    offsets = None if kind == "scan_not_given" else offsets
    events = hd.from_traces(traces, options.get("rate", 30), offsets=offsets, node_table=nodes)
    found = found_pairs(hd.infer(events))
    n_false = len(found - truth)
    return n_false, n_false / max(len(found), 1), len(found & truth) / max(len(truth), 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    given = parser.parse_args()
    warnings.simplefilter("ignore", hd.HawkesWarning)
    missed = []
    for kind in given.kinds:
        counts, false, recall = np.array([trial(seed, kind) for seed in given.seeds]).T
        print(
            f"{kind:20} false {false.mean():.3f} (worst {false.max():.3f}, {counts.max():.0f} "
            f"edges), recall {recall.mean():.2f}",
            flush=True,
        )
        if false.mean() > MOST_FALSE and counts.max() > FEW_FALSE and kind not in KNOWN_LIMITS:
            missed.append(kind)
    return f"Too many false edges: {', '.join(missed)}" if missed else 0


if __name__ == "__main__":
    sys.exit(main())
