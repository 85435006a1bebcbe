"""What the score test needs to know of a target: its information and its score."""

import math
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.linear.rows import Problem
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.weighted_information import Intensity, add_weighted_moments
from hawkesdask.numerics.probability.edge_null import clear_weights

# The variance is never taken below this share of the mean rate, nor half of the baseline.
_FLOOR = 0.25
# Strong edges can explain all of the rate, and leave a baseline below this share of it.
_LEAST_BASELINE = 0.05


class Evidence(NamedTuple):
    """Moments of the columns x under a weight w(t), in clock units."""

    information: Floats  # ∫ w·x·xᵀ dt, with the baseline profiled out
    score: Floats  # Σ w·x over the target's events, likewise
    observed: Floats  # Σ w·x as it is
    integrals: Floats  # ∫ x dt
    variations: Floats  # ∫ (x − mean)² dt
    rate: float
    # w is about 1 / max(rate + Σ bends·(x − mean), floor); or 1, if the floor is 0.
    bends: Floats
    floor: float


def unweighted_evidence(problem: Problem, place: int) -> Evidence:
    """The evidence in the least-squares moments themselves."""
    moments = problem.moments
    (gram, sums) = problem.centred
    return Evidence(
        gram,
        sums[place],
        moments.sums[:, place].sum(axis=0),
        moments.integrals.sum(axis=0),
        np.diagonal(gram),
        float(moments.counts[:, place].sum() / problem.exposure),
        np.zeros(len(gram)),
        0.0,
    )


class Weighing:
    """Gathers, window by window, the evidence weighted by the inverse of the fitted variance.

    Only clear edges shape that variance. The lasso also keeps sources that were picked for their
    noise, and weighting by those would cost power.
    """

    def __init__(
        self,
        weights: Floats,
        counts: Ints,
        slot: int,
        exposure: float,
        n_nodes: int,
        tau: float,
        tick: float,
    ) -> None:
        self._slot = slot
        self._exposure = exposure
        self._rate = counts[slot] / exposure
        # The largest of so many normal scores is about √(2·ln n).
        bar = math.sqrt(2 * math.log(n_nodes)) + 1
        self._bends = clear_weights(weights, counts, self._rate * tau, bar)
        baseline = max(self._rate - self._bends @ counts / exposure, _LEAST_BASELINE * self._rate)
        floor = min(_FLOOR * self._rate, baseline / 2)
        self.intensity = Intensity(baseline, self._bends / tau, floor, tau, tick)
        size = len(weights) + 1
        self._information = np.zeros((size, size))
        self._observed = np.zeros(size)

    def add(self, stream: tuple[Floats, Ints], pieces: Floats) -> None:
        """Take in a window's merged events."""
        add_weighted_moments(
            *stream, self._slot, self.intensity, pieces, self._information, self._observed
        )

    def evidence(self, marginals: Floats) -> Evidence:
        """The evidence, given ∫ s dt and ∫ s² dt of each source's decayed count s."""
        tau = self.intensity.tau
        scales = np.full(len(self._observed), 1 / tau)
        scales[-1] = 1
        full = (self._information + self._information.T) * (scales[:, None] * scales)
        observed = self._observed * scales
        means = full[-1, :-1] / full[-1, -1]
        integrals = marginals[0] / tau
        return Evidence(
            full[:-1, :-1] - means[:, None] * means * full[-1, -1],
            observed[:-1] - means * observed[-1],
            observed[:-1],
            integrals,
            marginals[1] / tau**2 - integrals**2 / self._exposure,
            self._rate,
            self._bends,
            self.intensity.floor,
        )
