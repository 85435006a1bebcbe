"""The mean and the mean square of each source's decayed count."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop
from hawkesdask.numerics.moments.decay import EPOCH, gap_decays, tail_integral

# In τ. What is left by then, 1e-7, is below the precision of a screening score.
_FORGOTTEN = 16


@loop
def add_exponential_marginals(
    times: Floats, ids: Ints, pieces: Floats, tau: float, tick: float, marginals: Floats
) -> None:
    """Add ∫ s_j dt and ∫ s_j² dt over the pieces to the two rows, for s_j = Σ e^(−lag/τ)."""
    once = tail_integral(1, tau, tick)
    twice = tail_integral(2, tau, tick)
    level = np.empty(marginals.shape[1])
    since = np.empty(marginals.shape[1])
    for piece in range(len(pieces)):
        opening, start, stop, _ = pieces[piece]
        first = np.searchsorted(times, max(opening, start - EPOCH * tau))
        last = np.searchsorted(times, stop)
        # An event acts from the next tick on, so the ticks [start, stop) are (start−1, stop−1].
        start, stop = start - tick, stop - tick
        level[:] = 0.0
        since[:] = start
        for event in range(first, last + len(level)):
            node, time = (ids[event], times[event]) if event < last else (event - last, stop)
            if time <= start and event < last:
                level[node] += np.exp((time - start) / tau)
                continue
            age = (time - since[node]) / tau
            left = level[node] * np.exp(-age) if age < _FORGOTTEN else 0.0
            marginals[0, node] += (level[node] - left) * once
            marginals[1, node] += (level[node] ** 2 - left**2) * twice
            level[node] = left + 1
            since[node] = time


@fast_loop
def add_train_marginals(
    offsets: Ints, times: Floats, pieces: Floats, tau: float, tick: float, marginals: Floats
) -> None:
    """`add_exponential_marginals` of trains rather than of a stream."""
    once = tail_integral(1, tau, tick)
    twice = tail_integral(2, tau, tick)
    for row in range(len(offsets) - 1):
        train = times[offsets[row] : offsets[row + 1]]
        decays = gap_decays(train, tau)
        event = 0
        for piece in range(len(pieces)):
            opening, start, stop, _ = pieces[piece]
            while event < len(train) and train[event] < start:
                event += 1
            level = 0.0
            earlier = event - 1
            while earlier >= 0 and train[earlier] >= max(opening, start - EPOCH * tau):
                level += np.exp((train[earlier] - start + tick) / tau)
                earlier -= 1
            # s and s² each lose over the piece what they begin with and gain, less what is left.
            gained = level
            gained_square = level**2
            since = start - tick
            if event < len(train) and train[event] < stop:
                level *= np.exp((since - train[event]) / tau)
            while event < len(train) and train[event] < stop:
                gained += 1
                gained_square += 2 * level + 1
                level += 1
                since = train[event]
                event += 1
                if event < len(train) and train[event] < stop:
                    level *= decays[event - 1]
            level *= np.exp((since - stop + tick) / tau)
            marginals[0, row] += (gained - level) * once
            marginals[1, row] += (gained_square - level**2) * twice
