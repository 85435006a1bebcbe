"""The martingale set whose directions are steered by the past alone, and so is a polyhedron.

For any stake u(t) > −1 that depends only on the past,

    g(θ) = Σ_events log(1 + u) − ∫ λ_θ u dt

is the left side of the paper's Theorem 3.3 with zᵀx/λ_θ = log(1 + u), and exp g(θ*) has mean at
most one. Here u = ±zᵀx/λ̃, where z and a pilot intensity λ̃ come from before the last checkpoint,
as in Corollary 1 but without θ. Each g is then linear in θ while λ_θ is not negative.
"""

from dataclasses import dataclass

import numpy as np

from hawkesdask.estimators.likelihood.design import LikelihoodDesign
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.solvers.stakes import scale_and_limit

# Shares of the time. Nothing is staked before the first, and the last ones settle the steering.
CHECKPOINTS = np.array([1, 2, 4, 8, 16, 24, 32, 40, 48, 56, 60, 62, 63]) / 64
# A stake must stay above −1, and near it one event would cost log(1 + u) without bound.
_LARGEST_STAKE = 0.7
# A pilot coefficient counts when it is this many standard errors from zero.
_CLEAR = 3.0
# The pilot's baseline is at least this share of the rate so far.
_LEAST_BASELINE = 0.2


@dataclass(frozen=True, eq=False)
class Stakes:
    """u(t) between two checkpoints: one row of `directions` for each coordinate."""

    directions: Floats
    pilot: Floats
    resting: float

    def weights(self, values: Floats) -> Floats:
        """1/λ̃, falling to zero where inhibition may have taken the true intensity to zero."""
        intensity = self.pilot.astype(values.dtype) @ values
        return np.clip(2 * intensity / self.resting, 0, 1) / np.maximum(intensity, self.resting)

    def apply(self, values: Floats, weights: Floats, widths: Floats) -> Floats:
        """u at the points of `values`, times their `widths`."""
        stakes = self.directions.astype(values.dtype) @ values
        scale_and_limit(stakes, weights, _LARGEST_STAKE, widths)
        return stakes


class RunningSums:
    """The sums over the time so far, from which the next stakes are chosen."""

    def __init__(self, design: LikelihoodDesign, columns: Ints, coordinates: Floats) -> None:
        self._design = design
        self._columns = columns
        self._coordinates = coordinates
        self._to_coordinates = np.linalg.inv(coordinates)
        size = design.size
        self.elapsed = 0.0
        self.count = 0
        self.mass = np.zeros(size)
        self.at_events = np.zeros(size)
        self.information = np.zeros((size, size))
        self.matrix = np.zeros((len(columns), size))

    @property
    def has_rate(self) -> bool:
        """Whether both an event of the target and a point of the grid have been seen."""
        return bool(self.count and self.mass[0])

    def stakes(self, threshold: float) -> Stakes:
        """The stakes for the time up to the next checkpoint."""
        design = self._design
        columns = self._columns
        pilot = np.zeros(design.size)
        directions = np.zeros(self.matrix.shape)
        if not self.has_rate:
            # Nothing is staked yet. The sums are taken unweighted, and scaled later.
            pilot[0] = 1 / design.unit
            return Stakes(directions, pilot, 1.0)

        rate = (self.count + 1) / self.elapsed
        # One event's worth of information stands in for a source that has not been seen yet.
        masses = np.where(np.isinf(design.scales), design.heights / rate, 1)
        prior = np.concatenate([[0], design.heights * masses / rate])
        information = self.information + np.diag(prior + 1e-6 * np.diag(self.information))
        modelled = np.union1d([0], columns)
        inverse = _inverse(information, modelled)
        fitted = inverse @ self.at_events[modelled]
        pilot[modelled] = np.where(fitted**2 > _CLEAR**2 * np.diag(inverse), fitted, 0)
        driven = float(pilot[1:] @ self.mass[1:]) / self.elapsed
        resting = max(rate - driven, _LEAST_BASELINE * rate)
        pilot[0] = resting / design.unit

        if len(columns) < len(modelled):
            inverse = _inverse(information, columns)
        inverse_rate = inverse * self.elapsed
        variances = np.einsum("ij,ij->i", self._coordinates @ inverse_rate, self._coordinates)
        wanted = np.diag(np.sqrt(2 * threshold / (design.exposure * variances)))
        # What each row has picked up of the other coordinates is paid back over the time left.
        leak = self.matrix[:, columns] @ self._to_coordinates
        np.fill_diagonal(leak, 0)
        wanted -= leak / (design.exposure - self.elapsed)
        directions[:, columns] = wanted @ self._coordinates @ inverse_rate
        return Stakes(directions, pilot, resting)

    def weigh_opening(self) -> None:
        """Weight the sums from before the first stakes by the rate that they showed."""
        factor = self.elapsed / (self.count + 1)
        self.information *= factor
        self.at_events *= factor


def _inverse(information: Floats, indices: Ints) -> Floats:
    part = information[np.ix_(indices, indices)]
    scale = np.outer(*[np.diag(part) ** -0.5] * 2)
    return np.linalg.inv(part * scale) * scale


def steered_constraints(
    design: LikelihoodDesign,
    columns: Ints,
    coordinates: Floats,
    threshold: float,
    at: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The offsets and the gradients of every g, so that g(θ) = offsets + gradients·θ.

    Row k of the invertible `coordinates` is the combination of θ[columns] that the k-th pair of
    constraints bounds: all the lower sides come first. With `at`, time in which that θ has a
    negative intensity is left out, which makes g exact there for the model that stops at zero.
    """
    past = RunningSums(design, columns, coordinates)
    offsets = np.zeros((2, len(columns)))
    clipped = np.zeros(past.matrix.shape)
    current = -1
    opening = True
    for segment, stretch in design.segments(CHECKPOINTS):
        if segment != current:
            if opening and past.has_rate:
                past.weigh_opening()
                opening = False
            current = segment
            stakes = past.stakes(threshold)
        for values in design.at_events(stretch):
            weights = stakes.weights(values)
            staked = stakes.apply(values, weights, np.ones_like(weights))
            offsets += np.log1p(staked).sum(axis=1), np.log1p(-staked).sum(axis=1)
            past.at_events += values @ weights
        for values, widths in design.on_grid(stretch, np.float32):
            weights = stakes.weights(values)
            staked = stakes.apply(values, weights, widths)
            past.matrix += staked @ values.T
            if at is not None:
                negative = at @ values < 0
                clipped += staked[:, negative] @ values[:, negative].T
            past.mass += values @ widths
            values *= np.sqrt(weights * widths)
            past.information += values @ values.T
        past.count += len(stretch.events)
        past.elapsed += stretch.length
    matrix = past.matrix - clipped
    return offsets.ravel(), np.concatenate([-matrix, matrix])
