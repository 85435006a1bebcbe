"""Reading the process that a result states."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.model.kernels import Kernel, KernelSet, kernel_from_json
from hawkesdask.model.links import BoundedLink, Link, SoftRectifier, link_from_json
from hawkesdask.model.process import Process
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.moments.lag_table import TOTAL
from hawkesdask.results.selection import EdgeSelection, node_labels, take, variable


def fitted_model(
    result: xr.Dataset, *, significant_only: bool = True, resolution: float = 0.0
) -> Process:
    """The process of a network or a result, with nodes in the result's order.

    A tested result gives its significant edges, unless `significant_only` is false. Its baselines
    belong to the penalised fit, so they are moved to keep each node's mean predictor as it was.
    The nodes in `unanswered` fire at their mean rate, with no input. Signals and drift are
    no part of the process. With a `resolution`, the means are those of the model on that clock,
    where a kernel's mass is its sum over the ticks.
    """
    _check(result)
    labels = node_labels(result)
    kernels = KernelSet.from_json(result.attrs["kernel"], labels)
    link = link_from_json(result.attrs.get("link"))
    rates = _rates(result)
    low, high = _bounds(result, link, rates)
    missing = unanswered(result)

    edges = model_edges(result, significant_only)
    coefficients = _coefficients(edges, kernels.n_components)
    kept = np.flatnonzero(np.isfinite(coefficients).all(axis=1) & ~missing[edges.targets])
    kept = kept[np.argsort(edges.targets[kept] * len(labels) + edges.sources[kept], kind="stable")]
    sources, targets, coefficients = edges.sources[kept], edges.targets[kept], coefficients[kept]

    history, history_weight = None, np.zeros((len(labels), 0))
    if "history" in result.attrs and "history_weight" in result:
        history = kernel_from_json(result.attrs["history"])
        history_weight = np.nan_to_num(result["history_weight"].values) * ~missing[:, None]

    baseline = result["baseline"].values.astype(float)
    stated_fits = not significant_only and "lasso_weight" not in result
    tested = "significant" in result or "stable" in result
    if tested and not stated_fits and np.isfinite(rates).all():
        masses = _masses(kernels.kernels, resolution)
        effects = (coefficients * masses[kernels.of(sources, targets)]).sum(axis=1)
        drive = np.bincount(targets, effects * rates[sources], len(labels))
        if link is None and not {"covariate_weight", "stimulus_weight"} & set(result):
            # Least squares makes the mean predictor the mean rate.
            own = 0.0 if history is None else history_weight @ _masses([history], resolution)[0]
            baseline = rates * (1 - own) - drive
        else:
            baseline += _fitted_drive(result, rates * masses.mean(axis=1)[kernels.index]) - drive
    baseline[missing] = constant_predictor(link, *(each[missing] for each in (rates, low, high)))
    return Process(
        baseline, sources, targets, coefficients, kernels, link, low, high, history, history_weight
    )


def model_edges(result: xr.Dataset, significant_only: bool = True) -> EdgeSelection:
    """The rows that enter the predictor. Beside a fitted history, self rows only summarise it."""
    own_rows = "history_weight" not in result
    return EdgeSelection(result, significant_only=significant_only, self_edges=own_rows)


def unanswered(result: xr.Dataset) -> Flags:
    """The nodes for which a result has no baseline, and so no model."""
    return np.isnan(variable(result, "baseline", "node").values)


def _check(result: xr.Dataset) -> None:
    if not isinstance(result, xr.Dataset):
        raise InputError(
            "Expected a network from hd.network, or the result of a fit, not "
            f"{type(result).__name__}. Open a stored result with hd.open_result."
        )
    lacking = [name for name in ("baseline", "weight") if name not in result]
    lacking += [] if "kernel" in result.attrs else ["kernel"]
    if lacking:
        raise InputError(
            f"This result of {result.attrs.get('method', 'an unknown method')} states no model: it "
            f"has no {' and no '.join(lacking)}. Use a result of infer or of a fit, or hd.network."
        )


def _masses(kernels: Sequence[Kernel], resolution: float) -> Floats:
    """The mass of each kernel's components on a clock, with shape (kernels, components)."""
    if not resolution:
        return np.ones((len(kernels), kernels[0].n_components))
    return tabulate(kernels, resolution, sampled=True).rows[:, TOTAL].reshape(len(kernels), -1)


def _rates(result: xr.Dataset) -> Floats:
    return result["rate"].values if "rate" in result else np.full(result.sizes["node"], np.nan)


def _coefficients(edges: EdgeSelection, n_components: int) -> Floats:
    weights = edges.values("weight").astype(float)
    if n_components == 1:
        return weights[:, None]
    stated = edges.result.variables.get("coefficient")
    if stated is None or stated.shape[1:] != (n_components,):
        raise InputError(
            f"The kernel has {n_components} components, so the result needs a `coefficient` for "
            "each edge and component. Give the result whole, or select with .hawkes.sel()."
        )
    return take(stated, edges.mask)


def _bounds(result: xr.Dataset, link: Link | None, rates: Floats) -> tuple[Floats, Floats]:
    if isinstance(link, SoftRectifier):
        return np.nan_to_num(result["link_knee"].values), np.array(result["link_high"].values)
    if link is not None and not link.needs_rate:
        return np.full(len(rates), link.parameters[1]), np.full(len(rates), link.parameters[2])
    low, high = np.zeros(len(rates)), 2 * np.nan_to_num(rates)
    if link is not None and "link_high" in result:
        stated = np.isfinite(result["link_high"].values)
        low[stated], high[stated] = (
            result[name].values[stated] for name in ("link_low", "link_high")
        )
    return low, high


def _fitted_drive(result: xr.Dataset, rates: Floats) -> Floats:
    """The mean input to each node under the weights that its baseline was fitted with."""
    edges = model_edges(result, significant_only=False)
    weights = np.nan_to_num(edges.values("lasso_weight" if "lasso_weight" in result else "weight"))
    return np.bincount(edges.targets, weights * rates[edges.sources], len(rates)).astype(float)


def constant_predictor(link: Link | None, rates: Floats, low: Floats, high: Floats) -> Floats:
    """The predictor that gives each node this rate."""
    rates = np.nan_to_num(rates)
    if link is None:
        return rates
    if isinstance(link, SoftRectifier):
        knees = np.where(low > 0, low, 1)
        return np.where(low > 0, knees * link.inverse(np.maximum(rates / knees, 1e-300)), rates)
    if isinstance(link, BoundedLink):
        shares = (rates - low) / np.maximum(high - low, 1e-300)
        return link.predictor(np.clip(shares, 1e-300, 1 - 1e-15))
    return link.inverse(np.maximum(rates, 1e-300))
