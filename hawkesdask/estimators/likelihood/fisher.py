"""The martingale set of the paper's Corollary 1, and its gradient for Algorithm 1.

    g(θ) = Σ_events h − ∫ λ_θ (exp h − 1) dt,    h = zᵀx/λ_θ

Each z is a scaled column of the inverse of Remark 3's information, which is taken at θ from the
events before the last checkpoint. So z depends on θ, and the gradient includes that.
"""

from dataclasses import dataclass, field

import numpy as np

from hawkesdask.estimators.likelihood.design import LikelihoodDesign
from hawkesdask.estimators.likelihood.steered import CHECKPOINTS
from hawkesdask.numerics.arrays import Floats, Ints

# What is divided by is at least this share of the rate, and h is at most this. Both depend only
# on the past, so that the guarantee holds for a θ of any sign.
_LEAST_INTENSITY = 0.1
_LARGEST_EXPONENT = 3.0
# Directions from fewer events than this for each parameter are noise, and unbound the polyhedron.
_LEAST_EVENTS = 10
# Below this, the scaled information counts as singular.
_SMALLEST_EIGENVALUE = 1e-8


@dataclass(eq=False)
class _Checkpoint:
    """z = ±lengths·columns, and `slopes`, the gradient of each g in its own z."""

    inverse: Floats
    columns: Floats
    variances: Floats
    lengths: Floats
    slopes: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.slopes = np.zeros_like(self.columns)

    @property
    def directions(self) -> Floats:
        return self.lengths[:, None] * self.columns

    def partners(self) -> Floats:
        """The rows a for which a change dH in the information changes each g by aᵀ·dH·column."""
        along = np.einsum("ij,ij->i", self.slopes, self.columns) / (2 * self.variances)
        return self.lengths[:, None] * (along[:, None] * self.columns - self.slopes @ self.inverse)


def fisher_constraints(
    design: LikelihoodDesign, columns: Ints, coordinates: Floats, threshold: float, at: Floats
) -> tuple[Floats, Floats]:
    """The tangent of every g at θ = `at`, as `steered_constraints` returns it."""
    contrasts = np.zeros((2 * len(columns), design.size))
    contrasts[:, columns] = np.concatenate([coordinates, -coordinates])
    statistics = np.zeros(len(contrasts))
    gradients = np.zeros(contrasts.shape)
    information = np.zeros((design.size, design.size))
    checkpoints: dict[int, _Checkpoint | None] = {}
    floors: dict[int, float] = {}
    count = 0
    elapsed = 0.0
    for segment, stretch in design.segments(CHECKPOINTS):
        if segment not in checkpoints:
            floors[segment] = _LEAST_INTENSITY * max(count, 1) / (elapsed or design.exposure)
            scale = 2 * threshold * elapsed / design.exposure
            checkpoints[segment] = None
            if count >= _LEAST_EVENTS * len(columns):
                checkpoints[segment] = _checkpoint(information, columns, contrasts, scale)
        point = checkpoints[segment]
        floor = floors[segment]
        for values in design.at_events(stretch):
            scaled, varies = _relative(values, at, floor)
            information += scaled @ scaled.T
            if point is not None:
                exponents = np.minimum(point.directions @ scaled, _LARGEST_EXPONENT)
                statistics += exponents.sum(axis=1)
                _add_slopes(point, gradients, np.ones_like(exponents), exponents, scaled, varies)
        count = count + len(stretch.events)
        elapsed = elapsed + stretch.length
        if point is None:
            continue
        for values, widths in design.on_grid(stretch, np.float64):
            scaled, varies = _relative(values, at, floor)
            expected = np.maximum(at @ values, 0) * widths
            exponents = np.minimum(point.directions @ scaled, _LARGEST_EXPONENT)
            stakes = np.expm1(exponents)
            statistics -= stakes @ expected
            gradients -= stakes @ (values * (widths * (expected > 0))).T
            _add_slopes(point, gradients, -(stakes + 1) * expected, exponents, scaled, varies)

    later = {key: (each.partners(), each.columns) for key, each in checkpoints.items() if each}
    for segment, stretch in design.segments(CHECKPOINTS):
        for values in design.at_events(stretch):
            scaled, varies = _relative(values, at, floors[segment])
            scaled = scaled[:, varies]
            for key, (partners, own) in later.items():
                if key > segment:
                    gradients -= 2 * ((partners @ scaled) * (own @ scaled)) @ scaled.T
    return statistics - gradients @ at, gradients


def _checkpoint(
    information: Floats, columns: Ints, contrasts: Floats, scale: float
) -> _Checkpoint | None:
    """The directions, or None while the information is singular: then nothing is staked."""
    part = information[np.ix_(columns, columns)]
    sizes = np.outer(*[np.sqrt(np.diag(part))] * 2)
    if not (sizes > 0).all() or np.linalg.eigvalsh(part / sizes)[0] < _SMALLEST_EIGENVALUE:
        return None
    inverse = np.zeros_like(information)
    inverse[np.ix_(columns, columns)] = np.linalg.inv(part / sizes) / sizes
    directions = contrasts @ inverse
    variances = np.einsum("ij,ij->i", directions, contrasts)
    return _Checkpoint(inverse, directions, variances, np.sqrt(scale / variances))


def _relative(values: Floats, theta: Floats, floor: float) -> tuple[Floats, np.ndarray]:
    """x/λ_θ, and where that λ is above its floor and so varies with θ."""
    intensity = theta @ values
    return values / np.maximum(intensity, floor), intensity > floor


def _add_slopes(
    point: _Checkpoint,
    gradients: Floats,
    by_exponent: Floats,
    exponents: Floats,
    scaled: Floats,
    varies: np.ndarray,
) -> None:
    """Pass on ∂g/∂h to z, and to θ through the λ in h."""
    by_exponent = by_exponent * (exponents < _LARGEST_EXPONENT)
    point.slopes += by_exponent @ scaled.T
    gradients -= (by_exponent * exponents * varies) @ scaled.T
