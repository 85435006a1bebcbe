"""Testing a correlogram for each of many shapes, when its background is one of many kinds.

The counts, less chance and over √m, are y = a·t + g + noise: a shape t of unit length and size a,
and a Gaussian background g of kind h, which gives y the covariance K_h. The score is
S = tᵀK_h⁻¹y, with V = tᵀK_h⁻¹t. With a left free, the log-likelihood of the two is

    ln N(y; 0, K_h) + S²/2V − ln √V.
"""

import math
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import borrowing, fast_loop, inline, loop

# A kind whose weight is below e**-this of the p-value so far changes none of its first digits.
_NEGLIGIBLE = 12.0
# Beyond this z, erfc underflows and the first term of its series is exact enough.
_FAR_TAIL = 30.0
# A count under this is taken as none. From this mean on, a series gives its z-score to 4%.
_LEAST_COUNT = 0.2
_SERIES_MEAN = 3.0
_NEVER = -1e30


class ShapeFilters(NamedTuple):
    """By (kind, shape), the constants of the filter c = K⁻¹t."""

    information: Floats  # V
    log_root: Floats  # ln √V
    squares: Floats  # Σc²
    cubes: Floats  # Σc³


class ShapeNoise(NamedTuple):
    """By (row, shape), what the variance of a size depends on. All are in units of the noise."""

    heights: Floats  # Σt·n/√m: the size of all the counts under the shape
    bursts: Floats  # the factor by which bursts raise their variance
    doubts: Floats  # the standard error of the part that was subtracted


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


@borrowing
def _argmax(values: Floats) -> int:
    """The place of the first greatest of some float32 values.

    A maximum of floats does not vectorise, and one of integers does. So each value becomes an
    integer of the same order.
    """
    bits, top, best = values.view(np.int32), np.int32(-(2**31)), np.int32(len(values))
    for place in range(len(bits)):
        top = max(top, _ordered(bits[place]))
    for place in range(len(bits)):
        best = min(best, np.int32(place) if _ordered(bits[place]) == top else np.int32(len(bits)))
    return best  # type: ignore[return-value]


@inline
def _ordered(bits: int) -> np.int32:
    return np.int32(bits ^ ((bits >> 31) & (2**31 - 1)))


