"""What is learnt from the recording: how common each background and each shape is, and one spread.

Nothing here switches the test. Each prior keeps a floor, so a pair unlike the others is still
judged by its own counts.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.evidence import log_pvalues
from hawkesdask.estimators.correlogram.search import Rows, Search
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.fdr import benjamini_hochberg


def learn_priors(search: Search, sample: Rows, n_pairs: int, kept_share: float) -> Search:
    """The search with the priors that make the `sample` likeliest.

    Its rows are those of `n_pairs` pairs, of which a screen kept `kept_share`.
    """
    limits, z = search.limits, np.abs(sample["z"])
    pvalues = np.exp(log_pvalues(sample["evidence"]))
    is_edge = benjamini_hochberg(lambda: [pvalues], n_pairs)(pvalues) <= limits.sample_fdr

    is_sharp = np.arange(len(search.kind_priors)) >= search.tables.smooth.n_kinds
    # The misfit of a strong edge would pass for a rough background.
    by_kind = sample["by_kind"][~is_edge | (z <= limits.loudest)]
    kinds = _shares(by_kind, search.kind_priors, limits.kind_rounds, limits)
    kinds = kinds * np.where(is_sharp, min(limits.unseen_sharp * kept_share, 1), 1)
    kinds /= kinds.sum()

    usual = search.shape_priors
    tempering = np.minimum(limits.loudest / z[is_edge, None], 1) ** 2
    by_shape = sample["by_shape"][is_edge].reshape(-1, usual.size) * tempering
    shapes = _shares(by_shape, usual.ravel(), limits.shape_rounds, limits).reshape(usual.shape)
    shapes = limits.usual_share * usual + (1 - limits.usual_share) * shapes
    return replace(search, shape_priors=shapes, kind_priors=kinds)


def _shares(log_likelihoods: Floats, usual: Floats, rounds: int, limits: Thresholds) -> Floats:
    """The shares of a mixture by expectation-maximisation, drawn towards the `usual` ones."""
    likelihoods = special.softmax(log_likelihoods.astype(float), axis=1)
    shares = usual
    for _ in range(rounds):
        shares = shares * (1 / (likelihoods @ shares) @ likelihoods) + limits.usual_rows * usual
        shares /= shares.sum()
    return shares


def null_spreads(z: Floats, path_z: Floats, n_pairs: int, search: Search) -> tuple[float, float]:
    """By how much paths through unrecorded nodes widen the z-scores of peaks, and of troughs.

    It is Efron's empirical null: the z-score that `spread_tail` of the pairs exceed, over the
    normal's. But a dense network's weak edges would pass for such noise. A path through two edges
    of weight w and z-score z has the z-score w·z, which is `path_z`, and so sets a bound.
    """
    limits, is_clear = search.limits, z > search.limits.clear_z
    most = np.hypot(1, limits.path_gain * np.median(path_z[is_clear])) if is_clear.any() else 1
    doubtful = np.append(z[np.abs(z) <= limits.clear_z], 0)
    n_doubtful = n_pairs - len(z) + len(doubtful) - 1
    rank = min(int(limits.spread_tail * n_doubtful), len(doubtful) - 1)
    seen = np.maximum([-np.sort(-doubtful)[rank], -np.sort(doubtful)[rank]], 0)
    # A sign's rows have its share of the prior of the p-values under any level.
    tails = 2 * special.ndtr(-seen) * search.shape_priors.sum(axis=1)
    spreads = np.clip(special.ndtri(tails) / special.ndtri(limits.spread_tail), 1, most)
    margin = 1 + limits.spread_margin / np.sqrt(max(n_pairs, limits.fewest_pairs))
    above, below = np.where(seen > 0, spreads, 1) * margin
    return float(above), float(below)
