"""The variables in which a result states a fitted row."""

from typing import Any

import numpy as np

from hawkesdask.estimators.linear.model import Design, Model
from hawkesdask.numerics.arrays import Floats


def row_variables(model: Model) -> dict[str, tuple[int, ...]]:
    """The node variables that state a fitted row."""
    shapes: dict[str, tuple[int, ...]] = {"baseline": (), "penalty": ()}
    if model.history is not None:
        shapes["history_weight"] = (model.history.n_components,)
    if model.covariates.names:
        shapes["covariate_weight"] = (len(model.covariates.names),)
    if model.drift:
        shapes["drift_baseline"] = (model.n_stretches,)
    return shapes


def row_values(
    model: Model, design: Design, target: int, beta: Floats, baselines: Floats
) -> dict[str, Any]:
    """The values of `row_variables`, but for the penalty, in seconds and Hz."""
    own = design.nodes.searchsorted(target)
    return {
        "baseline": baselines.sum() / len(baselines) / model.unit,
        "drift_baseline": baselines / model.unit,
        "history_weight": beta[design.bounds[own] : design.bounds[own + 1]],
        "covariate_weight": beta[design.bounds[-1] :] / model.unit,
    }


def by_component(model: Model, design: Design, values: Floats) -> Floats:
    """Values by column as (slots, components). An own history's total is spread evenly."""
    size = model.kernels.n_components
    if model.history is None:
        return values[: design.bounds[-1]].reshape(-1, size)
    table = np.empty((len(design.nodes), size))
    own = design.kinds == len(model.kinds) - 1
    table[~own] = values[design.bounds[:-1][~own, None] + np.arange(size)]
    table[own] = np.add.reduceat(values[: design.bounds[-1]], design.bounds[:-1])[own, None] / size
    return table
