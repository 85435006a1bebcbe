"""Definition 3.6 the slow way, with the design matrix written out."""

import numpy as np


def bin_counts(trains, start, stop, bin_size):
    """Counts in the whole bins (start + (k − 1)Δ, start + kΔ], as (bin, node)."""
    n_bins = int((stop - start) / bin_size + 1e-9)
    edges = start + bin_size * (np.arange(n_bins + 1) + 1e-9)
    return np.column_stack([np.diff(np.searchsorted(np.sort(train), edges)) for train in trains])


def design(trains, intervals, bin_size, n_lags):
    """The responses (row, node), and the regressors (row, lag·node and then the constant)."""
    responses, regressors = [], []
    for start, stop in intervals:
        counts = bin_counts(trains, start, stop, bin_size)
        for row in range(n_lags, len(counts)):
            responses.append(counts[row])
            regressors.append([*counts[row - n_lags : row][::-1].ravel(), 1])
    return np.array(responses, float), np.array(regressors, float)


def fit(trains, intervals, bin_size, n_lags, target, sources=None):
    """One target's reported values, from statsmodels' least squares with HC0 errors."""
    from statsmodels.regression.linear_model import OLS

    sources = list(range(len(trains)) if sources is None else sources)
    responses, regressors = design([trains[j] for j in sources], intervals, bin_size, n_lags)
    solved = OLS(responses[:, sources.index(target)], regressors).fit(cov_type="HC0")
    sums = np.vstack([np.tile(np.eye(len(sources)), (n_lags, 1)), np.zeros(len(sources))])
    return {
        "kernel": solved.params[:-1].reshape(n_lags, -1).T / bin_size,
        "kernel_stderr": solved.bse[:-1].reshape(n_lags, -1).T / bin_size,
        "weight": solved.params @ sums,
        "stderr": np.sqrt(np.diag(sums.T @ solved.cov_params() @ sums)),
        "baseline": solved.params[-1] / bin_size,
        "baseline_stderr": solved.bse[-1] / bin_size,
    }


def chain(seed, n_nodes=3, duration=200.0, rate=4.0, delay=0.1, share=0.4):
    """Each node repeats a share of the events of the one before, after an exponential delay."""
    rng = np.random.default_rng(seed)
    trains = [np.empty(0)]
    for _ in range(n_nodes):
        echoes = trains[-1][rng.random(len(trains[-1])) < share]
        own = rng.uniform(0, duration, rng.poisson(rate * duration))
        times = np.concatenate([own, echoes + rng.exponential(delay, len(echoes))])
        trains.append(np.sort(times[times < duration]))
    return trains[1:]
