"""The range of linear functions over a polyhedron."""

import numpy as np
from scipy.optimize import linprog

from hawkesdask.numerics.arrays import Floats

# The status codes of scipy.optimize.linprog.
_SOLVED = 0
_INFEASIBLE = 2
_UNBOUNDED = 3
# Beyond this an inverse keeps under six digits, and linear programs are used instead.
_WORST_CONDITION = 1e10


class EmptyPolyhedron(ArithmeticError):
    """No point meets all the constraints."""


def extent(matrix: Floats, bounds: Floats, objectives: Floats, *, nonnegative: bool) -> Floats:
    """The least and the greatest value of each row of `objectives` over {θ: matrix·θ ≤ bounds}.

    Returns shape (2, objectives), with infinities where the polyhedron is unbounded. Raises
    EmptyPolyhedron if it is empty, and ArithmeticError if HiGHS cannot solve a program.
    """
    if not (np.isfinite(matrix).all() and np.isfinite(bounds).all()):
        raise ArithmeticError("The constraints are not finite.")
    # HiGHS drops tiny entries and refuses huge ones, so rows and columns are brought near 1.
    rows = _largest(matrix, axis=1)
    columns = _largest(matrix / rows[:, None], axis=0)
    matrix = matrix / np.outer(rows, columns)
    bounds = bounds / rows
    objectives = objectives / columns

    def solve(costs: Floats) -> tuple[int, Floats]:
        outcome = linprog(
            costs / (np.abs(costs).max() or 1.0),
            A_ub=matrix,
            b_ub=bounds,
            bounds=(0 if nonnegative else None, None),
            method="highs",
            options={"presolve": False},
        )
        if outcome.status not in (_SOLVED, _INFEASIBLE, _UNBOUNDED):
            raise ArithmeticError(outcome.message)
        return outcome.status, outcome.x

    status, vertex = solve(np.zeros(len(columns)))
    if status != _SOLVED:
        raise EmptyPolyhedron
    ends = np.empty((2, len(objectives)))
    reaches_zero = np.zeros(len(objectives), dtype=bool)
    never_negative = nonnegative & (objectives >= 0).all(axis=1)
    for end, sign in ((1, -1.0), (0, 1.0)):
        for index, objective in enumerate(objectives):
            if end == 0 and reaches_zero[index]:
                ends[end, index] = 0.0
                continue
            status, vertex = solve(sign * objective)
            if status == _SOLVED:
                ends[end, index] = objective @ vertex
                reaches_zero |= never_negative & (objectives @ vertex <= 0)
            else:
                ends[end, index] = -sign * np.inf
    return ends


def parallelepiped_extent(
    matrix: Floats, low: Floats, high: Floats, objectives: Floats
) -> Floats | None:
    """`extent` for {θ: low ≤ matrix·θ ≤ high}, or None unless the matrix is invertible.

    In y = matrix·θ the set is a box, so that every program is solved by one inverse.
    """
    if matrix.shape[0] != matrix.shape[1] or not matrix.size:
        return None
    columns = _largest(matrix, axis=0)
    scaled = matrix / columns
    try:
        inverse = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        return None
    if not np.linalg.norm(inverse, 1) * np.linalg.norm(scaled, 1) < _WORST_CONDITION:
        return None
    costs = objectives / columns @ inverse
    centre, radius = costs @ (low + high) / 2, np.abs(costs) @ (high - low) / 2
    return np.stack([centre - radius, centre + radius])


def _largest(matrix: Floats, axis: int) -> Floats:
    largest = np.abs(matrix).max(axis=axis, initial=0.0)
    return np.where(largest > 0, largest, 1.0)
