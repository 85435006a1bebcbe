"""The distribution of an edge's score, from its kernel's shape and its source's burstiness."""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop
from hawkesdask.numerics.probability.tails import deviance_z, tail_z

# With fewer coincidences than this by chance, no source stands out by having too few. Those that
# screening keeps for their noise then all have positive weights, and together take much of the
# target's rate from its baseline. So an edge is not tested against less than the usual intensity.
_FEW_COINCIDENCES = 2.0


class Profile(NamedTuple):
    """A kernel as cells of lag: their widths, and the (cells, components) density in them."""

    widths: Floats
    heights: Floats


@loop
def atoms(
    widths: Floats, jumps: Floats, expected: float, burstiness: float, explained: float
) -> tuple[Floats, Floats]:
    """The masses and (atoms, K) jumps of a score whose source adds `jumps` in cells of `widths`.

    `expected` is the source's events times the target's rate. A source whose history varies
    `burstiness` times as much as a Poisson one's is taken to fire in bursts of geometric size. The
    share `explained` of it that other columns predict cancels, or turns into negative jumps.
    """
    burstiness = max(burstiness, 1.0)
    size = 1.5 * burstiness + 0.5
    in_bursts = (burstiness - 1) / (1.5 * burstiness - 0.5)
    n_cells = len(widths)
    masses = np.empty(3 * n_cells)
    all_jumps = np.empty((3 * n_cells, jumps.shape[1]))
    mirrored = explained / 2 if explained > 0.05 else 0.0
    shares = (
        (1 - in_bursts) * (1 - mirrored),
        in_bursts / size * (1 - mirrored),
        mirrored * burstiness,
    )
    for part, multiple in enumerate((1.0, size, -1.0)):
        for cell in range(n_cells):
            masses[part * n_cells + cell] = expected * (1 - explained) * shares[part] * widths[cell]
            for component in range(jumps.shape[1]):
                all_jumps[part * n_cells + cell, component] = multiple * jumps[cell, component]
    return masses, all_jumps


@loop
def clear_weights(weights: Floats, counts: Ints, chance: float, bar: float) -> Floats:
    """The weights of exponential edges whose z-scores are beyond `bar`, and zero for the others.

    A source of n events has m = n·`chance` coincidences within τ by luck. Its weight w then has
    the z-score w·n/√(2m), of skew √(8/(9m)).
    """
    clear = np.zeros(len(weights))
    for source in range(len(weights)):
        lucky = counts[source] * chance
        z = weights[source] * counts[source] / np.sqrt(2 * lucky)
        if abs(deviance_z(z, np.sqrt(8 / 9 / lucky))) > bar:
            clear[source] = weights[source]
    return clear


@loop
def single_edge_scores(
    profile: Profile, edges: Floats, rate: float, floor: float
) -> tuple[Floats, Floats]:
    """The calibrated z-score and the variance of each estimate, for a kernel of one component.

    The rows of `edges` are the estimates, their variances per unit of dispersion, and the
    information, observed sum, integral, variation and bend of `Evidence`.
    """
    widths = profile.widths
    heights = profile.heights[:, 0]
    mass = np.sum(widths * heights)
    square = np.sum(widths * heights**2)
    nominal = 1.0 if floor > 0 else rate
    zscores = np.empty(edges.shape[1])
    variances = np.empty(edges.shape[1])
    jumps = np.empty((len(widths), 1))
    for edge in range(edges.shape[1]):
        estimate, variance, information, observed, integral, variation, bend = edges[:, edge]
        burstiness = max(variation * mass / (integral * square), 1.0)
        # Sums over the cells of φ^a·w^b, for the weight w that this source's own term leaves.
        w11 = 0.0
        w21 = 0.0
        w22 = 0.0
        w32 = 0.0
        for cell in range(len(widths)):
            height = heights[cell]
            weight = 1.0
            if floor > 0:
                weight = 1 / max(rate + bend * burstiness * height, floor)
            jumps[cell, 0] = height * weight
            w11 += widths[cell] * height * weight
            w21 += widths[cell] * height**2 * weight
            w22 += widths[cell] * (height * weight) ** 2
            w32 += widths[cell] * height * (height * weight) ** 2
        # Without the edge, w·λ averages `level` where x is large, and `dispersion` where w·x² is.
        level = max((observed - estimate / variance) / integral, 0.1 * rate * w11 / mass)
        tested = estimate
        coincidences = rate * integral * mass / (2 * square)
        if estimate > 0 and bend == 0 and level < nominal and coincidences < _FEW_COINCIDENCES:
            tested = max(estimate - (nominal - level) * integral * variance, 0.0)
            level = nominal
        dispersion = level * (w22 / w21) / (w11 / mass)
        explained = min(max(1 - 1 / (variance * information), 0.0), 0.99)
        masses, shape = atoms(widths, jumps, integral * level / w11, burstiness, explained)
        zscores[edge] = tail_z(tested / np.sqrt(variance * dispersion), masses, shape[:, 0].copy())
        gain = (estimate if bend < 0 else max(estimate, 0.0)) * burstiness * w32 / w21
        variances[edge] = variance * max(dispersion + gain, 0.25 * min(dispersion, nominal))
    return zscores, variances
