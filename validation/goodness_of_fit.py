"""The size of the goodness-of-fit tests under the true model, and their power under wrong ones.

Each network is a number of independent pairs, in which one node acts on itself and on the other.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import hawkesdask as hd

N_PAIRS, DURATION = 250, 200
TESTS = ("ks_pvalue", "independence_pvalue", "block_pvalue")


def pairs(own=0.4, cross=0.4, tau=0.01, n_pairs=N_PAIRS, **options):
    edges = [(2 * k, 2 * k + j, w) for k in range(n_pairs) for j, w in enumerate([own, cross])]
    return hd.network(edges, kernel=hd.Exponential(tau), **{"baseline": 6.0} | options)


def true_models():
    linear = pairs()
    yield "Linear", hd.simulate(linear, DURATION, seed=0), linear
    for tick in (0.001, 0.005):
        events = hd.simulate(linear, DURATION, seed=0, resolution=tick)
        yield f"Linear, {tick * 1000:g} ms clock", events, linear
    for name, network in {
        "Inhibition, cut off at zero": pairs(-0.2, -0.1),
        "Exponential link": pairs(-0.05, 0.01, link=hd.Exp(), baseline=2.0),
    }.items():
        yield name, hd.simulate(network, DURATION, seed=0), network
    constant = pairs(0.0, 0.0)
    trials = [(start, start + 0.3) for start in np.arange(0, 500, 0.5)]
    yield "Poisson, trials of 0.3 s", hd.simulate(constant, 500, seed=0).restrict(trials), constant
    frames = np.random.default_rng(0).random((2 * N_PAIRS, 20 * DURATION)) < 0.3
    raster = [np.flatnonzero(row) / 20 for row in frames]
    yield (
        "Raster, 30% of frames",
        hd.from_trains(raster, intervals=[(0, DURATION - 0.05)]),
        constant,
    )


def wrong_models():
    events = hd.simulate(pairs(), DURATION, seed=0)
    yield "τ twice too long", events, pairs(tau=0.02)
    yield "τ five times too long", events, pairs(tau=0.05)
    longer = hd.simulate(pairs(n_pairs=25), 4 * DURATION, seed=0)
    yield "The same, 800 s", longer, pairs(tau=0.05, n_pairs=25)
    edges = [(node, node, 0.8) for node in range(20)]
    bursts = hd.network(edges, kernel=hd.Exponential(0.1), baseline=1.0)
    for duration in (400, 4000, 20_000):
        table = hd.simulate(bursts, duration, seed=0).to_dataframe()
        mirror = hd.from_arrays(duration - table["time"], table["node"], intervals=[(0, duration)])
        yield f"Time reversed, {5 * duration:,} events", mirror, bursts


def report(name, events, network):
    check = hd.goodness_of_fit(events, network)
    rejected = [float((check[test] < 0.05).mean()) for test in TESTS]
    uniformity = min(stats.kstest(check[test], "uniform").pvalue for test in TESTS)
    cells = " | ".join(f"{share:.3f}" for share in rejected)
    print(f"| {name} | {events.n_nodes} | {cells} | {uniformity:.2g} |", flush=True)
    return rejected[0], uniformity


if __name__ == "__main__":
    warnings.simplefilter("ignore", hd.HawkesWarning)
    print("| Case | Nodes | KS | Independence | Blocks | Least p-value of uniformity |")
    print("|---|---|---|---|---|---|")
    uniformity = [report(*case)[1] for case in true_models()]
    power = {case[0]: report(*case)[0] for case in wrong_models()}
    is_uniform = min(uniformity) > 0.05 / (len(TESTS) * len(uniformity))
    rejects = min(power["The same, 800 s"], power["Time reversed, 100,000 events"]) >= 0.95
    sys.exit(not (is_uniform and rejects))
