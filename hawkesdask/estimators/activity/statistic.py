"""One target's partial correlograms, and what they say of each link and of its direction.

The target's series y is regressed on its neighbours' and the components' at lags on both sides of
zero, which gives the weights β_k. With u = k + δ the lag once the two cells' timing δ is allowed
for, and g = exp(−u²/2),

    the link is S = Σ g·β, and its direction is M = Σ u·g·β.

Shared input of any shape is even in u and gives M = 0, and noise in a cell's events leaves it so.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hawkesdask.numerics.arrays import Flags, Floats

# Copies of one cell must leave the regression solvable.
_RIDGE = 1e-4
# Errors are summed in stretches of so many bins, and own correlation is followed over so many.
_STRETCH = 32
_MEMORY = 8
# Stretches are joined by so many to see whether two series are noisy at the same times.
_JOINED = 4
# Large events are those above this share of a node's usual amplitude. Cells that fire together keep
# over half of their correlation in those, and light that leaks makes none.
LARGE_SHARE = 0.5
_KEPT_BY_LARGE = 0.5
_ONE_SIDED = 1.645
# So many bins of all the series stay in the cache.
_CACHED = 1024


class Contrasts(NamedTuple):
    """By source."""

    #: (source, lag)
    weights: Floats
    link: Floats
    link_stderr: Floats
    link_zscore: Floats
    direction_stderr: Floats


def windows(delays: Floats, reach: int) -> tuple[Floats, Floats]:
    """g and u·g, by (source, lag)."""
    lags = np.arange(-reach, reach + 1) + delays[:, None] * (reach > 0)
    return np.exp(-(lags**2) / 2), lags * np.exp(-(lags**2) / 2)


def contrasts(target: Floats, rows: Floats, delays: Floats, reach: int) -> Contrasts:
    """`rows` are the series of the sources, one for each of the `delays`, and of the components."""
    n_sources, n_lags, size = len(delays), 2 * reach + 1, len(target)
    gram, sums = _normal_equations(target, rows, reach)
    even, odd = windows(delays, reach)
    picks = np.eye(n_sources, len(rows))[:, :, None]
    wanted = [sums[None], *((picks * each[:, None]).reshape(n_sources, -1) for each in (even, odd))]
    solved = np.linalg.solve(gram, np.vstack(wanted[: 3 if reach else 2]).T).T
    every = solved[0].reshape(len(rows), n_lags)
    weights = every[:n_sources]
    if reach:
        solved = np.vstack([solved, (picks * every).reshape(n_sources, -1)])

    # A contrast is Σ_t influence·y, so its error comes from the influence and the residual.
    fitted, of_link, of_direction, own = np.split(
        _combined(solved, rows, reach), 1 + n_sources * np.arange(3)
    )
    residual = (target - fitted[0]) * np.float32(size / (size - len(gram))) ** 0.5
    link = (even * weights).sum(axis=1)
    stderr, skew = _null_moments(of_link, residual)
    alone = (even * _pairwise(gram, sums, n_sources, n_lags)).sum(axis=1)
    # Two sources of one target look tied once that is given. They are not, taken as a pair.
    shown = np.where(np.abs(alone) < np.abs(link), alone, link) * (alone * link > 0)
    zscore = _without_skew(shown / stderr, skew)
    errors = scatter = np.maximum(stderr, _scatter(of_link * residual))
    if reach:
        # With the source's own part put back, one huge coincidence shows no direction.
        least = np.sqrt(_dot(of_direction, of_direction) * np.mean(residual**2))
        errors = np.maximum(least, _scatter(of_direction * (residual + own)))
    return Contrasts(weights, link, scatter, zscore, errors)


def _normal_equations(target: Floats, rows: Floats, reach: int) -> tuple[Floats, Floats]:
    """By (row, lag). Series are zero beyond their ends, so only differences of lag matter."""
    size, lags = len(target), np.arange(-reach, reach + 1)
    padded = np.pad(np.vstack([rows, target]), ((0, 0), (2 * reach, 0)))
    later = np.zeros((len(lags), len(padded), len(padded)))
    for first in range(0, size, _CACHED):
        part = padded[:, first : first + _CACHED + 2 * reach]
        for lag in range(len(lags)):
            later[lag] += part[:, 2 * reach :] @ part[:, 2 * reach - lag : part.shape[1] - lag].T
    by_lag = np.concatenate([later[:0:-1].swapaxes(1, 2), later])
    gram = by_lag[2 * reach + lags - lags[:, None], :-1, :-1].transpose(2, 0, 3, 1)
    sums = by_lag[2 * reach + lags, -1, :-1].T.ravel()
    return gram.reshape(len(sums), -1) + _RIDGE * size * np.eye(len(sums)), sums


def _combined(weights: Floats, rows: Floats, reach: int) -> Floats:
    """Σ weight·x(t − k) for each set of weights by (row, lag)."""
    size, weights = rows.shape[1], weights.astype(np.float32)
    lagged = sliding_window_view(np.pad(rows, ((0, 0), (reach, reach))), size, axis=1)[:, ::-1]
    found = np.empty((len(weights), size), np.float32)
    for first in range(0, size, _CACHED):
        part = slice(first, first + _CACHED)
        found[:, part] = weights @ lagged[:, :, part].reshape(weights.shape[1], -1)
    return found


def _dot(left: Floats, right: Floats) -> Floats:
    return np.vecdot(left, right).astype(float)


def _by_stretch(values: Floats, length: int) -> Floats:
    return np.add.reduceat(values, np.arange(0, values.shape[-1], length), axis=-1).astype(float)


def _scatter(products: Floats) -> Floats:
    """The sandwich error of each row's sum."""
    return np.sqrt((_by_stretch(products, _STRETCH) ** 2).sum(axis=1))


