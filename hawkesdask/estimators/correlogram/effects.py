"""A correlogram as a smooth background with at most one effect on each side of lag zero."""

from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG
from hawkesdask.estimators.correlogram.search import Curves, Search, batches, medians
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram.mixture import ShapeFilters, best_effects

#: The sides: the source's effect on the target, and the target's on the source.
FORWARD, REVERSE = 0, 1


class Effects(NamedTuple):
    """Each row's smooth kind, and by (row, side) its likeliest effect."""

    kinds: Ints
    shapes: Ints
    sizes: Floats  # extra counts
    gains: Floats  # the log Bayes factor of that shape, times its prior
    scalings: Floats  # (row, 1): by how much the row was scaled down

    def take(self, rows: Ints | Flags) -> "Effects":
        return Effects._make(each[rows] for each in self)


class Decomposition(NamedTuple):
    """The parts of each row's partial correlogram, in counts by (row, bin)."""

    background: Floats
    #: Zero where the side has no effect, or where the two are `joined`.
    forward: Floats
    reverse: Floats
    #: The part of `forward` that its shape does not fit.
    misfit: Floats
    #: By row, whether the two effects are the slopes of one peak or dip around zero.
    joined: Flags


def fit_effects(curves: Curves, search: Search) -> Effects:
    """The likeliest smooth kind and effects of each row.

    A row is scaled down until no effect has a z-score over `loudest`. Otherwise the misfit of a
    strong effect would choose the background, which would then take the effect's shape.
    """
    tables, limits, units = search.tables, search.limits, search.templates.units
    both, residuals = np.concatenate([units, units[:, ::-1]]), curves.residuals
    centred = residuals - medians(residuals)
    scaling = np.maximum(np.abs(centred @ both.T).max(axis=1, keepdims=True) / limits.loudest, 1)
    kind_priors = np.log(search.kind_priors)[: tables.smooth.n_kinds]
    filters = ShapeFilters(*(each.astype(np.float32) for each in tables.smooth.constants))
    rest = filters, tables.cross, np.log(search.shape_priors, dtype=np.float32), limits.effect_cost
    parts = []
    for rows in batches(len(residuals)):
        scores, fits = tables.smooth.scores(residuals[rows] / scaling[rows], n_sides=2)
        parts.append(best_effects(scores, fits + kind_priors, *rest))
    kinds, shapes, sizes, gains = map(np.concatenate, zip(*parts, strict=True))
    sizes *= scaling * curves.roots / search.templates.lengths[shapes]
    return Effects(kinds, shapes, sizes, gains, scaling)


def decompose(curves: Curves, effects: Effects, search: Search) -> Decomposition:
    """The background and the two effects, each with what its shape does not fit.

    Within its window, an effect of height e also takes the share v / (m + v) of the misfit, where
    v = (`misfit`·e)². So a strong one is all the counts above the background.
    """
    templates, limits = search.templates, search.limits
    sizes = effects.sizes * (effects.gains > limits.effect_cost)
    fitted = _both_ways(sizes[:, :, None] * templates.tested[effects.shapes])
    rest = curves.less(fitted.sum(axis=1))
    background = search.tables.smooth.fitted(rest.residuals, effects.kinds) * curves.roots
    background[:, HALF] = background[:, [HALF - 1, HALF + 1]].mean(axis=1)
    background += curves.chance[:, None]

    variances = (limits.misfit * np.abs(fitted).max(axis=2, keepdims=True)) ** 2
    shares = variances / (variances + curves.levels[:, None, None])
    windows = _both_ways(templates.windows[effects.shapes])
    misfits = shares * windows * (rest.partial - background)[:, None]
    fitted += misfits
    joined = sizes.prod(axis=1) > 0
    cores = _both_ways(templates.cores[effects.shapes[joined]])
    signs = np.sign(sizes[joined, FORWARD])
    joined[joined] = ~_are_parted(curves.take(joined), background[joined], cores, signs, search)
    fitted[joined] = misfits[joined] = 0
    return Decomposition(
        background, fitted[:, FORWARD], fitted[:, REVERSE], misfits[:, FORWARD], joined
    )


def _both_ways(curves: np.ndarray) -> np.ndarray:
    """(row, side, bin) curves with the reverse side's mirrored."""
    return np.stack([curves[:, FORWARD], curves[:, REVERSE, ::-1]], axis=1)


def _are_parted(
    curves: Curves, background: Floats, cores: Flags, signs: Floats, search: Search
) -> Flags:
    """Whether the lags about zero lie at the background, between two effects of one sign.

    They must be under half as far from it as either effect, and not empty: two peaks around a
    dead time are one peak with a hole.
    """
    least = search.limits.parting_z
    gaps = np.where(cores, np.abs(BINS), HALF).min(axis=(1, 2))[:, None]
    middle = np.abs(BINS) <= np.maximum(gaps - 2, 0) // 2 + (gaps > 2)

    def mean(values: Floats, bins: Flags) -> Floats:
        return (values * bins).sum(axis=1) / bins.sum(axis=1)

    excess, n_middle = curves.partial - background, middle.sum(axis=1)
    # The tails of two strong effects raise a smooth background, so the flanks' level serves too.
    seen, flanks = (
        mean(curves.counts, middle),
        mean(curves.partial, np.abs(BINS[None]) > LONGEST_LAG),
    )
    low, high = np.sort([mean(background, middle), flanks], axis=0)
    centre, high = seen - np.clip(seen, low, high), np.maximum(high, 0)
    parted = (seen > low / 2) | (high - seen < search.limits.hole_z * np.sqrt(high / n_middle))
    for core in cores[:, FORWARD], cores[:, REVERSE]:
        height = mean(excess, core)
        error = np.sqrt(mean(curves.counts, core | middle) * (1 / core.sum(axis=1) + 1 / n_middle))
        parted &= (signs * (height - centre) > least * error) & (2 * abs(centre) < abs(height))
    if search.scale.is_frame:
        # Co-activity over several frames often has a hole at zero, so only single frames part.
        parted &= cores.sum(axis=(1, 2)) == 2
    return parted
