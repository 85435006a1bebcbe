"""Finding a time in a sorted array, starting from a guess."""

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import borrowing


@borrowing
def first_at_or_after(times: Floats, time: float, guess: int) -> int:
    """The first index whose time is at least `time`, at a cost logarithmic in the guess's error."""
    size = len(times)
    low = guess if guess > 0 and times[guess - 1] < time else 0
    high, stride = low, 1
    while high < size and times[high] < time:
        low = high + 1
        high += stride
        stride *= 2
    high = min(high, size)
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low
