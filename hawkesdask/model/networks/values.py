"""The numbers of a network that is built by hand: its weights, baselines and rates."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.model.links import BoundedLink, Link
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.spectral import stationary_rates


def edge_coefficients(
    stated: Any, weight: Any, n_edges: int, n_components: int, rng: np.random.Generator
) -> Floats:
    """(edges, components), from the weights `stated` with the edges or else from `weight`."""
    if not n_edges:
        return np.empty((0, n_components))
    if stated is None and weight is None:
        raise InputError("The edges have no weights. Give weight=, such as 0.1.")
    if stated is None and callable(weight):
        stated = weight(rng, n_edges)
    values = _finite("Weights", weight if stated is None else stated)
    values = np.tile(values.ravel(), (n_edges, 1)) if stated is None else values
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != (n_edges, n_components):
        raise InputError(
            f"Each of the {n_edges} edges needs {n_components} weight(s), one for each component "
            f"of the kernel, but the weights have shape {values.shape}."
        )
    return values


def _finite(what: str, values: Any) -> Floats:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must be numbers, equally many in each entry ({error})."
        ) from error
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must be finite numbers, but some are missing or infinite.")
    return numbers


def node_values(name: str, values: Any, labels: pd.Index) -> Floats | None:
    """One number for each node, from one for all, a sequence, or a mapping by label."""
    if values is None:
        return None
    if isinstance(values, Mapping | pd.Series):
        if missing := [label for label in labels.tolist() if label not in values]:
            raise InputError(f"{name} has no value for node {missing[0]!r}. Give each node one.")
        values = pd.Series(values).loc[labels]
    numbers = _finite(f"The values of {name}", values)
    if numbers.shape not in ((), (len(labels),)):
        raise InputError(f"{name} must be one number or {len(labels)}, not shape {numbers.shape}.")
    return numbers + np.zeros(len(labels))


def node_levels(
    matrix: sparse.csr_array,
    baseline: Floats | None,
    rate: Floats | None,
    link: Link | None,
    excitatory: bool,
    warn: Callable[[str], None],
) -> dict[str, Floats]:
    """Each node's baseline and rate, from whichever was given, and its link's bounds."""
    if link is not None and link.needs_rate:
        if rate is None or (rate <= 0).any():
            raise InputError(
                f"{link!r} takes its bounds from each node's rate. Give rate= above 0."
            )
        baseline = -(matrix @ rate) if baseline is None else baseline
        return {"baseline": baseline, "rate": rate, "link_low": 0 * rate, "link_high": 2 * rate}
    if rate is not None and baseline is None:
        baseline = _baseline_for(rate, matrix, link)
        if link is None and (short := baseline < -1e-12 * rate).any():
            warn(
                f"The input alone takes {short.sum()} node(s) above the rate wanted, so they get "
                "a baseline of 0 and fire faster. Lower the weights, or give baseline= instead."
            )
            rate = None
        baseline = np.maximum(baseline, 0.0) if link is None else baseline
    elif baseline is None or rate is not None:
        raise InputError("Give either baseline= or rate=, the mean rate wanted, and not both.")
    if rate is None:
        rate = np.full(len(baseline), np.nan)
        if link is None and excitatory and (baseline >= 0).all():
            exact, settled = stationary_rates(matrix, baseline)
            rate = exact if settled else rate
    levels = {"baseline": baseline, "rate": rate}
    if isinstance(link, BoundedLink):
        levels["link_low"], levels["link_high"] = np.outer(link.parameters[1:], np.ones(len(rate)))
    return levels


def _baseline_for(rate: Floats, matrix: sparse.csr_array, link: Link | None) -> Floats:
    with np.errstate(all="ignore"):
        predictor = rate if link is None else link.inverse(rate)
    if (beyond := (rate < 0) | ~np.isfinite(predictor)).any():
        raise InputError(
            f"A rate of {rate[beyond][0]:g} Hz is outside what {link or 'a linear network'} can "
            "give. Change the rate or the link."
        )
    return predictor - matrix @ rate
