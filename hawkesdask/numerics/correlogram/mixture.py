"""Testing a correlogram for each of many shapes, when its background is one of many kinds.

The counts n, less chance and over √m, are y = a·t + g + noise: a shape t of size a, and a
Gaussian background g of kind h, which gives y the covariance K_h. The score is S = tᵀK_h⁻¹y, with
V = tᵀK_h⁻¹t. What is left of y once a is free says which kind it is,

    w_h ∝ π_h · N(y; 0, K_h) · exp(S²/2V) / √V,

and given that, the tail probability of the shape is p_t = Σ_h w_h · P_h(score ≥ S).
"""

import math
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop

# The harmonic mean of p-values is ruled by its few smallest, so only those get the full sum.
_SUMMED_SHAPES = 10
# A shape or a kind that adds under e**-this to a sum is left out of it.
_MINOR = 4.0
# A kind whose weight is below e**-this of the best one's changes no p-value that matters.
_NEGLIGIBLE = 30.0
# Beyond this z, erfc underflows and the first term of its series is exact enough.
_FAR_TAIL = 30.0
# A count under this is taken as none. From this mean on, a series gives its z-score to 4%.
_LEAST_COUNT = 0.2
_SERIES_MEAN = 3.0
# The numbers that `weigh_shapes` gives for a row.
_N_FOUND = 7


class ShapeFilters(NamedTuple):
    """The shapes, and by (shape, kind) the constants of the filter c = K⁻¹t."""

    shapes: Floats  # (shape, bin)
    masses: Floats  # Σt
    spans: Ints  # (shape, 2): the bins outside which a shape is zero
    information: Floats  # V
    log_root: Floats  # ln √V
    squares: Floats  # Σc²
    cubes: Floats  # Σc³


@loop
def poisson_root(
    score: float, gaussian: float, second: float, third: float, root_level: float
) -> float:
    """The z-score of a score whose Poisson part has these second and third cumulants.

    It is that of the Poisson count n with mean μ that has the same skew, by Barndorff-Nielsen's
    r* = r + ln(q/r)/r, where r is the signed root deviance and q = 2√n·(n − μ)/(n + μ). That q
    gives the mid-p value, which counts half of the chance of n itself.
    """
    variance = gaussian + second
    jump = third / variance
    if jump * root_level < 1e-3:
        return score / math.sqrt(variance)
    mean = variance / (jump * jump)
    count = max(mean + score / jump, min(_LEAST_COUNT, mean))
    if count == _LEAST_COUNT and mean > _SERIES_MEAN:
        # The mid-p value is e^−μ / 2, and z² ≈ s − ln 2πs, where s = −2 ln p.
        surprise = 2 * (mean + math.log(2))
        return -math.sqrt(surprise - math.log(2 * math.pi * surprise))
    ratio = math.log(count / mean)
    deviance = 2 * (count * ratio - count + mean)
    root = math.copysign(math.sqrt(max(deviance, 0.0)), score)
    wald = 2 * math.sqrt(count) * (count - mean) / (count + mean)
    return root if deviance < 1 else root + math.log(wald / root) / root


@loop
def log_tail(z: float) -> float:
    """ln P(Z ≥ z) for a standard normal Z."""
    if z > _FAR_TAIL:
        return -z * z / 2 - math.log(z * math.sqrt(2 * math.pi))
    return math.log(math.erfc(z / math.sqrt(2)) / 2)


