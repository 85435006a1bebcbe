"""The variables in which a result states a fitted row."""

from typing import Any

import numpy as np

from hawkesdask.estimators.linear.model import Design, LinearTerms
from hawkesdask.estimators.linear.rows import Problem, Row
from hawkesdask.numerics.arrays import Floats


def row_variables(model: LinearTerms) -> dict[str, tuple[int, ...]]:
    """The node variables that state a fitted row."""
    shapes: dict[str, tuple[int, ...]] = {"baseline": (), "penalty": ()}
    if model.history is not None:
        shapes["history_weight"] = (model.history.n_components,)
    shapes |= {
        f"{part.name}_{kind}": part.shape for part in model.signals for kind in ("weight", "stderr")
    }
    if model.has_drift:
        shapes["drift_baseline"] = (model.n_stretches,)
    return shapes


def row_values(problem: Problem, place: int, slot: int, row: Row) -> dict[str, Any]:
    """The values of `row_variables` for the target at this place and slot, in seconds and Hz."""
    model, bounds, unit = problem.model, problem.design.bounds, problem.model.clock.unit
    signals = row.coefficients[bounds[-1] :] / unit, problem.signal_errors(place) / unit
    return model.signals.variables(*signals) | {
        "baseline": row.baselines.mean() / unit,
        "drift_baseline": row.baselines / unit,
        "history_weight": row.coefficients[bounds[slot] : bounds[slot + 1]],
        "penalty": row.penalty,
    }


def by_component(model: LinearTerms, design: Design, values: Floats) -> Floats:
    """Values by column as (slots, components). An own history's total is spread evenly."""
    size = model.kernels.n_components
    if model.history is None:
        return values[: design.bounds[-1]].reshape(-1, size)
    table = np.empty((len(design.nodes), size))
    own = design.kinds == len(model.kinds) - 1
    table[~own] = values[design.bounds[:-1][~own, None] + np.arange(size)]
    table[own] = np.add.reduceat(values[: design.bounds[-1]], design.bounds[:-1])[own, None] / size
    return table
