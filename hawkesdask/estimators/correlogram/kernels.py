"""The kernel that describes the edges found: one shape if they share it, else steps."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG, Scale
from hawkesdask.estimators.correlogram.search import Rows
from hawkesdask.model.kernels import Exponential, Gamma, Gaussian, Kernel, Steps, Triangle
from hawkesdask.numerics.arrays import Floats

# The last bin of each step.
_STEP_ENDS = np.array([1, 2, 3, 4, 6, 9, 13, 18, LONGEST_LAG])
#: A common shape is fitted to at most this many edges.
MOST_EDGES = 400
# No edge counts for more than one of this z-score, so that a few strong ones do not decide.
_LOUDEST = 15.0
# A family other than the exponential must gain this much χ², and this share of the whole, and a
# second parameter must gain more.
_HANDICAP = 8.0
_HANDICAP_SHARE = 0.01
_SECOND_PARAMETER = 4.0
# A common shape fits an edge if it keeps this share of the χ² of the edge's own best shape, less
# the noise that the best of many shapes also fits. It must fit this share of the edges.
_KEPT = 0.85
_FITTED_NOISE = 10.0
_FITTING = 0.93
# Widths are sought between these logarithms of bins.
_LOG_WIDTHS = (-1.5, 3.5)

# A family takes a width and a second parameter from zero up, both in seconds, and a bin's width.
_Family = Callable[[float, float, float], Kernel]
_ONE_PARAMETER: tuple[_Family, ...] = (
    lambda width, *_: Exponential(_round(width)),
    lambda width, *_: Triangle(_round(3 * width)),
)
_TWO_PARAMETERS: tuple[_Family, ...] = (
    lambda width, more, _: Exponential(
        _round(width), delay=_round(more), support=_round(9 * width)
    ),
    lambda width, more, unit: Gamma(_round(1 + more / unit), _round(2 * width / (2 + more / unit))),
    lambda width, more, _: Gaussian(_round(width + more), _round(width / 2)),
    lambda width, more, _: Steps([_round(more), _round(more + 2 * width)]),
)


def _round(value: float) -> float:
    return float(f"{value:.6g}")


def steps_for(scale: Scale) -> Steps:
    """Steps of growing width over all the lags that were searched."""
    return Steps([0.0, *map(_round, (_STEP_ENDS + 0.5) * scale.seconds)])


def by_step(values: Floats) -> Floats:
    """(row, step): the sums of (row, bin) values. The last step takes all that lies beyond."""
    return np.add.reduceat(values[:, HALF:], np.append(0, _STEP_ENDS[:-1] + 1), axis=1, dtype=float)


def common_kernel(edges: Rows, scale: Scale) -> Kernel | None:
    """The one kernel that fits nearly all `edges` about as well as their own best shapes do.

    A shape t explains χ² = (t·excess)² / (t²·expected) of an edge.
    """
    after = BINS > 0
    counts, expected, effects = (
        edges[f"correlogram{part}"][:, after].astype(float)
        for part in ("", "_background", "_effect")
    )
    excess = counts - expected
    expected = np.maximum(expected, counts.mean(axis=1, keepdims=True) / 10)
    own = (effects * excess).sum(axis=1) ** 2 / (effects**2 * expected).sum(axis=1)
    # The counts at a strong edge vary more than those without it, by about this much.
    noise = np.maximum((effects**2 * counts).sum(axis=1) / (effects**2 * expected).sum(axis=1), 1)
    stress = np.minimum(1 / noise, _LOUDEST**2 / np.maximum(own, 1))

    def fit(family: _Family, point: Floats) -> tuple[Kernel, Floats]:
        width, more = np.exp(np.clip(point[0], *_LOG_WIDTHS)), min(abs(point[-1]), HALF)
        kernel = family(width * scale.seconds, more * scale.seconds, scale.seconds)
        shape = scale.profiles(kernel)[0, after]
        return kernel, (excess @ shape) ** 2 / np.maximum(expected @ shape**2, 1e-300)

    width, centre = (np.median(edges[name]) / scale.seconds for name in ("width", "centre"))
    start = np.array([np.log(width), max(centre - width, 0.5)])
    found: list[tuple[float, Kernel, Floats]] = []
    for family in _ONE_PARAMETER + _TWO_PARAMETERS:
        first = start[: 1 + (family in _TWO_PARAMETERS)]
        point = optimize.minimize(
            lambda point, family=family: -stress @ fit(family, point)[1],
            first,
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([first, first + np.eye(len(first))]),
                "xatol": 0.01,
                "fatol": 0.1,
            },
        ).x
        kernel, kept = fit(family, point)
        total = float(stress @ kept)
        handicap = _HANDICAP + _HANDICAP_SHARE * total + _SECOND_PARAMETER * (len(first) - 1)
        found.append((total - (handicap if found else 0), kernel, kept))
    _, kernel, kept = max(found, key=lambda each: each[0])
    return kernel if np.mean(kept >= _KEPT * own - _FITTED_NOISE * noise) >= _FITTING else None
