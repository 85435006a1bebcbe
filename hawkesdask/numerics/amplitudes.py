"""An event's weight in a loop."""

import numpy as np

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import borrowing


@borrowing
def amplitude_of(amplitudes: Floats, event: int | np.uint64) -> float:
    """1 if the array is empty, as it is for events without amplitudes."""
    return amplitudes[event] if len(amplitudes) else 1.0
