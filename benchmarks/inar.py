"""`fit_inar` beside statsmodels' VAR on W(100), and in two steps on W(10000).

python -m benchmarks.inar [all_pairs] [two_steps]
"""

import sys
import tempfile
import warnings

import numpy as np

import hawkesdask as hd
from benchmarks import common

TWO_STEPS = {"bin_size": 0.005, "support": 0.05, "coarse_bin_size": 0.0125}


def _ours(bin_size):
    warnings.simplefilter("ignore", hd.HawkesWarning)
    events = common.workload(100)[1]
    hd.fit_inar(events.sel(node=slice(0, 9)), bin_size, 0.05)
    seconds, fit = common.cpu_seconds(lambda: hd.fit_inar(events, bin_size, 0.05, candidates="all"))
    return seconds, common.peak_gib(), fit["weight"].values.reshape(100, 100)


def _statsmodels():
    from statsmodels.tsa.api import VAR
    from threadpoolctl import threadpool_limits

    edges = np.linspace(0, common.DURATION, 60_001)
    trains = common.trains(common.workload(100)[1])
    counts = np.column_stack([np.histogram(train, edges)[0] for train in trains]).astype(float)
    with threadpool_limits(1):
        seconds, fit = common.cpu_seconds(lambda: VAR(counts).fit(5))
    return seconds, common.peak_gib(), fit.coefs.sum(axis=0)


def all_pairs():
    ours, peer = common.in_fresh_process(_ours, 0.01), common.in_fresh_process(_statsmodels)
    print("| W(100), 10 ms bins, 5 lags | CPU seconds | Peak GiB |\n|---|---|---|")
    print(f"| `fit_inar`, with errors and tests | {ours[0]:.2f} | {ours[1]:.2f} |")
    print(f"| statsmodels' VAR, estimates only | {peer[0]:.2f} | {peer[1]:.2f} |")
    difference = np.abs(ours[2] - peer[2]).max()
    print(f"\nRatio {peer[0] / ours[0]:.1f}; largest difference in a weight {difference:.0e}")
    return ours[0] < peer[0] and ours[1] < 1 and difference < 1e-8


def _simulate(folder):
    common.workload(10_000, out=f"{folder}/events.zarr")


def _two_steps(folder):
    warnings.simplefilter("ignore", hd.HawkesWarning)
    events = hd.read(f"{folder}/events.zarr")
    hd.fit_inar(events.sel(node=slice(0, 19)), candidates=3, **TWO_STEPS)
    seconds, fit = common.cpu_seconds(lambda: hd.fit_inar(events, **TWO_STEPS))
    return seconds, common.peak_gib(), *common.recovery(fit, common.workload_network(10_000))


def two_steps():
    with tempfile.TemporaryDirectory() as folder:
        common.in_fresh_process(_simulate, folder)
        seconds, peak, false, recall = common.in_fresh_process(_two_steps, folder)
    print("| W(10000) | CPU seconds | Yardsticks | Peak GiB | False discoveries | Recall |")
    print("|---|---|---|---|---|---|")
    cost = seconds / common.yardstick_seconds()
    print(f"| Two steps | {seconds:.0f} | {cost:.2f} | {peak:.2f} | {false:.3f} | {recall:.3f} |")
    return peak < 4


if __name__ == "__main__":
    cases = {case.__name__: case for case in (all_pairs, two_steps)}
    outcomes = []
    for name in sys.argv[1:] or cases:
        outcomes.append(cases[name]())
        print()
    sys.exit(not all(outcomes))
