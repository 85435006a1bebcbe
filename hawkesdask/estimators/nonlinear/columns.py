"""The columns of a target's design, and how a result states their coefficients.

In order they are the constant, the drift, the terms' `others`, and each source's components. Only
the sources' are penalised. With an own history, a node acts on itself through that alone, and its
columns as a source stay zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkesdask.events.feed import Feed, Trains
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.terms.statement import Terms

# A signal whose variance is under this share of its range squared is constant.
_CONSTANT = 1e-14


@dataclass(frozen=True, eq=False)
class Columns:
    """A signal's column is (value − centre)·factor, and its factor is zero if it is constant."""

    terms: Terms
    centres: Floats
    factors: Floats
    #: The shortest time, in seconds, over which a signal changes.
    signal_scale: float
    n_sources: int = 0

    @classmethod
    def of(cls, feed: Feed, terms: Terms, centred: bool) -> "Columns":
        means, variances, jumps = terms.signals.moments(feed.intervals)
        varies = variances > _CONSTANT * terms.signals.peaks**2
        factors = 1 / np.sqrt(np.where(varies, variances, np.inf))
        scale = np.min(variances[varies] / jumps[varies], initial=np.inf) * feed.clock.unit
        return cls(terms, means * centred, factors, float(scale))

    @property
    def n_components(self) -> int:
        return self.terms.kernels.n_components

    @property
    def of_signals(self) -> slice:
        """The last stretch of drift has no column: its departure is minus the sum of the others."""
        first = max(len(self.terms.drift), 1)
        return slice(first, first + len(self.centres))

    @property
    def of_history(self) -> slice:
        return slice(self.of_signals.stop, self.of_signals.stop + self.terms.n_history)

    @property
    def n_free(self) -> int:
        """The number of columns before the sources'."""
        return self.of_signals.start + int(self.terms.n_others(self.n_sources))

    @property
    def width(self) -> int:
        return self.n_free + self.n_sources * self.n_components

    def at(
        self, feed: Feed, sources: Ints, place: int, trains: Trains, times: Floats, pieces: Floats
    ) -> Floats:
        """(column, time) for the target at this place among its sources. Events are in 1/s."""
        terms, first, clock = self.terms, self.of_signals.start, feed.clock
        values = np.empty((self.width, len(times)), np.float32)
        values[0] = 1.0
        if first > 1:
            stretches = np.searchsorted(terms.drift[1:], times, side="right")
            values[1:first] = 1.0 * (stretches == np.arange(first - 1)[:, None]) - (
                stretches == first - 1
            )
        rates = feed.counts[sources] / (feed.exposure * clock.unit)
        terms.others(trains, place, rates, times, pieces, values[first : self.n_free], self.centres)
        values[self.of_signals] *= self.factors[:, None]
        kinds = terms.kernels.of(sources, sources[place])
        terms.filters.apply(kinds, trains, times, pieces, out=values[self.n_free :])
        if terms.history:
            values[self.of_source(place, is_own=False)] = 0.0
        if clock.sampled:
            values[self.n_free :] /= clock.unit
        return values

    def of_source(self, place: int, is_own: bool) -> Ints:
        """The columns through which the candidate at this place acts."""
        if is_own and self.terms.history:
            return np.arange(self.n_free)[self.of_history]
        return self.n_free + place * self.n_components + np.arange(self.n_components)

    def by_source(self, coefficients: Floats, own: Flags) -> Floats:
        """As (..., sources, components). An own history's total is spread evenly."""
        shape = *coefficients.shape[:-1], len(own), self.n_components
        table = coefficients[..., self.n_free :].reshape(shape).copy()
        if self.terms.history:
            total = coefficients[..., self.of_history].sum(axis=-1)
            table[..., own, :] = total[..., None, None] / self.n_components
        return table

    def node_variables(self, coefficients: Floats, errors: Floats) -> dict[str, Any]:
        """The variables that state the free columns' coefficients, and the signals' `errors`."""
        slopes = coefficients[self.of_signals] * self.factors
        errors = np.where(
            self.factors > 0, errors * np.where(self.factors > 0, self.factors, 1), np.inf
        )
        variables: dict[str, Any] = self.terms.signals.variables(slopes, errors)
        variables["baseline"] = coefficients[0] - slopes @ self.centres
        if self.terms.history:
            variables["history_weight"] = coefficients[self.of_history]
        if len(departures := coefficients[1 : self.of_signals.start]):
            variables["drift_baseline"] = variables["baseline"] + np.append(
                departures, -departures.sum()
            )
        return variables

    def coefficients(self, node: dict[str, Any], table: Floats, own: Flags) -> Floats:
        """The inverse of `node_variables` and `by_source`, with no weight on the backgrounds."""
        slopes, found = self.terms.signals.weights_in(node), np.zeros(self.width)
        found[0] = node["baseline"] + slopes @ self.centres
        if len(node.get("drift_baseline", ())) == self.of_signals.start:
            found[1 : self.of_signals.start] = node["drift_baseline"][:-1] - node["baseline"]
        found[self.of_signals] = slopes / np.where(self.factors > 0, self.factors, 1.0)
        found[self.of_history] = node.get("history_weight", 0.0)
        found[self.n_free :] = np.where(own[:, None] & bool(self.terms.history), 0.0, table).ravel()
        return found
