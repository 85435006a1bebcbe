"""One target's maximum-likelihood estimate, and the asymptotic intervals around it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.special import ndtri

from hawkesdask.estimators.likelihood.design import LikelihoodDesign
from hawkesdask.estimators.likelihood.settings import SetOptions
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.solvers.linear_likelihood import (
    FINE,
    QUICK,
    Likelihood,
    Maximum,
    maximise,
    warm_start,
)

# At a signed weight's lower limit, one source event takes away this many times the mean rate.
# Without a limit there is no maximum when a source is never soon followed by the target.
_DEEPEST_DIP = 10.0
# Single precision serves while no variance is inflated by more than this.
_WELL_CONDITIONED = 1e3
# A pivot of the scaled information below this is rounding, and its root is a share that counts as
# zero.
_DEPENDENT = 1e-10
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True, eq=False)
class LikelihoodFit:
    """The maximum, and what the data say about each direction from it.

    `free` parameters are neither given nor without events. Among them, the information is zero
    along each row of `null`, and root·rootᵀ is its inverse on the rest. Along the `flat` rows
    the whole intensity stays the same, as between copies; each has one `redundant` parameter.
    """

    maximum: Maximum
    lower: Floats
    free: Flags
    root: Floats
    null: Floats
    flat: Floats
    redundant: Flags
    effective_events: Floats

    @property
    def theta(self) -> Floats:
        return self.maximum.theta

    def variances(self, contrasts: Floats) -> Floats:
        """The variance of each row's combination of parameters; infinite if it has none."""
        spread = csr_array(contrasts) @ self.root
        variances = np.einsum("ij,ij->i", spread, spread)
        return np.where(changes_along(contrasts, self.null), np.inf, variances)


def changes_along(contrasts: Floats, directions: Floats) -> Flags:
    """Whether each contrast changes along any of the directions."""
    sizes = np.abs(contrasts) @ np.abs(directions.T)
    return (np.abs(contrasts @ directions.T) > _NEGLIGIBLE * sizes).any(axis=1)


def free_parameters(design: LikelihoodDesign) -> Flags:
    """The parameters that are neither given nor those of a source without events."""
    free = design.varies.copy()
    free[0] = np.isnan(design.settings.baselines[design.target])
    return free


def estimate(design: LikelihoodDesign) -> LikelihoodFit:
    """Maximise the likelihood of a target that has events."""
    count, mass = design.totals
    free = free_parameters(design)
    start: Floats = np.zeros(design.size)
    lower = np.zeros(design.size)
    start[0] = count / mass[0] if free[0] else design.settings.baselines[design.target]
    first, rate = design.n_filtered, count / design.exposure
    if not design.settings.nonnegative:
        lower[1:first] = -_DEEPEST_DIP * rate * design.scales[: first - 1]
    # A rest may take the whole rate away, but a deeper one would only lower the integral.
    lower[first:] = -rate / np.maximum(design.heights[first - 1 :], np.finfo(float).tiny)
    values = design.held_events()
    if values is None:
        likelihood = Likelihood(design.all_events, mass)
    else:
        likelihood = Likelihood(lambda: [values], mass)
        start = warm_start(values, mass, start, lower, free)
    for precision in (QUICK, FINE) if design.is_wide else (FINE,):
        maximum = maximise(likelihood, start, lower, free, precision)
        root, null, dependent = _invert(maximum.information, mass**2 / count, free)
        inflation = np.einsum("ij,ij->i", root, root) * np.diag(maximum.information)
        if maximum.converged and not len(null) and inflation.max() < _WELL_CONDITIONED:
            break
        start = maximum.theta

    is_flat = ~changes_along(null, mass[None])
    redundant = np.zeros(design.size, dtype=bool)
    redundant[dependent[is_flat]] = True
    flat = null[is_flat]
    if len(flat):
        # Copies share their effect equally, whichever of them the solver met first.
        shared = maximum.theta - np.linalg.pinv(flat) @ flat @ maximum.theta
        if (shared >= lower - 1e-12).all():
            maximum = maximum._replace(theta=np.maximum(shared, lower))
    effective_events = likelihood.effective_events(maximum.theta)
    return LikelihoodFit(maximum, lower, free, root, null, flat, redundant, effective_events)


def _invert(information: Floats, typical: Floats, free: Flags) -> tuple[Floats, Floats, Ints]:
    """A square root of the inverse, the null directions, and the parameter that each one adds."""
    scale = np.zeros(len(free))
    scale[free] = (np.diag(information) + _NEGLIGIBLE * typical)[free] ** -0.5
    scaled = information * scale * scale[:, None]
    factor, order, rank, _ = lapack.dpstrf(scaled.T, tol=_DEPENDENT)
    rank = rank if np.diag(scaled).max() > _DEPENDENT else 0
    kept = order[:rank] - 1
    rest = order[rank:] - 1
    inverse = np.triu(lapack.dtrtri(factor[:rank, :rank])[0]) if rank else np.empty((0, 0))
    root = np.zeros((len(free), rank))
    root[kept] = inverse * scale[kept, None]

    dependent = rest[free[rest]]
    shares = (inverse @ factor[:rank, rank:][:, free[rest]]).T
    shares[np.abs(shares) < _NEGLIGIBLE] = 0
    null = np.zeros((len(dependent), len(free)))
    null[np.arange(len(dependent)), dependent] = 1
    null[:, kept] = -shares * scale[kept] / scale[dependent, None]
    return root, null, dependent


def asymptotic_extent(
    fit: LikelihoodFit, contrasts: Floats, variances: Floats, settings: SetOptions
) -> Floats:
    """Theorem 3.1's intervals, with shape (2, contrasts), simultaneous over the free parameters.

    An estimate held at zero is not normal, and shifts the others. So the intervals are centred one
    Newton step on, which frees every bound that presses no harder than noise would.
    """
    size, nonnegative = max(int(fit.free.sum()), settings.n_screened, 1), settings.nonnegative
    quantile = -ndtri((1 - settings.level) / (2 * size))
    centre = fit.theta
    if nonnegative:
        score = fit.maximum.score
        information = np.diag(fit.maximum.information)
        by_noise = fit.free & (score**2 <= quantile**2 * information)
        centre = centre + fit.root @ (np.where(by_noise, score, 0.0) @ fit.root)
    radius = quantile * np.sqrt(variances)
    ends = np.stack([contrasts @ centre - radius, contrasts @ centre + radius])
    return np.maximum(ends, 0) if nonnegative else ends
