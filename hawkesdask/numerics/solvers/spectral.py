"""The spectral radius of a large sparse matrix.

Iterative eigensolvers go wrong on the far from normal matrices that networks give: for a chain,
whose radius is zero, they report about the weight. So the matrix is split into strongly connected
components, which share out its eigenvalues exactly, and each gets a method that suits it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from hawkesdask.numerics.arrays import Floats, Ints

# Components up to this size are solved in one stacked call, and up to the next by dense
# eigenvalues.
_BATCHED_SIZE = 16
_DENSE_SIZE = 600
# The operations allowed for one sparse factorisation.
_FACTOR_BUDGET = 3e8
# Relative, and well below the 1e-9 by which a radius counts as critical.
_TOLERANCE = 1e-11
# The error of Gelfand's formula falls as one over the number of steps.
_GROWTH_STEPS = 2000
# With a shift of so many radii, an imaginary part adds at most a fortieth of the radius.
_SHIFT = 20


def spectral_radius(matrix: sparse.sparray | Floats, *, floor: float = 0.0) -> float:
    """The largest modulus of an eigenvalue, or `floor` if that is larger.

    A high `floor` saves work, since parts that cannot exceed it are skipped. The value is good to
    about 1e-9, and to about 1e-3 for a signed component of over 600 nodes whose largest
    eigenvalues crowd together.
    """
    entries = sparse.coo_array(sparse.csr_array(matrix, dtype=float))
    entries.eliminate_zeros()
    if not entries.nnz:
        return floor
    n_parts, part = csgraph.connected_components(entries, connection="strong")
    inside = part[entries.row] == part[entries.col]
    order = np.argsort(part, kind="stable")
    place = np.argsort(order)
    rows, columns = place[entries.row[inside]], place[entries.col[inside]]
    blocks = sparse.csr_array((entries.data[inside], (rows, columns)), shape=entries.shape)
    starts = np.searchsorted(part[order], np.arange(n_parts + 1))
    sizes = np.diff(starts)
    norms = [np.maximum.reduceat(abs(blocks).sum(axis=axis), starts[:-1]) for axis in (0, 1)]
    bounds = np.minimum(*norms)

    radius = floor
    for size in np.unique(sizes[sizes <= _BATCHED_SIZE]):
        firsts = starts[:-1][(sizes == size) & (bounds > radius)]
        radius = max(radius, _radius_of_small_blocks(blocks, firsts, size))
    large = np.flatnonzero(sizes > _BATCHED_SIZE)
    for index in large[np.argsort(-bounds[large])]:
        if bounds[index] > radius:
            span = slice(starts[index], starts[index + 1])
            radius = max(radius, _radius_of_component(blocks[span, span]))
    return float(radius)


def loop_gain(matrix: sparse.sparray, *, floor: float = 0.0) -> float:
    """The largest real part of an eigenvalue, or `floor`. Activity grows if it is 1 or more.

    With no negative weight it is the radius. Inhibition gives eigenvalues that are far from zero
    but not unstable, and adding a multiple of the identity leaves those behind.
    """
    radius = spectral_radius(matrix, floor=floor)
    if radius <= floor or sparse.csr_array(matrix).data.min() >= 0:
        return radius
    shift = _SHIFT * radius
    shifted = matrix + shift * sparse.eye_array(matrix.shape[0])
    return min(spectral_radius(shifted, floor=floor + shift) - shift, radius)


def _radius_of_small_blocks(blocks: sparse.csr_array, firsts: Ints, size: int) -> float:
    entries = blocks[(firsts[:, None] + np.arange(size)).ravel()].tocoo()
    block, row = np.divmod(entries.row, size)
    stack = np.zeros((len(firsts), size, size))
    stack[block, row, entries.col - firsts[block]] = entries.data
    return np.abs(np.linalg.eigvals(stack)).max(initial=0.0)


def _radius_of_component(matrix: sparse.csr_array) -> float:
    size = matrix.shape[0]
    one_sign = (matrix.data > 0).all() or (matrix.data < 0).all()
    if one_sign:
        matrix = abs(matrix)
        sums = matrix.sum(axis=1)
        if np.ptp(sums) <= _TOLERANCE * sums.max():
            return sums.max()
    order = csgraph.reverse_cuthill_mckee(abs(matrix) + abs(matrix.T), symmetric_mode=True)
    matrix = matrix[order][:, order]
    entries = matrix.tocoo()
    narrow = size * float(np.abs(entries.row - entries.col).max()) ** 2 <= _FACTOR_BUDGET
    if narrow:
        matrix = _balanced(entries)
    if size <= _DENSE_SIZE:
        return np.abs(np.linalg.eigvals(matrix.toarray())).max()
    if one_sign and narrow:
        return _perron_root(matrix)
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    settings = {"k": 1, "which": "LR", "maxiter": 100} if one_sign else {"k": 4, "maxiter": 20}
    try:
        values = linalg.eigs(matrix, v0=start, tol=1e-10, return_eigenvectors=False, **settings)
    except linalg.ArpackError:
        return _growth_rate(matrix, start)
    return np.abs(values).max()


def _balanced(entries: sparse.coo_array) -> sparse.csr_array:
    """A diagonal similarity that evens out log|entry| by least squares, if it shrinks the norm."""
    count = np.arange(entries.nnz)
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], entries.nnz), (np.tile(count, 2), np.r_[entries.row, entries.col])),
        shape=(entries.nnz, entries.shape[0]),
    )[:, 1:]
    logs = np.log(np.abs(entries.data))
    logs -= np.median(logs)
    factors = linalg.splu(sparse.csc_array(incidence.T @ incidence), permc_spec="NATURAL")
    shifts = incidence @ factors.solve(incidence.T @ logs)
    with np.errstate(over="ignore"):
        values = entries.data * np.exp(-shifts)
        if not np.linalg.norm(values) < np.linalg.norm(entries.data):
            values = entries.data
    return sparse.csr_array((values, (entries.row, entries.col)), shape=entries.shape)


def _perron_root(matrix: sparse.csr_array) -> float:
    """Bisection for A ≥ 0: s is above the radius exactly when sI − A has only positive pivots."""
    sums = matrix.sum(axis=1)
    low, high = sums.min(), sums.max()
    identity = sparse.eye_array(matrix.shape[0], format="csc")
    while high - low > _TOLERANCE * high:
        middle = (low + high) / 2
        shifted = sparse.csc_array(middle * identity - matrix)
        try:
            factors = linalg.splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0.0)
            above = (factors.U.diagonal() > 0).all()
        except RuntimeError:  # singular, so `middle` is an eigenvalue
            above = False
        low, high = (low, middle) if above else (middle, high)
    return high


def _growth_rate(matrix: sparse.csr_array, vector: Floats) -> float:
    """Gelfand's formula: the mean growth of ‖Aᵏv‖ over the later half of many steps."""
    growth = np.empty(_GROWTH_STEPS)
    for step in range(_GROWTH_STEPS):
        vector = matrix @ vector
        growth[step] = np.linalg.norm(vector)
        if growth[step] == 0:
            return 0.0
        vector /= growth[step]
    return np.exp(np.log(growth[_GROWTH_STEPS // 2 :]).mean())


def stationary_rates(matrix: sparse.csr_array, baseline: Floats) -> tuple[Floats, bool]:
    """Iterate rates = baseline + matrix·rates, and say whether it settled.

    With nothing negative, rates that have not settled are a lower bound.
    """
    rates = baseline
    for _ in range(1000):
        previous = rates
        rates = baseline + matrix @ rates
        if rates.max() > 1e100:
            break
        if (np.abs(rates - previous) <= 1e-13 * np.abs(rates)).all():
            return rates, True
    return rates, False
