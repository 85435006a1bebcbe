"""Tables 1 to 3 of Lyu, Wang and Lin, beside the printed values.

    python -m validation.nonlinear_tables [--replications N] [--cells 0 5 ...]

The target is that no chain cell of Table 2 is worse than printed plus two standard deviations.
"""

import argparse
import sys
import warnings
from itertools import product

import numpy as np
from scipy import linalg, stats

import hawkesdask as hd
from hawkesdask.estimators.nonlinear.design import targets_in
from hawkesdask.estimators.nonlinear.model import LossOptions, NonlinearModel
from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import KernelSet
from hawkesdask.terms.statement import Terms

# The kernel, its mass as the paper scales it, and the link.
SETTINGS = {
    1: (hd.Triangle(1.0), 0.5, hd.Arctan(0, 8)),
    2: (hd.Exponential(1.0, support=5.0), -np.expm1(-5.0), hd.Sigmoid(1, 5)),
}
BASELINE, STEP = 0.5, 0.1
CELLS = [
    *product(SETTINGS, ("block", "chain"), (30, 60), (200, 400)),
    *product(SETTINGS, ("balanced block",), (30,), (400,)),
]
# For each of the paper's cells in turn: Table 1 and Table 2 (unweighted, likelihood, unpenalised),
# Table 3 (unweighted, likelihood), and the standard deviations of Table 2's first two.
PRINTED = np.array(
    [
        [0.718, 0.667, 1.510, 0.235, 0.241, 0.495, 0.995, 0.997, 0.018, 0.018],
        [0.525, 0.547, 0.942, 0.149, 0.150, 0.191, 1.000, 1.000, 0.012, 0.012],
        [1.010, 0.805, 4.460, 0.300, 0.307, 2.235, 0.995, 0.997, 0.015, 0.014],
        [0.776, 0.656, 2.128, 0.174, 0.194, 0.483, 1.000, 1.000, 0.005, 0.007],
        [0.877, 0.796, 1.793, 0.326, 0.318, 0.843, 0.954, 0.965, 0.029, 0.026],
        [0.645, 0.656, 1.066, 0.200, 0.181, 0.250, 0.974, 0.978, 0.017, 0.018],
        [1.240, 0.959, 5.277, 0.418, 0.399, 3.523, 0.968, 0.976, 0.027, 0.021],
        [0.916, 0.787, 2.403, 0.224, 0.242, 0.687, 0.985, 0.988, 0.011, 0.011],
        [0.895, 0.884, 2.812, 0.485, 0.475, 1.772, 0.914, 0.916, 0.030, 0.032],
        [0.716, 0.723, 1.612, 0.285, 0.281, 0.555, 0.979, 0.981, 0.020, 0.020],
        [1.035, 1.048, 14.62, 0.575, 0.566, 24.53, 0.915, 0.918, 0.029, 0.024],
        [0.862, 0.872, 3.906, 0.348, 0.341, 1.652, 0.983, 0.985, 0.020, 0.019],
        [1.063, 1.054, 3.571, 0.672, 0.620, 3.575, 0.837, 0.841, 0.083, 0.045],
        [0.883, 0.882, 1.826, 0.389, 0.371, 0.736, 0.924, 0.925, 0.033, 0.027],
        [1.174, 1.176, 15.77, 0.769, 0.724, 27.85, 0.840, 0.844, 0.064, 0.058],
        [1.031, 1.024, 4.451, 0.484, 0.462, 2.561, 0.944, 0.948, 0.023, 0.022],
    ]
)


