"""The tasks of a fit: a block of targets in, its share of the result out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from hawkesdask.estimators.inar.equations import Regression
from hawkesdask.estimators.inar.estimates import Estimates, average, estimate
from hawkesdask.estimators.inar.grid import Bins
from hawkesdask.estimators.inar.null import null_test
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import TargetBlock, sources_by_target
from hawkesdask.numerics.arrays import Ints
from hawkesdask.terms.statement import Terms


@dataclass(frozen=True)
class InarSettings:
    """What all tasks of a stage share. There is one grid for each window."""

    grids: Sequence[Bins]
    by_window: bool
    level: float
    memory: int
    #: Only if there are terms beside the sources' lags.
    terms: Terms | None = None


def find_edges(feed: Feed, settings: InarSettings, targets: TargetBlock) -> dict[str, np.ndarray]:
    """The first of the two steps: keep own history, and the weights that stand out at `level`."""
    source, target, fits = _fit(feed, settings, targets)
    mean = average(fits)
    pvalue, _ = null_test(mean.value[:, -1], mean.null[:, -1])
    kept = (pvalue <= 1 - settings.level) | (source == target)
    return {"source": source[kept], "target": target[kept]}


def fit_block(feed: Feed, settings: InarSettings, targets: TargetBlock) -> dict[str, np.ndarray]:
    """Every variable of these targets and their edges, but for the q-values."""
    source, target, fits = _fit(feed, settings, targets)
    if feed.units is not None:
        fits = [
            each.scaled(
                feed.units[target] / feed.units[source], feed.units[targets.targets], settings.terms
            )
            for each in fits
        ]
    mean = average(fits)
    seconds = settings.grids[0].width * feed.clock.unit
    quantile = ndtri((1 + settings.level) / 2)
    known = np.isfinite(mean.value[:, -1])
    value = mean.value[known]
    stderr = np.sqrt(mean.variance[known])
    lower, upper = value - quantile * stderr, value + quantile * stderr
    pvalue, zscore = null_test(value, mean.null[known])
    baseline = mean.constant / seconds
    baseline_stderr = np.sqrt(mean.constant_variance) / seconds
    with np.errstate(divide="ignore", invalid="ignore"):
        baseline_pvalue = 2 * ndtr(-np.abs(baseline / baseline_stderr))
    block = {
        "source": source[known],
        "target": target[known],
        "weight": value[:, -1],
        "stderr": stderr[:, -1],
        "ci_lower": lower[:, -1],
        "ci_upper": upper[:, -1],
        "zscore": zscore[:, -1],
        "pvalue": pvalue[:, -1],
        "coefficient": value[:, :-1],
        "kernel": value[:, :-1] / seconds,
        "kernel_stderr": stderr[:, :-1] / seconds,
        "kernel_ci_lower": lower[:, :-1] / seconds,
        "kernel_ci_upper": upper[:, :-1] / seconds,
        "kernel_pvalue": pvalue[:, :-1],
        "node": targets.targets,
        "baseline": baseline,
        "baseline_stderr": baseline_stderr,
        "baseline_ci_lower": baseline - quantile * baseline_stderr,
        "baseline_ci_upper": baseline + quantile * baseline_stderr,
        "baseline_pvalue": baseline_pvalue,
        "status": mean.status,
    }
    if terms := settings.terms:
        weights, history = np.split(mean.others / seconds, [terms.signals.size], axis=1)
        block |= terms.signals.variables(weights, np.sqrt(mean.other_variance) / seconds)
        if terms.history:
            own = block["source"] == block["target"]
            near = np.full((len(history), value.shape[1] - 1), np.nan)
            near[np.searchsorted(targets.targets, block["target"][own])] = value[own, :-1]
            block["history_weight"] = np.hstack([near, history])
    if settings.by_window:
        values = np.stack([fit.value[known] for fit in fits], axis=1)
        errors = np.sqrt(np.stack([fit.variance[known] for fit in fits], axis=1))
        constant_errors = np.sqrt(np.column_stack([fit.constant_variance for fit in fits]))
        block |= {
            "window_weight": values[..., -1],
            "window_stderr": errors[..., -1],
            "window_kernel": values[..., :-1] / seconds,
            "window_kernel_stderr": errors[..., :-1] / seconds,
            "window_baseline": np.column_stack([fit.constant for fit in fits]) / seconds,
            "window_baseline_stderr": constant_errors / seconds,
        }
    return block


def _fit(
    feed: Feed, settings: InarSettings, targets: TargetBlock
) -> tuple[Ints, Ints, list[Estimates]]:
    regressions = _regressions(targets, feed.n_nodes, settings.terms is None)
    source = np.concatenate([np.tile(each.sources, len(each.targets)) for each in regressions])
    target = np.concatenate([np.repeat(each.targets, len(each.sources)) for each in regressions])
    fits = [
        estimate(feed, grid, regressions, settings.memory, settings.terms)
        for grid in settings.grids
    ]
    return source, target, fits


def _regressions(block: TargetBlock, n_nodes: int, may_share: bool) -> list[Regression]:
    """One for each target, or one for all if every node is a source."""
    if block.sources is None and may_share:
        return [Regression(np.arange(n_nodes), block.targets)]
    pairs = sources_by_target(block, n_nodes).items()
    return [Regression(sources, np.array([target])) for target, sources in pairs]
