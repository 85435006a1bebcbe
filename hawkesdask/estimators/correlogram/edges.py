"""The test and the estimate of one edge, from its correlogram."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.grid import LAGS, Grid, all_shapes, dictionary, peak_one
from hawkesdask.estimators.correlogram.profiles import Correlograms
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.background import (
    Background,
    Curve,
    burst_factors,
    fit_curve,
    pick_shapes,
    shape_scores,
)
from hawkesdask.numerics.pairs.edge_estimate import estimate_edge
from hawkesdask.numerics.probability.tails import tail_scores, zscore


class Null(NamedTuple):
    """What unconnected pairs look like. Lags up to `dead` cells either way are passed over."""

    background: Background
    dead: int = 0
    # Of their positive and their negative z-scores, beyond what the background explains.
    spreads: tuple[float, float] = (1.0, 1.0)


class Look(NamedTuple):
    """A correlogram without its dead lags, and its fits without and with a forward edge."""

    observed: Floats
    without: Curve
    full: Curve
    forward: np.ndarray  # which of the full fit's terms are the edge


def look_at(grid: Grid, null: Null, observed: Floats, expected: Floats) -> Look:
    """Fit the background, and with it any reverse edge or sharp synchrony that stands out."""
    alive, rank = np.abs(LAGS) > null.dead, len(null.background.factors)
    observed, expected = observed * alive, expected * alive
    n_forward = len(dictionary(grid).shapes)
    shapes = all_shapes(grid)[: None if rank else n_forward]
    picked, full = pick_shapes(observed, expected, null.background, shapes, n_forward)
    forward, without = picked < n_forward, full
    if forward.any():
        without = fit_curve(observed, expected, null.background, shapes[picked[~forward]])
    return Look(observed, without, full, np.append(np.zeros(rank, bool), forward))


@dataclass(frozen=True, eq=False)
class Templates:
    """The shapes to test for. With `priors`, (components, 2) for excitation and inhibition, an
    edge is tested for one of the kernel's components at a time; without, it has them all."""

    grid: Grid
    kernels: KernelSet
    priors: Floats | None = None

    @cached_property
    def profiles(self) -> list[Floats]:
        return [self.grid.profiles(kernel) for kernel in self.kernels.kernels]

    @cached_property
    def shapes(self) -> list[Floats]:
        """By kind, the shapes that are tested: the components, and the sum of a true basis."""
        if self.priors is None and self.kernels.n_components > 1:
            return [peak_one(np.vstack([each, each.sum(axis=0)])) for each in self.profiles]
        return [peak_one(each) for each in self.profiles]

    @cached_property
    def weights(self) -> Floats:
        size = len(self.shapes[0])
        return np.full((size, 2), 0.5 / size) if self.priors is None else self.priors

    @cached_property
    def shown(self) -> Ints:
        """The places among the lags at which a result states each edge's effect."""
        heights = np.max([np.abs(each).max(axis=0) for each in self.shapes], axis=0)
        return np.flatnonzero((LAGS > 0) & (LAGS[heights > 0.1].max(initial=1) >= LAGS))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


class Edge(NamedTuple):
    """`effect` is the extra count per source event at each lag, with `effect_error`."""

    zscore: float
    best: int
    coefficients: Floats
    covariance: Floats
    effect: Floats
    effect_error: Floats


def judge_edge(templates: Templates, kind: int, null: Null, pair: Correlograms) -> Edge:
    """Test one pair's correlogram for each template, combine the tests, and estimate the edge."""
    look, shapes = (
        look_at(templates.grid, null, pair.observed, pair.expected),
        templates.shapes[kind],
    )
    contrasts, bursts = burst_factors(look.without, shapes, pair.clustering)
    plain = shape_scores(look.observed, look.without, shapes)[0] / np.sqrt(
        bursts * pair.confounding
    )
    scores = tail_scores(plain, look.without.fitted / bursts[:, None], contrasts)
    z, best = combine(scores, templates.weights)
    spread = null.spreads[z < 0]

    size = templates.kernels.n_components
    used = np.arange(size) if templates.priors is None else np.array([best])
    heights = templates.profiles[kind] * pair.exposures * (look.full.fitted > 0)
    excess = bursts[best] * spread**2 * min(pair.confounding, 1e12)
    background, coefficients, covariance = estimate_edge(
        look.observed, look.full, look.forward, heights, used, excess
    )
    events = np.where(look.full.fitted > 0, np.maximum(pair.exposures, 1), np.nan)
    effect, error = (look.observed - background) / events, np.sqrt(look.full.fitted) / events
    return Edge(z / spread, best, coefficients, covariance, effect, error)


def combine(scores: Floats, priors: Floats) -> tuple[float, int]:
    """One z-score from those of the templates, and the template that gave most to it.

    This is Cauchy's combination, which keeps its level whatever the tests' correlation.
    """
    if len(scores) == 1 and priors[0, 0] == priors[0, 1]:
        return float(scores[0]), 0
    shares = priors.sum(axis=1)
    sides = special.log_ndtr(np.outer(scores, [-1, 1])) - np.log(priors / shares[:, None])
    log_p = np.minimum(sides.min(axis=1), np.log(0.99))
    evidence = np.log(shares) - log_p
    best = int(np.argmax(evidence if log_p.min() < -2 else np.abs(scores)))
    if log_p.min() < -30:
        combined = -np.logaddexp.reduce(evidence)
    else:
        combined = np.log(np.arctan2(1, shares @ (1 / np.tan(np.pi * np.exp(log_p)))) / np.pi)
    return float(zscore(combined, scores[best])), best