@loop
def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@fast_loop
def weigh_shapes(
    counts: Floats,
    levels: Floats,
    solved: Floats,
    log_weights: Floats,
    bursts: Floats,
    filters: ShapeFilters,
    log_priors: Floats,
    spreads: Floats,
) -> Floats:
    """For each row: ln Σ_t prior_t / p_t, then the best shape's number, kind, size, error, z, ln w.

    `counts` is (row, bin), with the mean `levels` m. `solved` is K⁻¹y as (row, bin, kind), and
    `log_weights` is ln π·N(y; 0, K) as (row, kind). `bursts` (row, shape) multiplies the variance
    of counts. `log_priors` is (shape, 2), for a peak and a trough, and `spreads` divides
    the z-scores of each. Sizes are in counts.
    """
    shapes, masses, spans, information, log_root, squares, cubes = filters
    n_shapes, n_kinds = information.shape
    found = np.zeros((len(counts), _N_FOUND))
    scores = np.empty((n_shapes, n_kinds), np.float32)
    weights = np.empty((n_shapes, n_kinds), np.float32)
    kinds, seen, promise = np.empty(n_shapes, np.int64), np.empty(n_shapes), np.empty(n_shapes)
    # For peaks and for troughs: what was found, and the kinds that mattered to the best shape.
    sides, matters = np.zeros((2, _N_FOUND)), np.empty((2, n_kinds), np.bool_)
    for row in range(len(counts)):
        root = math.sqrt(levels[row])
        for shape in range(n_shapes):
            score, weight, total = scores[shape], weights[shape], 0.0
            for kind in range(n_kinds):
                score[kind] = 0
            for place in range(spans[shape, 0], spans[shape, 1]):
                height, column = shapes[shape, place], solved[row, place]
                total += height * counts[row, place]
                for kind in range(n_kinds):
                    score[kind] += height * column[kind]
            for kind in range(n_kinds):
                gain = np.float32(0.5) * score[kind] * score[kind] / information[shape, kind]
                weight[kind] = log_weights[row, kind] + gain - log_root[shape, kind]
            best, top = 0, weight[0]
            for kind in range(n_kinds):
                best = kind if weight[kind] > top else best
                top = weight[kind] if weight[kind] > top else top
            kinds[shape], seen[shape] = best, total
            promise[shape] = (
                weight[best] + log_root[shape, best] + log_priors[shape, int(score[best] < 0)]
            )

        least = -1e300
        sides[0, 0] = sides[1, 0] = -1e300
        for rank in range(min(_SUMMED_SHAPES, n_shapes)):
            shape = 0
            for other in range(n_shapes):
                shape = other if promise[other] > promise[shape] else shape
            least = promise[shape] - _MINOR if rank == 0 else least
            if promise[shape] < least:
                break
            promise[shape] = -1e300
            best, burst = kinds[shape], bursts[row, shape]
            is_trough = int(scores[shape, best] < 0)
            side, spread = sides[is_trough], spreads[shape, is_trough]
            is_first = side[0] == -1e300
            tail, mass = -1e300, 0.0
            for turn in range(n_kinds):
                kind = best + turn - n_kinds * (best + turn >= n_kinds)
                share = weights[shape, kind] - weights[shape, best]
                is_needed = share > max(tail - _MINOR, -_NEGLIGIBLE)
                if is_first:
                    matters[is_trough, kind] = is_needed
                if turn and not (is_needed and matters[is_trough, kind]):
                    continue
                # The null's fitted count under the shape, over m, sets the Poisson part.
                fitted = max(seen[shape] - root * scores[shape, kind], 1e-3)
                fitted /= masses[shape] * levels[row]
                gaussian = max(information[shape, kind] - squares[shape, kind], 0.0)
                second = burst * squares[shape, kind] * fitted
                third = burst * burst * cubes[shape, kind] * fitted / root
                z = poisson_root(scores[shape, kind], gaussian, second, third, root)
                term = share + log_tail((1 - 2 * is_trough) * z / spread)
                if is_first:
                    matters[is_trough, kind] = max(term - tail, share) > -_MINOR
                tail = _log_add(tail, term)
                mass += math.exp(share)
                if is_first and turn == 0:
                    unit = root / information[shape, best]
                    side[1], side[2], side[5] = shape, best, z
                    side[3] = scores[shape, best] * unit
                    side[4] = math.sqrt(gaussian + second) * unit * spread
                    side[6] = weights[shape, best] + log_root[shape, best]
            side[0] = _log_add(side[0], log_priors[shape, is_trough] - tail + math.log(mass))
        for field in range(sides.shape[1]):
            found[row, field] = sides[int(sides[1, 0] > sides[0, 0]), field]
    return found
