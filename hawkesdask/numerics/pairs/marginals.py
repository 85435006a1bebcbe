"""The mean and the mean square of each source's decayed count."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop


@loop
def add_exponential_marginals(
    times: Floats, ids: Ints, pieces: Floats, tau: float, tick: float, marginals: Floats
) -> None:
    """Add ∫ s_j dt and ∫ s_j² dt over the pieces to the two rows, for s_j = Σ e^(−lag/τ)."""
    once = 1 / np.expm1(1 / tau) if tick else tau
    twice = 1 / np.expm1(2 / tau) if tick else tau / 2
    level, since = np.empty(marginals.shape[1]), np.empty(marginals.shape[1])
    for piece in range(len(pieces)):
        opening, start, stop, _ = pieces[piece]
        first = np.searchsorted(times, max(opening, start - 40 * tau))
        last = np.searchsorted(times, stop)
        # An event acts from the next tick on, so the ticks [start, stop) are (start−1, stop−1].
        start, stop = start - tick, stop - tick
        level[:], since[:] = 0.0, start
        for event in range(first, last + len(level)):
            node, time = (ids[event], times[event]) if event < last else (event - last, stop)
            if time <= start and event < last:
                level[node] += np.exp((time - start) / tau)
                continue
            age = (time - since[node]) / tau
            left = level[node] * np.exp(-age) if age < 16 else 0.0
            marginals[0, node] += (level[node] - left) * once
            marginals[1, node] += (level[node] ** 2 - left**2) * twice
            level[node], since[node] = left + 1, time


@loop
def add_train_marginals(
    offsets: Ints, times: Floats, pieces: Floats, tau: float, tick: float, marginals: Floats
) -> None:
    """`add_exponential_marginals` of trains rather than of a stream."""
    zeros = np.zeros(np.max(offsets[1:] - offsets[:-1]), np.int32)
    for row in range(len(offsets) - 1):
        own = np.zeros((2, 1))
        add_exponential_marginals(
            times[offsets[row] : offsets[row + 1]], zeros, pieces, tau, tick, own
        )
        marginals[0, row] += own[0, 0]
        marginals[1, row] += own[1, 0]
