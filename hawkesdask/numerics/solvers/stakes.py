"""The elementwise steps between the matrix products of the martingale's compensator."""

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import fast_loop


@fast_loop
def scale_and_limit(values: Floats, factors: Floats, limit: float, widths: Floats) -> None:
    """Set values[k, m] to widths[m] · clip(factors[m] · values[k, m], −limit, limit)."""
    high = values.dtype.type(limit)
    for row in range(values.shape[0]):
        run = values[row]
        for point in range(len(run)):
            value = run[point] * factors[point]
            value = high if value > high else value
            value = -high if value < -high else value
            run[point] = value * widths[point]