def true_weights(setting, structure, n_nodes):
    """The symmetric matrix of weights. The rows of a balanced block add up to zero."""
    if structure == "chain":
        matrix = linalg.toeplitz(np.r_[0, 0.3, -0.3, np.zeros(n_nodes - 3)])
    else:
        row = [0, 0.3, -0.3, 0.3, -0.3] if structure == "block" else [0, 0.3, -0.3, -0.3, 0.3]
        matrix = np.kron(np.eye(n_nodes // 5), linalg.toeplitz(row))
    return matrix * SETTINGS[setting][1]


def simulate(setting, weights, duration, seed, **options):
    kernel, _, link = SETTINGS[setting]
    network = hd.network(weights, rows="source", kernel=kernel, baseline=BASELINE, link=link)
    return hd.simulate(network, duration, seed=seed, **options)


def entry_ranks(problem, ladder):
    """Sources ranked by the penalty at which they enter, and within a step of it by weight."""
    ranks, fit = np.zeros(len(problem.varies)), None
    for rung, strength in enumerate(ladder):
        fit = problem.solve(strength, fit, tolerance=0.3, known=fit and fit.evaluation)
        size = np.abs(fit.coefficients[1:])
        entering = (ranks == 0) & (size > 0)
        ranks[entering] = len(ladder) - rung + np.tanh(size[entering])
    return ranks


def areas_under_roc(events, kernel, link, truth):
    """Unweighted and with the likelihood's weights, along penalties that all nodes share."""
    with Job("path", events, {}) as job:
        kernels = KernelSet.resolve(kernel, events.nodes.index)
        model = NonlinearModel.of(
            job, Terms(kernels, job.feed.clock), LossOptions.check(link, "none", False, STEP)
        )
    nodes = range(len(truth))
    targets = targets_in(job.feed, model, dict.fromkeys(nodes, np.array(nodes)))
    designs, areas = [TargetLoss(target, STEP) for target in targets], []
    for weighting in "none", "likelihood":
        problems = [problem.reweighted(weighting) for problem in designs]
        noise = np.median([problem.typical_noise for problem in problems])
        ladder = noise * 4 * 0.65 ** np.arange(8)
        ranks = np.column_stack([entry_ranks(problem, ladder) for problem in problems])
        present, absent = ranks[truth != 0], ranks[truth == 0]
        areas.append(stats.mannwhitneyu(present, absent).statistic / (present.size * absent.size))
    return areas


def replicate(cell, seed):
    """One run's eight figures, in the order of `PRINTED`, and the shares of nodes with no fit."""
    setting, structure, n_nodes, duration = cell
    kernel, _, link = SETTINGS[setting]
    truth = true_weights(setting, structure, n_nodes)
    events = simulate(setting, truth, duration, seed)
    fits = [
        hd.fit(events, kernel, link=link, grid_step=STEP, candidates="all", **options)
        for options in ({}, {"weighting": "likelihood"}, {"weighting": "likelihood", "penalty": 0})
    ]
    *penalised, plain = [fit.hawkes.matrix("weight").values for fit in fits]
    figures = []
    for power in 1, 2:
        sizes = np.abs(truth) ** power
        # A node with no penalised fit counts as one with no edges.
        errors = [np.abs(np.nan_to_num(weights) - truth) ** power for weights in penalised]
        figures += [error.sum() / sizes.sum() for error in errors]
        # Without a penalty some nodes have no finite maximum, so only the median is of use.
        by_node = np.sum(np.abs(plain - truth) ** power, axis=0) / sizes.sum(axis=0)
        figures.append(np.median(np.where(fits[2]["status"] == "ok", by_node, np.inf)))
    failed = [np.mean(fit["status"].values != "ok") for fit in fits]
    return [*figures, *areas_under_roc(events, kernel, link, truth), np.mean(failed[:2]), failed[2]]


def summarise(cell, seeds):
    runs = np.array([replicate(cell, int(seed)) for seed in seeds])
    figures = runs.mean(axis=0)
    figures[[2, 5]] = np.median(runs[:, [2, 5]], axis=0)
    return figures


def printed(cell):
    setting, structure, *size = cell
    return PRINTED[CELLS.index((setting, structure.removeprefix("balanced "), *size))]


def print_table(title, columns, means):
    print(f"\n{title}\n\n| Setting | Structure | p | T | {' | '.join(columns)} |")
    print("|---" * (4 + len(columns)) + "|")
    for cell, found in means.items():
        figures = [
            f"{found[k]:.3f} ({printed(cell)[k]:.3f})" if k < 8 else f"{found[k]:.3f}"
            for k in columns.values()
        ]
        print("| " + " | ".join([*map(str, cell), *figures]) + " |")


def report(means):
    """Print the tables, and say whether the target is met."""
    methods = "Unweighted", "Likelihood", "No penalty"
    print("Means, or with no penalty medians over nodes, with the printed values in brackets.")
    print_table("Table 1: relative L1 error", dict(zip(methods, (0, 1, 2), strict=True)), means)
    print_table(
        "Table 2: relative squared error", dict(zip(methods, (3, 4, 5), strict=True)), means
    )
    print_table("Table 3: area under the ROC curve", {"Unweighted": 6, "Likelihood": 7}, means)
    print_table("Share of nodes whose status is not ok", {"Penalised": 8, "No penalty": 9}, means)
    missed = [
        cell
        for cell, found in means.items()
        if cell[1] == "chain" and (found[3:5] > printed(cell)[3:5] + 2 * printed(cell)[8:]).any()
    ]
    print(
        f"\nChain cells of Table 2 above the printed value plus two deviations: {missed or 'none'}"
    )
    return not missed


def main():
    warnings.simplefilter("ignore", hd.HawkesWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--cells", type=int, nargs="+", default=range(len(CELLS)))
    arguments = parser.parse_args()
    means = {
        CELLS[number]: summarise(CELLS[number], 1000 * number + np.arange(arguments.replications))
        for number in arguments.cells
    }
    sys.exit(not report(means))


if __name__ == "__main__":
    main()
