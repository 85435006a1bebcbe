"""The score test on nonlinear fits, and the error of the integration grid.

python -m validation.nonlinear_score_test [settings] [tails] [grid]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import hawkesdask as hd
from validation.nonlinear_tables import SETTINGS, simulate, true_weights

REPLICATIONS = 4


def settings():
    """The paper's two settings at p = 30 and T = 2,000, with default options."""
    print("| Setting | Structure | Absent pairs | Type-I error | Power | Coverage of edges |")
    print("|---" * 6 + "|")
    met = True
    for setting, (kernel, _, link) in SETTINGS.items():
        for structure in "chain", "block":
            truth, runs = true_weights(setting, structure, 30), []
            for seed in range(REPLICATIONS):
                events = simulate(setting, truth, 2000, seed)
                tested = hd.score_test(events, hd.fit(events, kernel, link=link))
                names = "pvalue", "ci_lower", "ci_upper"
                runs.append([tested.hawkes.matrix(name).values for name in names])
            pvalues, lower, upper = np.moveaxis(runs, 1, 0)
            absent, covered = pvalues[:, truth == 0], (lower <= truth) & (truth <= upper)
            error, power = np.mean(absent <= 0.05), np.mean(pvalues[:, truth != 0] <= 0.05)
            met &= 0.04 <= error <= 0.06
            print(
                f"| {setting} | {structure} | {absent.size:,} | {error:.3f} | {power:.3f} "
                f"| {covered[:, truth != 0].mean():.3f} |",
                flush=True,
            )
    return met


def tails():
    """Independent nodes with about three coincidences a pair, where the normal tail fails.

    The penalty is about 2.5 standard errors, so that the extreme pairs have a weight in the fit.
    """
    levels = np.array([0.05, 0.01, 0.001, 0.0001])
    exponential, steps = hd.Exponential(0.005), hd.Steps([0, 0.005, 0.015])
    cases = {
        "Exp, continuous": (100, hd.Exp(), exponential, None, 6.0),
        "Softplus, 1 ms clock": (100, hd.Softplus(), exponential, 0.001, 6.0),
        "Exp, two steps, 1 ms clock": (50, hd.Exp(), steps, 0.001, 10.0),
    }
    print(f"| Case | Pairs | {' | '.join(f'p ≤ {level:g}' for level in levels)} | Discoveries |")
    print("|---" * (len(levels) + 3) + "|")
    met = True
    for name, (n_nodes, link, kernel, resolution, penalty) in cases.items():
        network = hd.network("independent", n_nodes=n_nodes, kernel=exponential, rate=2.5)
        events = hd.simulate(network, 100, seed=0, resolution=resolution)
        fit = hd.fit(events, kernel, link=link, penalty=penalty, candidates="all")
        tested = hd.score_test(events, fit, null="model")
        pvalues = tested["pvalue"].values[tested["source"] != tested["target"]]
        counts, expected = (pvalues[:, None] <= levels).sum(axis=0), levels * len(pvalues)
        met &= all(counts <= stats.poisson.isf(1e-3, 1.1 * expected))
        cells = [f"{count} ({mean:.3g})" for count, mean in zip(counts, expected, strict=True)]
        found = len(tested.hawkes.edges())
        print(f"| {name} | {len(pvalues):,} | {' | '.join(cells)} | {found} |", flush=True)
    print("\nCounts, with those expected in brackets.")
    return met


def grid():
    """How far the weights on the chosen grid lie from those on one ten times as fine."""
    kernel = hd.Exponential(0.01)
    wired = hd.network("random", n_nodes=10, sources=3, weight=0.1, kernel=kernel, rate=5.0, seed=0)
    cases = {
        f"Setting {setting}": (
            simulate(setting, true_weights(setting, "chain", 10), 400, 0),
            *model[::2],
        )
        for setting, model in SETTINGS.items()
    }
    cases["5 Hz, τ = 10 ms, Softplus"] = hd.simulate(wired, 200, seed=0), kernel, hd.Softplus()
    print("| Case | Median step, s | Root mean square error, in standard errors | Largest |")
    print("|---" * 4 + "|")
    met = True
    for name, (events, kernel, link) in cases.items():
        fit = hd.fit(events, kernel, link=link, penalty=0)
        step = float(fit["grid_step"].median())
        fine = hd.fit(events, kernel, link=link, penalty=0, grid_step=step / 10)
        errors = ((fit["weight"] - fine["weight"]) / hd.score_test(events, fit)["stderr"]).values
        spread = np.sqrt(np.mean(errors**2))
        met &= spread < 0.15
        print(f"| {name} | {step:.2g} | {spread:.3f} | {np.abs(errors).max():.2f} |")
    return met


if __name__ == "__main__":
    warnings.simplefilter("ignore", hd.HawkesWarning)
    studies = {study.__name__: study for study in (settings, tails, grid)}
    outcomes = []
    for name in sys.argv[1:] or studies:
        outcomes.append(studies[name]())
        print()
    sys.exit(not all(outcomes))
