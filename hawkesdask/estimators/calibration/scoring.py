"""From the rows found on each surrogate to error rates with their uncertainty."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from hawkesdask.estimators.calibration.planting import Planted
from hawkesdask.estimators.calibration.real_edges import row_pairs
from hawkesdask.estimators.calibration.sample import NodeSample
from hawkesdask.estimators.calibration.witnesses import Witnessed
from hawkesdask.numerics.arrays import Flags, Floats, Ints

# Each side of a 95% interval.
_TAIL = 0.025
# The proportion holds if it is within the stated rate and its interval within this many times it.
_TOLERATED = 2.0
# A weight is usually found from this recall on.
_USUAL_RECALL = 0.8


class RoundCounts(NamedTuple):
    """What one surrogate gave. `planted` and `found` are by weight.

    `false` is by target, in units of a planted edge, and `n_false` is the plain count.
    """

    planted: Ints
    found: Ints
    false: Floats
    n_false: int


def score_round(
    result: xr.Dataset,
    labels: pd.Index,
    planted: Planted,
    weights: Floats,
    is_linked: Flags,
    sample: NodeSample,
    n_pairs: int,
) -> RoundCounts:
    """Count the edges that a run on all `n_pairs` pairs would report. A wrong sign is false."""
    sources, targets = row_pairs(result, labels).T
    pvalues = result["pvalue"].values
    counted = (sources != targets) & ~is_linked[sources, targets] & (pvalues < 1)
    if "flag" in result:
        counted &= result["flag"].values == ""
    level_of = np.full(is_linked.shape, -1, np.int16)
    level_of[planted.pairs[:, 0], planted.pairs[:, 1]] = planted.levels
    levels = level_of[sources, targets]
    stands_for = np.where(levels >= 0, sample.per_node, sample.stands_for(sources, targets))

    is_reported = np.zeros(len(pvalues), bool)
    is_reported[counted] = discoveries(
        pvalues[counted], stands_for[counted], result.attrs["fdr"] / n_pairs
    )
    is_true = (levels >= 0) & (result["weight"].values * weights[levels] > 0)
    is_false = is_reported & ~is_true
    return RoundCounts(
        np.bincount(planted.levels, minlength=len(weights)),
        np.bincount(levels[is_reported & is_true], minlength=len(weights)),
        np.bincount(targets[is_false], stands_for[is_false], len(labels)) / sample.per_node,
        int(is_false.sum()),
    )


def discoveries(pvalues: Floats, stands_for: Floats, slope: float) -> Flags:
    """Benjamini and Hochberg's rule, p ≤ slope · rank, where a row stands for several."""
    order = np.argsort(pvalues, kind="stable")
    # A row's own copies are left out of its rank, or one chance row would admit itself.
    ranks = np.cumsum(stands_for[order]) - stands_for[order] + 1
    passing = pvalues[order][pvalues[order] <= slope * ranks]
    return pvalues <= passing.max(initial=-1)


def error_rates(rounds: Sequence[RoundCounts], sample: NodeSample) -> dict[str, Any]:
    """The variables of a result, from all rounds together.

    The false edges V of the recording's size are a sum over targets of v. They come in clumps of
    about c = Σv² / Σv, so the interval is Clopper and Pearson's for V / c of them.
    """
    planted = np.sum([each.planted for each in rounds], axis=0)
    found = np.sum([each.found for each in rounds], axis=0)
    by_target = np.concatenate([each.false for each in rounds])
    false = by_target.sum()
    true = found.sum()
    clump = by_target @ by_target / false if false else 1.0
    # One more false edge might have been a pair between patches, which stands for the most.
    unseen = max(clump, sample.per_far_pair / sample.per_node)
    with np.errstate(invalid="ignore"):
        return {
            "false_discovery_proportion": false / np.float64(false + true),
            "false_discovery_lower": _lower(false / clump, true / clump),
            "false_discovery_upper": 1 - _lower(true / unseen, false / unseen),
            "false_edges": false * sample.per_node / len(rounds),
            "n_false": sum(each.n_false for each in rounds),
            "recall": found / planted,
            "recall_lower": _lower(found, planted - found),
            "recall_upper": 1 - _lower(planted - found, found),
            "n_planted": planted,
            "n_found": found,
        }


def with_shared_input(rates: dict[str, Any], witnessed: Witnessed) -> dict[str, Any]:
    """The rates with the share s of the real edges that look like shared input: f + s·(1 − f)."""
    grades = {"proportion": "share", "lower": "lower", "upper": "upper"}
    added = {f"shared_input_{grade}": witnessed.share(grade) for grade in grades.values()}
    for name, grade in grades.items():
        false, shared = rates[f"false_discovery_{name}"], witnessed.share(grade)
        if shared:
            added[f"false_discovery_{name}"] = shared + np.nan_to_num(false) * (1 - shared)
    if witnessed.scan:  # the edges may all be the scan's
        added["false_discovery_upper"] = 1.0
    return rates | added | {"n_checked": witnessed.n_checked}


def _lower(hits: Any, misses: Any) -> Floats:
    return np.where(hits > 0, stats.beta.ppf(_TAIL, hits, misses + 1), 0.0)


def is_condemned(rates: dict[str, Any], fdr: float) -> bool:
    """Whether the proportion is clearly above the stated rate."""
    return bool(rates["false_discovery_lower"] > fdr)


def error_verdict(rates: dict[str, Any], witnessed: Witnessed, fdr: float) -> str:
    """Whether the stated rate holds, in plain words."""
    share, lower, upper = (
        float(rates[f"false_discovery_{name}"]) for name in ("proportion", "lower", "upper")
    )
    if witnessed.scan:
        return f"The stated rate cannot be confirmed. {witnessed.scan.warning}"
    if np.isnan(share):
        return "No edge was found, planted or false, so the error rate is unknown."
    seen = (
        f"With known edges planted in this recording, {share:.1%} of the edges found were false "
        f"({lower:.1%} to {upper:.1%}), where fdr allows {100 * fdr:g}%."
    )
    if n_shared := witnessed.counts["share"]:
        seen += (
            f" That includes {n_shared:,} of the {witnessed.n_checked:,} real edges checked, whose "
            "coincidences come while other nodes fire too, as under a stimulus or a sequence."
        )
    if is_condemned(rates, fdr):
        return (
            f"{seen} The q-values are too small here, so do not rely on single edges. Lower fdr=, "
            "leave out any kernel and null='model', and look at the edges' correlograms."
        )
    if upper <= _TOLERATED * fdr:
        return f"{seen} That agrees with the stated rate."
    return f"{seen} That is too uncertain to confirm the stated rate or to refute it."


def limits_verdict(witnessed: Witnessed) -> str:
    """What the check cannot see, in plain words."""
    unseen = "fast input that the two nodes share with no third recorded one"
    if witnessed.n_edges and not witnessed.n_checked:
        unseen = "fast shared input"
    return f"Not checked: paths through unrecorded neurons, and {unseen}."


def recall_verdict(rates: dict[str, Any], weights: Floats) -> str:
    """From which weight on excitatory edges are found, in plain words."""
    tried = (weights > 0) & (rates["n_planted"] > 0)
    if not tried.any():
        return ""
    missed = weights[tried & (rates["recall"] < _USUAL_RECALL)]
    usual = weights[tried & (weights > missed.max(initial=0))]
    if len(usual):
        return f"Excitatory edges of weight {usual[0]:g} or more were usually found."
    return (
        f"Even edges of weight {missed.max():g} were often missed, so a missing edge says little."
    )
