"""Kirchner's simulation studies, and the error rates of `fit_inar`'s tests.

python -m validation.inar [bivariate] [support] [tails]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import hawkesdask as hd


def bivariate_network():
    """The paper's (19), with the power law followed out to 0.1% of its mass."""
    lags, arch = np.geomspace(1, 1001, 400) - 1, np.linspace(0, np.pi, 200)
    shapes = [
        hd.Steps([1, 3]),
        hd.Tabulated(lags, (1 + lags) ** -2),
        hd.Tabulated(arch, np.sin(arch)),
    ]
    edges = [(2, 1, [0.5, 0, 0]), (1, 2, [0, 0.4995, 0]), (2, 2, [0, 0, 0.4])]
    return hd.network(edges, kernel=hd.Basis(shapes), baseline={1: 0.5, 2: 0.25})


def bivariate(n_runs=2000):
    """Coverage of η₁ = 0.5 and h₂₁(1) = 0.125, with about 5,000 events a node."""
    network, found = bivariate_network(), []
    for seed in range(n_runs):
        fit = hd.fit_inar(hd.simulate(network, 3800, seed=seed, burn_in=500), 0.2, 6.0)
        node = list(fit["node"].values).index(1)
        edge = np.flatnonzero((fit["source"].values == 1) & (fit["target"].values == 2))[0]
        baseline = fit["baseline"].values[node], fit["baseline_stderr"].values[node]
        found.append(
            [baseline, (fit["kernel"].values[edge, 4], fit["kernel_stderr"].values[edge, 4])]
        )
    print("| Quantity | Truth | Mean estimate | Spread | Mean error | Coverage | Printed |")
    print("|---|---|---|---|---|---|---|")
    met = True
    targets = [("η₁", 0.5, 0.945), ("h₂₁(1)", 0.125, 0.948)]
    for (name, truth, printed), (value, error) in zip(
        targets, np.transpose(found, (1, 2, 0)), strict=True
    ):
        coverage = np.mean(np.abs(value - truth) <= stats.norm.ppf(0.975) * error)
        met &= abs(coverage - printed) <= 0.015
        print(
            f"| {name} | {truth} | {value.mean():.4f} | {value.std():.4f} | {error.mean():.4f} "
            f"| {coverage:.3f} | {printed} |"
        )
    return met


def support(n_runs=40):
    """AIC on h(t) = exp(−t) up to 3, from about 40,000 events.

    The paper gives no baseline. The target applies at 1, that of its other univariate study; 0.1
    shows what happens when the events come in rare, long bursts.
    """
    print("| Baseline | Bin size | `aic`: median | within 2 bins | `robust_aic` | within 2 bins |")
    print("|---|---|---|---|---|---|")
    weight, kernel, met = -np.expm1(-3), hd.Exponential(1.0, support=3.0), True
    for baseline in (1.0, 0.1):
        network = hd.network([(0, 0, weight)], kernel=kernel, baseline=baseline)
        duration = 40_000 * (1 - weight) / baseline
        samples = [hd.simulate(network, duration, seed=seed) for seed in range(n_runs)]
        for size in (1.0, 0.5, 0.25):
            cells = []
            for criterion in ("aic", "robust_aic"):
                fits = [hd.fit_inar(events, size, criterion=criterion) for events in samples]
                misses = np.array([fit.attrs["support"] for fit in fits]) - 3
                met &= baseline != 1 or abs(np.median(misses)) <= 2 * size
                close = np.mean(np.abs(misses) <= 2 * size)
                cells.append(f"{3 + np.median(misses):.2f} | {close:.0%}")
            print(f"| {baseline} | {size} | {' | '.join(cells)} |")
    return met


def tails(n_nodes=300):
    """P-values of all pairs of independent nodes: the count below each level over the expected."""
    levels = (5e-2, 1e-3, 1e-4, 1e-5)
    cases = {
        "1 Hz": (1.0, 0.0, None),
        "1 Hz, 1 ms clock": (1.0, 0.0, 0.001),
        "1 Hz, bursts": (1.0, 0.5, None),
        "Log-normal rates": (np.random.default_rng(0).lognormal(0.37, 0.8, n_nodes), 0.0, None),
        "10 Hz": (10.0, 0.0, None),
    }
    print(f"| Nodes | Test | {' | '.join(f'{level:g}' for level in levels)} | Discoveries |")
    print("|---" * (len(levels) + 3) + "|")
    met = True
    for name, (rate, own, resolution) in cases.items():
        edges = [(node, node, own) for node in range(n_nodes)]
        network = hd.network(edges, kernel=hd.Exponential(0.005), rate=rate)
        fit = hd.fit_inar(hd.simulate(network, 600, seed=0, resolution=resolution), 0.005, 0.02)
        fit = fit.isel(edge=(fit["source"] != fit["target"]).values)
        tests = {"`pvalue`": fit["pvalue"].values, "`kernel_pvalue`": fit["kernel_pvalue"].values}
        if name == "1 Hz":
            tests["weight / stderr"] = 2 * stats.norm.sf(np.abs(fit["weight"] / fit["stderr"]))
        for test, pvalues in tests.items():
            counts = np.array([np.sum(pvalues <= level) for level in levels])
            expected = np.multiply(levels, pvalues.size)
            found = np.sum(stats.false_discovery_control(pvalues.ravel()) <= 0.05)
            if "pvalue" in test:
                met &= found <= 2 and all(counts <= stats.poisson.isf(1e-3, 1.2 * expected))
            ratios = " | ".join(f"{ratio:,.2f}" for ratio in counts / expected)
            print(f"| {name} | {test} | {ratios} | {found:,} |")
    return met


if __name__ == "__main__":
    warnings.simplefilter("ignore", hd.HawkesWarning)
    studies = {study.__name__: study for study in (bivariate, support, tails)}
    outcomes = []
    for name in sys.argv[1:] or studies:
        outcomes.append(studies[name]())
        print()
    sys.exit(not all(outcomes))
