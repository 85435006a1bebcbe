"""The part of a predictor that does not come from events: covariates, and a drifting baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.events.clock import Clock
from hawkesdask.numerics.arrays import Floats
from hawkesdask.targets.covariates import Covariates, recorded_covariates


@dataclass(frozen=True, eq=False)
class Outside:
    """Step functions of time, in clock units.

    A node's weights are one for each covariate, and then its baseline's departure from the
    average before the first of `drift_starts` (none) and from each of them on.
    """

    covariates: Covariates
    drift_starts: Floats

    @classmethod
    def of(cls, result: xr.Dataset, table: Any, clock: Clock) -> tuple["Outside | None", Floats]:
        """What a result needs, if anything, and the weights of its nodes."""
        covariates, weights = _matched_covariates(result, table, clock)
        starts = np.empty(0)
        departures = np.zeros((len(weights), 1))
        if "drift_baseline" in result:
            starts = clock.to_units(result["drift_start"].to_numpy())
            drift = (result["drift_baseline"] - result["baseline"]).transpose("node", ...)
            departures = np.hstack([departures, drift.to_numpy()])
        outside = cls(covariates, starts) if len(starts) or covariates.names else None
        return outside, np.nan_to_num(np.hstack([weights, departures]))

    def cuts(self, start: float, stop: float) -> Floats:
        """The times in [start, stop) at which anything changes."""
        changes = (self.covariates.changes, self.drift_starts)
        return np.concatenate(
            [each[slice(*np.searchsorted(each, [start, stop]))] for each in changes]
        )

    def values(self, weights: Floats, points: Floats) -> Floats:
        """What a node's predictor gains at each of the sorted `points`."""
        if len(points) == 0:
            return np.empty(0)
        n_covariates = len(self.covariates.names)
        rows = np.searchsorted(self.covariates.changes, points, side="right") - 1
        levels = self.covariates.values[rows[0] : rows[-1] + 1] @ weights[:n_covariates]
        stretches = np.searchsorted(self.drift_starts, points, side="right")
        return levels[rows - rows[0]] + weights[n_covariates + stretches]


def _matched_covariates(result: xr.Dataset, table: Any, clock: Clock) -> tuple[Covariates, Floats]:
    """The given or else the recorded covariates, and the nodes' weights on their columns."""
    covariates = Covariates.resolve(recorded_covariates(result) if table is None else table, clock)
    fitted = list(map(str, result["covariate"].values)) if "covariate_weight" in result else []
    if not fitted:
        if covariates.names:
            raise InputError("The model was fitted without covariates. Leave out covariates=.")
        return covariates, np.zeros((result.sizes["node"], 0))
    if missing := [name for name in fitted if name not in covariates.names]:
        raise InputError(
            f"The model was fitted with the covariates {', '.join(map(repr, missing))}. Give their "
            "values during these events as covariates=."
        )
    weights = np.zeros((result.sizes["node"], len(covariates.names)))
    weights[:, [covariates.names.index(name) for name in fitted]] = result[
        "covariate_weight"
    ].values
    return covariates, weights
