"""One target's confidence set, for the user to ask questions of."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hawkesdask.engine.memory import DEFAULT_BUDGET, parse_budget
from hawkesdask.errors import InputError
from hawkesdask.estimators.likelihood.blocks import lack_of_events
from hawkesdask.estimators.likelihood.estimate import estimate
from hawkesdask.estimators.likelihood.martingale import MartingaleSet
from hawkesdask.estimators.likelihood.settings import SetOptions
from hawkesdask.estimators.likelihood.sharing import designs
from hawkesdask.events.nodes import positions_of, some
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.polyhedron import EmptyPolyhedron
from hawkesdask.results.selection import end_positions, node_labels
from hawkesdask.results.variables.core import STATUS_MEANINGS
from hawkesdask.terms.statement import Terms

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

Weights: TypeAlias = Mapping[Any, Any] | pd.Series | ArrayLike


class ConfidenceSet:
    """The martingale confidence set of one target's incoming weights.

    A parameter vector holds the coefficients of `sources`, each source's components together, and
    last the baseline in Hz unless that was given. The work is done in this process.

    Parameters
    ----------
    events : Events
        The events from which `result` was made.
    result : xarray.Dataset
        A result of `confidence_sets`, which supplies the candidates and every option.
    target : label
        The node whose set is wanted.
    memory : int or str, optional
        What the computation may use.

    Attributes
    ----------
    sources : pandas.Index
        The labels of the target's candidates.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.01)
    >>> network = hd.network("chain", n_nodes=3, weight=0.4, kernel=kernel, baseline=3.0)
    >>> events = hd.simulate(network, 100, seed=0)
    >>> region = hd.ConfidenceSet(events, hd.confidence_sets(events, kernel), 1)
    >>> region.contains({0: 0.4}, baseline=3.0), region.contains({}, baseline=3.0)
    (True, False)
    >>> matrix, bounds = region.polyhedron
    >>> matrix.shape
    (8, 4)
    >>> low, high = region.interval({0: 1, 2: -1})
    >>> 0 < low < 0.4 < high
    True
    """

    def __init__(
        self, events: "Events", result: xr.Dataset, target: Any, *, memory: int | str | None = None
    ) -> None:
        if not isinstance(result, xr.Dataset) or result.attrs.get("method") != "confidence_sets":
            raise InputError("ConfidenceSet takes events, a result of confidence_sets and a node.")
        if getattr(events, "fingerprint", None) != result.attrs["fingerprint"]:
            raise InputError("The result was made from other events. Give those, selected alike.")
        labels = events.nodes.index
        feed = events.feed()
        attrs = result.attrs
        (row,) = positions_of(node_labels(result), [target])
        (position,) = positions_of(labels, [target])
        incoming = end_positions(result, "source", end_positions(result, "target") == row)
        sources = np.sort(labels.get_indexer(node_labels(result)[incoming]))
        self.sources: pd.Index = labels[sources]
        self._estimates_baseline = "known_baseline" not in attrs
        given = np.nan if self._estimates_baseline else float(result["baseline"][row])
        if any(
            f"{name}_weight" in result for name in ("history", "covariate", "stimulus", "shared")
        ):
            raise InputError(
                "ConfidenceSet takes a result with no terms but the baseline and the sources. "
                "With others, use the intervals in the result."
            )
        settings = SetOptions(
            Terms(KernelSet.from_json(attrs["kernel"], labels), feed.clock),
            np.full(len(labels), given),
            attrs["level"],
            "polyhedral",
            attrs["directions"],
            bool(attrs["nonnegative"]),
            attrs.get("grid_step"),
            float(feed.clock.to_units(attrs.get("evidence_start", -np.inf))),
        )
        budget = DEFAULT_BUDGET if memory is None else parse_budget(memory)
        design = next(designs(feed, settings, {position: sources}, budget))
        self._order = np.roll(np.arange(design.size), -1)[: design.size - (not np.isnan(given))]
        if len(self._order) != int(result["n_parameters"][row]):
            raise InputError(f"The result lacks some edges into {target!r}. Give the whole of it.")
        if (lack := lack_of_events(design)) is not None:
            raise InputError(f"Node {target!r} has no confidence set: {STATUS_MEANINGS[lack]}.")
        self._set = MartingaleSet(design, estimate(design))

    def __repr__(self) -> str:
        level = self._set.design.settings.level
        return f"<ConfidenceSet at level {level:g} of {len(self._order)} parameters>"

    @property
    def estimate(self) -> Floats:
        """The maximum-likelihood parameter vector."""
        return self._set.fit.theta[self._order]

    @property
    def threshold(self) -> float:
        """ln(2D/(1 − level)), which no statistic of a member exceeds."""
        return self._set.threshold

    @property
    def polyhedron(self) -> tuple[Floats, Floats]:
        """Algorithm 1's set, as the A and b of ``A @ vector <= b``, without any sign constraint."""
        matrix, bounds = self._set.polyhedron
        return matrix[:, self._order], bounds.copy()

    def statistics(self, weights: Weights, *, baseline: float | None = None) -> Floats:
        """The paper's g, in each direction, at the parameters that `contains` takes."""
        return self._set.statistics(self._point(weights, baseline))

    def contains(self, weights: Weights, *, baseline: float | None = None) -> bool:
        """Whether these parameters lie in the exact set, which has the guarantee.

        Parameters
        ----------
        weights : dict, Series or array
            Coefficients by source label, with zero for the rest, or in the order of `sources`.
            A whole parameter vector may be given instead, without `baseline`.
        baseline : float, optional
            In Hz. It is needed if, and only if, the baseline was estimated.
        """
        theta = self._point(weights, baseline)
        if self._set.design.settings.nonnegative and (theta < 0).any():
            return False
        return bool((self._set.statistics(theta) <= self.threshold).all())

    def interval(self, weights: Weights, *, baseline: float = 0.0) -> tuple[float, float]:
        """The range over the polyhedron of a sum of parameters, each times the factor given here.

        Any number of such intervals hold together. The ends are infinite where the polyhedron is
        unbounded, and NaN if it is empty.
        """
        contrast = self._vector(weights, baseline)
        free = self._set.fit.free
        theta = self._set.fit.theta
        try:
            low, high = self._set.extent(contrast[None])[:, 0]
        except EmptyPolyhedron:
            return np.nan, np.nan
        silent = contrast[1:][~free[1:]]
        if not self._set.design.settings.nonnegative:
            silent = np.concatenate([silent, -silent])
        low, high = -np.inf if (silent < 0).any() else low, np.inf if (silent > 0).any() else high
        known = 0.0 if free[0] else contrast[0] * theta[0]
        return float(low + known), float(high + known)

    def _point(self, weights: Weights, baseline: float | None) -> Floats:
        if not self._estimates_baseline:
            if baseline is not None:
                raise InputError("The baseline was given, so it is no parameter. Leave it out.")
            baseline = self._set.fit.theta[0]
        return self._vector(weights, baseline)

    def _vector(self, weights: Weights, baseline: float | None) -> Floats:
        """The parameters in the design's order, with the baseline first."""
        design = self._set.design
        shape = (len(self.sources), design.settings.terms.kernels.n_components)
        if isinstance(weights, Mapping | pd.Series):
            by_label = dict(weights.items())
            others = [label for label in by_label if label not in self.sources]
            if others := [label for label in others if np.any(by_label[label])]:
                raise InputError(f"The set says nothing of {some(others)}: not among the sources.")
            nothing = np.zeros(shape[1])
            weights = [np.ravel(by_label.get(label, nothing)) for label in self.sources]
        try:
            vector = np.asarray(weights, dtype=float).ravel()
            if self._estimates_baseline and len(vector) == design.size and not baseline:
                vector = np.roll(vector, 1)
            else:
                vector = np.concatenate([[np.nan if baseline is None else float(baseline)], vector])
        except (TypeError, ValueError):
            vector = np.empty(0)
        if len(vector) != design.size or not np.isfinite(vector).all():
            raise InputError(
                f"Give {shape[1]} finite number(s) for each of the {shape[0]} sources"
                + (", and the baseline in Hz as baseline=." if self._estimates_baseline else ".")
            )
        return vector
