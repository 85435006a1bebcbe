"""One target's martingale confidence set, its polyhedron, and the intervals from that."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hawkesdask.estimators.likelihood.design import LikelihoodDesign
from hawkesdask.estimators.likelihood.estimate import LikelihoodFit, changes_along
from hawkesdask.estimators.likelihood.fisher import fisher_constraints
from hawkesdask.estimators.likelihood.steered import steered_constraints
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.solvers.polyhedron import extent, parallelepiped_extent

# What is left of the width of a profiled column's constraints, so that rounding cannot empty them.
_SLIVER = 1e-9


@dataclass(frozen=True, eq=False)
class MartingaleSet:
    """{θ: g_k(θ) ≤ threshold for every k}, with two g for each free parameter."""

    design: LikelihoodDesign
    fit: LikelihoodFit

    @cached_property
    def threshold(self) -> float:
        """ln(2D/ε). D counts silent sources too, since it may not depend on the events."""
        settings, design = self.design.settings, self.design
        size = max(design.n_parameters - int(design.is_profiled.sum()), settings.n_screened)
        return math.log(2 * size / (1 - settings.level))

    def statistics(self, theta: Floats) -> Floats:
        """Every g at θ, from one pass over the events."""
        offsets, gradients = self._tangents(theta)
        return offsets + gradients @ theta

    @cached_property
    def polyhedron(self) -> tuple[Floats, Floats]:
        """Algorithm 1: the matrix and the bounds of the constraints, as tangents."""
        # Steered constraints are linear wherever the intensity is positive, and are taken there.
        steered = self.design.settings.directions == "steered"
        offsets, gradients = self._tangents(None if steered else self.fit.theta)
        bounds = self.threshold - offsets
        if not self.fit.free[0]:
            bounds -= gradients[:, 0] * self.fit.theta[0]
            gradients[:, 0] = 0
        return gradients, bounds

    def extent(self, contrasts: Floats) -> Floats:
        """The range of each contrast of the free parameters over the polyhedron."""
        matrix, bounds = self.polyhedron
        settings = self.design.settings
        columns = self._columns
        if settings.nonnegative:
            free = self.fit.free
            return extent(matrix[:, free], bounds, contrasts[:, free], nonnegative=True)
        matrix = matrix[:, columns]
        objectives = contrasts[:, columns]
        ends = None
        if settings.directions == "steered":
            low, high = np.split(bounds, 2)
            # The other stakes are steered clear of these columns, so their errors are second order.
            halves = (low + high) / 2 * self.design.is_profiled[columns]
            low, high = low - halves * (1 - _SLIVER), high - halves * (1 - _SLIVER)
            ends = parallelepiped_extent(matrix[len(low) :], -low, high, objectives)
        if ends is None:
            ends = extent(matrix, bounds, objectives, nonnegative=False)
        ends[:, changes_along(contrasts, self.fit.flat)] = [[-np.inf], [np.inf]]
        return ends

    def _tangents(self, theta: Floats | None) -> tuple[Floats, Floats]:
        arguments = self.design, self._columns, self._coordinates, self.threshold
        if theta is not None and self.design.settings.directions == "fisher":
            return fisher_constraints(*arguments, theta)
        return steered_constraints(*arguments, theta)

    @cached_property
    def _columns(self) -> Ints:
        return np.flatnonzero(self.fit.free & ~self.fit.redundant)

    @cached_property
    def _coordinates(self) -> Floats:
        """The combinations that are bounded: a source's first is its weight, the sum of all."""
        owners = self.design.owners[self._columns]
        coordinates = np.eye(len(owners))
        firsts = np.unique(owners, return_index=True)[1]
        coordinates[firsts] = owners[firsts, None] == owners
        return coordinates
