"""From components to groups, in memory: arrays by (node, component)."""

import numpy as np
from scipy import linalg

from hawkesdask.numerics.arrays import Flags, Floats, Ints

#: Two nodes are a pair, and no assembly.
FEWEST_MEMBERS = 3
# A rotation has settled when its entries move less than this, or after so many steps.
_SETTLED = 1e-4
_MOST_STEPS = 100


def simple_axes(vectors: Floats) -> Floats:
    """Turn orthonormal `vectors` so that each node lies far along one axis: maximise Σ max(x, 0)³.

    The start is the nodes that a pivoted QR picks (Damle, Minden and Ying 2019), so needs no seed.
    """
    pivots = linalg.qr(vectors.T, mode="r", pivoting=True)[1][: vectors.shape[1]]
    rotation = linalg.polar(vectors[pivots].T)[0]
    for _ in range(_MOST_STEPS):
        pull = vectors.T @ np.maximum(vectors @ rotation, 0) ** 2
        previous, rotation = rotation, linalg.polar(pull)[0]
        if np.abs(rotation - previous).max() < _SETTLED:
            break
    return vectors @ rotation


def whitening(gram: Floats) -> Floats:
    """G^(−1/2) of the courses' correlations, scaled for the courses themselves.

    It gives the uncorrelated courses of unit norm that lie nearest, so what all share counts once.
    """
    scales = 1 / np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(gram * scales * scales[:, None])
    return scales[:, None] * (vectors / np.sqrt(np.maximum(values, 1e-6))) @ vectors.T


def distinct(zscores: Floats, bar: float) -> tuple[Ints, Ints]:
    """For each course, its nodes above the `bar`, and those of them that have no other home.

    Another course is a home if it also passes the bar, and reaches half of the node's best.
    """
    size = zscores.shape[1]
    best, top = zscores.argmax(axis=1), zscores.max(axis=1)
    homes = (zscores >= np.maximum(top / 2, bar)[:, None]).sum(axis=1)
    return np.bincount(best[homes > 0], minlength=size), np.bincount(
        best[homes == 1], minlength=size
    )


def kept_courses(covariances: Floats, gram: Floats, bar: float, number: int | None) -> Flags:
    """Dissolve the least distinct course in turn, until `number` are left or all stand alone.

    `covariances` are scaled so that those with a course of unit norm are z-scores. A course stands
    alone if most of its nodes, and at least three, have no other home.
    """
    kept = np.diag(gram) > 0
    while kept.sum() > (number or 0):
        members, own = distinct(covariances[:, kept] @ whitening(gram[kept][:, kept]), bar)
        shares = own / np.maximum(members, 1) * (own >= FEWEST_MEMBERS)
        if number is None and shares.min() > 0.5:
            break
        kept[np.flatnonzero(kept)[np.lexsort((own, shares))[0]]] = False
    return kept