@fast_loop
def best_effects(
    scores: Floats, fits: Floats, filters: ShapeFilters, cross: Floats, priors: Floats, cost: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """For each row, the likeliest kind, with at most one effect on each side of lag zero.

    `scores` is S as (side, row, kind, shape), and `fits` is ln π·N(y; 0, K) as (row, kind).
    ``cross[h, t, u]`` is tᵀK_h⁻¹ times the mirror image of u, and `priors` is ln ω as (sign,
    shape). An effect gains S²/2V − ln √V + ln ω, and is present if that exceeds `cost`. The better
    side is fitted first, and the other given that one. All but `fits` are float32.

    Returns each row's kind, and by (row, side) the shape, its size and its gain.
    """
    information, log_root = filters.information, filters.log_root
    peaks, troughs, half = priors[0], priors[1], np.float32(0.5)
    _, n_rows, n_kinds, n_shapes = scores.shape
    kinds, shapes = np.zeros(n_rows, np.int64), np.zeros((n_rows, 2), np.int64)
    sizes, gains = np.zeros((n_rows, 2)), np.zeros((n_rows, 2))
    own = np.empty(n_shapes, np.float32)
    for row in range(n_rows):
        top = _NEVER
        for kind in range(n_kinds):
            gain, side, shape = _NEVER, 0, 0
            for each in range(2):
                for other in range(n_shapes):
                    score, peak, trough = (
                        scores[each, row, kind, other],
                        peaks[other],
                        troughs[other],
                    )
                    own[other] = half * score * score / information[kind, other] + (
                        (trough if score < 0 else peak) - log_root[kind, other]
                    )
                best = _argmax(own)
                if own[best] > gain:
                    gain, side, shape = own[best], each, best
            # The second effect gains no more than the first.
            if fits[row, kind] + 2 * max(gain, cost) <= top:
                continue

            unit = np.float32(1) / information[kind, shape]
            size = scores[side, row, kind, shape] * unit
            for other in range(n_shapes):
                overlap, peak, trough = cross[kind, shape, other], peaks[other], troughs[other]
                score = scores[1 - side, row, kind, other] - size * overlap
                left = information[kind, other] - overlap * overlap * unit
                own[other] = half * score * score / left + (
                    (trough if score < 0 else peak) - log_root[kind, other]
                )
            next_shape = _argmax(own)
            next_gain, overlap = min(own[next_shape], gain), cross[kind, shape, next_shape]
            next_size = (scores[1 - side, row, kind, next_shape] - size * overlap) / (
                information[kind, next_shape] - overlap * overlap * unit
            )
            if next_gain > cost:
                size -= next_size * overlap * unit

            total = fits[row, kind] + max(gain, cost) + max(next_gain, cost)
            if total > top:
                top, kinds[row] = total, kind
                shapes[row, side], shapes[row, 1 - side] = shape, next_shape
                sizes[row, side], sizes[row, 1 - side] = size, next_size
                gains[row, side], gains[row, 1 - side] = gain, next_gain
    return kinds, shapes, sizes, gains


@fast_loop
def weigh_shapes(
    scores: Floats,
    fits: Floats,
    filters: ShapeFilters,
    noise: ShapeNoise,
    masses: Floats,
    roots: Floats,
    priors: Floats,
    n_smooth: int,
    n_summed: int,
) -> tuple[Floats, Ints, Ints]:
    """For each row: ln Σ ω_t / p_t over its `n_summed` likeliest shapes; the likeliest; its kind.

    p_t = Σ_h w_h·P_h, where w_h is the posterior of the kind with the shape's size left free, and
    P_h the tail of the score. Under no kind does S/√V exceed its value under the likeliest of the
    first `n_smooth`. `scores` is (row, kind, shape), `masses` holds Σt and `roots` each row's √m.
    The rest is as for `best_effects`.
    """
    information, log_root, squares, cubes = filters
    n_rows, n_kinds, n_shapes = scores.shape
    evidence = np.full(n_rows, _NEVER)
    shapes, kinds = np.zeros(n_rows, np.int64), np.zeros(n_rows, np.int64)
    weights = np.empty((n_kinds, n_shapes))
    tops, promise = np.empty(n_shapes), np.empty(n_shapes, np.float32)
    likeliest = np.zeros(n_shapes, np.int64)
    for row in range(n_rows):
        for shape in range(n_shapes):
            tops[shape], likeliest[shape] = -np.inf, 0
        for kind in range(n_kinds):
            for shape in range(n_shapes):
                score = scores[row, kind, shape]
                weight = score * score / (2 * information[kind, shape]) - log_root[kind, shape]
                weights[kind, shape] = weight + fits[row, kind]
            for shape in range(n_shapes):
                is_best = weights[kind, shape] > tops[shape]
                likeliest[shape] = max(likeliest[shape], kind * is_best)
                # `max` would become a masked store, which is slow under AVX2 on AMD processors.
                tops[shape] = np.fmax(tops[shape], weights[kind, shape])
        for shape in range(n_shapes):
            is_trough = scores[row, likeliest[shape], shape] < 0
            promise[shape] = tops[shape] + priors[int(is_trough), shape]

        for rank in range(min(n_summed, n_shapes)):
            shape, smooth = _argmax(promise), 0
            for kind in range(n_smooth):
                smooth = kind if weights[kind, shape] > weights[smooth, shape] else smooth
            promise[shape] = _NEVER
            if rank == 0:
                shapes[row], kinds[row] = shape, likeliest[shape]
            is_trough = scores[row, likeliest[shape], shape] < 0
            sign = -1.0 if is_trough else 1.0
            most = sign * scores[row, smooth, shape] / math.sqrt(information[smooth, shape])
            root, burst = roots[row], noise.bursts[row, shape]
            tail, mass = _NEVER, 0.0
            for turn in range(n_kinds):
                kind = (likeliest[shape] + turn) % n_kinds
                share = weights[kind, shape] - tops[shape]
                if share < tail - _NEGLIGIBLE:
                    continue
                score, known = scores[row, kind, shape], information[kind, shape]
                if kind >= n_smooth:
                    score = sign * min(sign * score, most * math.sqrt(known))
                # The null's fitted count under the shape, over m, sets the Poisson part.
                fitted = max(noise.heights[row, shape] - score, 1e-3) / (masses[shape] * root)
                gaussian = max(known - squares[kind, shape], 0.0)
                gaussian += (noise.doubts[row, shape] * known) ** 2
                second = burst * squares[kind, shape] * fitted
                third = burst * burst * cubes[kind, shape] * fitted / root
                z = poisson_root(score, gaussian, second, third, root)
                tail = _log_add(tail, share + log_tail(sign * z))
                mass += math.exp(share)
            term = priors[int(is_trough), shape] - tail + math.log(mass)
            evidence[row] = _log_add(evidence[row], term)
    return evidence, shapes, kinds
