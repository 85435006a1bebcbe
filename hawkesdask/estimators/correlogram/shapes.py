"""From a pilot's edges to the kernel: one shape if they share it, else a few to choose among."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from hawkesdask.estimators.correlogram.grid import HALF, LAGS, Grid, dictionary
from hawkesdask.estimators.correlogram.profiles import Correlograms
from hawkesdask.model.kernels import Basis, Exponential, Gamma, Gaussian, Kernel, Steps, Triangle
from hawkesdask.numerics.arrays import Floats

_MOST_TEMPLATES = 20
# The dictionary itself counts as this many edges, so that no delay goes untested.
_PRIOR_EDGES = 10.0
_MOST_EDGES = 400
_FINE = np.arange((HALF + 1) * 8 + 1) / 8
_SHARING = np.maximum(1 - np.abs((_FINE[1:] + _FINE[:-1])[:, None] / 2 - LAGS), 0)

# Each family takes a cell in seconds, a width in cells, and a second parameter from zero up.
_Family = Callable[[float, float, float], Kernel]
_FAMILIES: tuple[tuple[_Family, bool], ...] = (
    (lambda cell, width, _: Exponential(_round(width * cell)), False),
    (lambda cell, width, _: Triangle(_round(3 * width * cell)), False),
    (
        lambda cell, width, more: Exponential(
            _round(width * cell), delay=_round(more * cell), support=_round(9 * width * cell)
        ),
        True,
    ),
    (
        lambda cell, width, more: Gamma(_round(1 + more), _round(2 * width * cell / (2 + more))),
        True,
    ),
    (
        lambda cell, width, more: Gaussian(_round((width + more) * cell), _round(width * cell / 2)),
        True,
    ),
    (
        lambda cell, width, more: Steps([_round(more * cell), _round((more + 2 * width) * cell)]),
        True,
    ),
)


def _round(value: float) -> float:
    return float(f"{value:.6g}")


def choose_templates(grid: Grid, scores: Floats, dead: int) -> tuple[Basis, Floats]:
    """A few shapes that fit the edges with these dictionary `scores`, and their priors.

    Shapes are picked greedily by how much of each edge's best z² they keep. The prior of a shape
    and a sign is the share of the edges that it fits best.
    """
    entries = dictionary(grid)
    shapes = entries.shapes * (dead < LAGS)
    shapes = shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-12)
    imagined = np.vstack([shapes @ shapes.T, -shapes @ shapes.T])
    likely = np.tile((entries.delays >= dead - 1) / (entries.delays + 3), 2)
    scores = np.vstack([scores, imagined])
    counts = np.append(np.ones(len(scores) - len(likely)), _PRIOR_EDGES * likely / likely.sum())
    kept = scores**2 / np.maximum((scores**2).max(axis=1, keepdims=True), 1e-12)
    chosen: list[int] = []
    reached = np.zeros(len(kept))
    # Half of the picks serve the edges seen, and half the delays that might have been missed.
    for pick in range(_MOST_TEMPLATES):
        stress = (
            counts if pick % 2 == 0 else np.append(np.zeros(len(counts) - len(likely)), likely > 0)
        )
        gains = stress @ np.maximum(kept - reached[:, None], 0)
        gains[chosen] = -1
        chosen.append(int(np.argmax(gains)))
        reached = np.maximum(reached, kept[:, chosen[-1]])
    chosen.sort()
    best = kept[:, chosen].argmax(axis=1)
    negative = scores[:, chosen][np.arange(len(best)), best] < 0
    priors = np.zeros((len(chosen), 2))
    np.add.at(priors, (best, negative.astype(int)), counts)
    priors = 0.9 * priors / priors.sum() + 0.1 / priors.size
    return Basis([entries.kernels[index] for index in chosen]), priors


def common_kernel(grid: Grid, edges: Correlograms, scores: Floats, dead: int) -> Kernel | None:
    """The one kernel that fits nearly all `edges` about as well as their own best shapes do.

    Families with a second parameter must earn it. `scores` are the edges' dictionary scores.
    """
    edges, scores = edges.take(slice(_MOST_EDGES)), scores[:_MOST_EDGES]
    alive, entries = dead < LAGS, dictionary(grid)
    excess, expected = (edges.observed - edges.expected) * alive, edges.expected * alive

    def explained(profiles: Floats) -> Floats:
        return (excess @ profiles.T) ** 2 / np.maximum(expected @ (profiles**2).T, 1e-300)

    own = explained(entries.shapes).max(axis=1)
    # The counts at a strong edge vary more than those without it, by about this much.
    best_shapes = entries.shapes[np.abs(scores).argmax(axis=1)] ** 2
    noise = (edges.observed * best_shapes).sum(axis=1) / (edges.expected * best_shapes).sum(axis=1)
    noise = np.maximum(noise, 1)
    # No edge counts for more than one of z = 15.
    stress = np.minimum(1 / noise, 225 / own)

    def fit(family: _Family, point: Floats) -> tuple[Kernel, Floats]:
        width, more = np.exp(np.clip(point[0], -1.5, 3.5)), min(abs(point[-1]), HALF)
        kernel = family(grid.seconds, width, more)
        if grid.sampled and grid.step < 8:
            return kernel, explained(grid.profiles(kernel)[0])
        return kernel, explained(np.diff(kernel.mass(_FINE * grid.seconds)[:, 0]) @ _SHARING)

    typical = np.abs(scores).argmax(axis=1)
    start = np.array(
        [np.log(np.median(entries.widths[typical])), np.median(entries.delays[typical]) + 0.5]
    )
    found: list[tuple[float, Kernel, Floats]] = []
    for family, has_second in _FAMILIES:
        first = start[: 1 + has_second]
        simplex = np.vstack([first, first + np.diag([0.5, 1.5][: len(first)])])
        point = optimize.minimize(
            lambda point, family=family: -stress @ fit(family, point)[1],
            first,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.1},
        ).x
        kernel, kept = fit(family, point)
        total = float(stress @ kept)
        handicap = 0.0 if not found else 8 + 0.01 * total + 4 * has_second
        found.append((total - handicap, kernel, kept))
    _, kernel, kept = max(found, key=lambda each: each[0])
    # The best of many shapes also fits some noise.
    fits = kept >= 0.85 * own - 10 * noise
    return (
        kernel
        if fits.mean() >= 0.93 and kept @ stress >= 0.9 * (own - 4 * noise) @ stress
        else None
    )