def _null_moments(influences: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """The standard deviation and the skew of Σ influence·residual, were the two unrelated.

    The variance allows for their own correlations ρ, by 1 + 2Σρρ, and for noisy stretches that
    they share. Rare events make the sum a count of coincidences, whose skew is √(κ₄κ₄/T).
    """
    size, squares, noises = len(residual), influences**2, residual**2
    power, noise = squares.sum(axis=1, dtype=float).clip(1e-300), noises.sum(dtype=float)
    memory = sum(
        _dot(influences[:, lag:], influences[:, :-lag]) * (residual[lag:] @ residual[:-lag])
        for lag in range(1, _MEMORY + 1)
    )
    length = _JOINED * _STRETCH
    together = _by_stretch(squares, length) @ _by_stretch(noises, length) / length
    variance = np.maximum(together, power * noise / size) * (1 + 2 * memory / power / noise).clip(1)
    kurtoses = [
        np.maximum(size * _dot(each, each) - 3, 0)
        for each in (
            squares / power[:, None].astype(np.float32).clip(1e-30),
            noises / np.float32(noise),
        )
    ]
    return np.sqrt(variance), np.sqrt(kurtoses[0] * kurtoses[1] / size)


def _without_skew(zscores: Floats, skews: Floats) -> Floats:
    """An excess gets the root deviance of a count of that skew. A deficit's normal tail is safe."""
    excess = np.maximum(zscores * skews, 1e-4)
    return zscores * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess


def _pairwise(gram: Floats, sums: Floats, n_sources: int, n_lags: int) -> Floats:
    """Each source's weights given only the components."""
    own, shared = slice(n_sources * n_lags), slice(n_sources * n_lags, None)
    slopes = np.linalg.solve(gram[shared, shared], gram[shared, own])
    left = (gram[own, own] - gram[own, shared] @ slopes).reshape(n_sources, n_lags, n_sources, -1)
    blocks = left[np.arange(n_sources), :, np.arange(n_sources)]
    return np.linalg.solve(blocks, (sums[own] - sums[shared] @ slopes).reshape(-1, n_lags, 1))[
        ..., 0
    ]


def shares_only_light(series: Floats, large: Floats) -> Flags:
    """By source: whether it covaries with the target, the last row, but not in large events.

    `large` is the series of the large events alone.
    """
    size = series.shape[1]
    whole = series[:-1] @ series[-1] / size
    large = large / np.sqrt(_dot(large, large) / size).clip(1e-30)[:, None].astype(np.float32)
    skews = np.abs(_dot(large**2, large)) / size
    due = _KEPT_BY_LARGE * whole.clip(0)
    errors = np.sqrt((1 + due * skews[:-1] * skews[-1]) / size)
    return large[:-1] @ large[-1] / size + _ONE_SIDED * errors < due * (whole > 0) - (whole <= 0)
