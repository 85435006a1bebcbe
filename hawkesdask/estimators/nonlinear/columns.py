"""The columns of a target's design, and how a result states their coefficients.

In order they are the constant, the covariates, the node's own history, and each source's
components. Only the sources' are penalised. With an own history, a node acts on itself through that
alone, and its columns as a source stay zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.targets.covariates import Covariates


@dataclass(frozen=True, eq=False)
class Columns:
    """A covariate's column is (value − centre)·factor, and its factor is zero if it is constant."""

    n_components: int
    n_history: int
    covariates: Covariates
    centres: Floats
    factors: Floats
    #: The shortest time, in seconds, over which a covariate changes.
    covariate_scale: float

    @classmethod
    def of(
        cls, feed: Feed, n_components: int, n_history: int, covariates: Covariates, centred: bool
    ) -> "Columns":
        if not covariates.names:
            return cls(n_components, n_history, covariates, np.empty(0), np.empty(0), np.inf)
        parts = [covariates.segments(start, stop) for start, stop in feed.intervals]
        lengths, values = (np.concatenate(each) for each in zip(*parts, strict=True))
        varies = np.ptp(values, axis=0) > 0
        means = np.average(values, axis=0, weights=lengths)
        squares = (lengths @ (values - means) ** 2)[varies]
        factors = np.zeros(len(means))
        factors[varies] = np.sqrt(feed.exposure / squares)
        jumps = np.sum(np.diff(values[:, varies], axis=0) ** 2, axis=0)
        scale = np.min(squares / jumps, initial=np.inf) * feed.clock.unit
        return cls(n_components, n_history, covariates, means * centred, factors, float(scale))

    @property
    def of_covariates(self) -> slice:
        return slice(1, 1 + len(self.centres))

    @property
    def of_history(self) -> slice:
        return slice(self.of_covariates.stop, self.n_free)

    @property
    def n_free(self) -> int:
        """The number of columns before the sources'."""
        return 1 + len(self.centres) + self.n_history

    def width(self, n_sources: int) -> int:
        return self.n_free + n_sources * self.n_components

    def of_source(self, place: int, is_own: bool) -> Ints:
        """The columns through which the candidate at this place acts."""
        if is_own and self.n_history:
            return np.arange(self.n_free)[self.of_history]
        return np.arange(self.width(place), self.width(place + 1))

    def by_source(self, coefficients: Floats, own: Flags) -> Floats:
        """As (..., sources, components). An own history's total is spread evenly."""
        shape = *coefficients.shape[:-1], len(own), self.n_components
        table = coefficients[..., self.n_free :].reshape(shape).copy()
        if self.n_history:
            total = coefficients[..., self.of_history].sum(axis=-1)
            table[..., own, :] = total[..., None, None] / self.n_components
        return table

    def node_variables(self, coefficients: Floats) -> dict[str, Any]:
        """The variables that state the free columns' coefficients."""
        slopes = coefficients[self.of_covariates] * self.factors
        variables = {"baseline": coefficients[0] - slopes @ self.centres}
        if len(slopes):
            variables["covariate_weight"] = slopes
        if self.n_history:
            variables["history_weight"] = coefficients[self.of_history]
        return variables

    def coefficients(self, node: dict[str, Any], table: Floats, own: Flags) -> Floats:
        """The inverse of `node_variables` and `by_source`."""
        slopes = node.get("covariate_weight", np.empty(0))
        return np.concatenate(
            [
                [node["baseline"] + slopes @ self.centres],
                slopes / np.where(self.factors > 0, self.factors, 1.0),
                node.get("history_weight", np.empty(0)),
                np.where(own[:, None] & (self.n_history > 0), 0.0, table).ravel(),
            ]
        )
