"""Sums of an exponential kernel for a list of pairs, at a look-up for each event of the target."""

import math
from typing import Any

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, inline
from hawkesdask.numerics.moments.decay import gap_decays

# With so many buckets for each event, a bucket rarely holds more than the two that are stepped
# over without a branch.
_BUCKETS_PER_EVENT = 2
# In τ. An event so long ago adds less than a float32 sum can show.
_OLDEST = np.float32(16)
_SERIES = tuple(np.float32((-1 / 16) ** power / math.factorial(power)) for power in range(7))


@fast_loop
def listed_sums(
    target_offsets: Ints,
    target_times: Floats,
    source_offsets: Ints,
    source_times: Floats,
    targets: Ints,
    sources: Ints,
    duration: float,
    tau: float,
    near: float,
) -> tuple[Floats, Floats]:
    """For each pair of trains, Σ e^(−lag/τ) over positive lags, and the coincidences within `near`.

    Times lie in [0, `duration`), and each source's pairs come together. Of a source's events,
    only the two on either side of the target's can coincide with it.
    """
    sums = np.zeros(len(targets))
    coincidences = np.zeros(len(targets))
    longest = np.max(source_offsets[1:] - source_offsets[:-1])
    times = np.full(longest + 2, -1e30)
    levels = np.zeros(longest + 1, np.float32)
    index = np.empty(_BUCKETS_PER_EVENT * longest + 3, np.uint32)
    lags, heights = np.empty((2, np.max(target_offsets[1:] - target_offsets[:-1])), np.float32)
    one = np.uint64(1)
    per_tau = np.float32(1 / tau)
    scale = 0.0
    for pair in range(len(targets)):
        if pair == 0 or sources[pair] != sources[pair - 1]:
            train = source_times[source_offsets[sources[pair]] : source_offsets[sources[pair] + 1]]
            scale = _index_train(train, duration, tau, times, levels, index)
        own = target_times[target_offsets[targets[pair]] : target_offsets[targets[pair] + 1]]
        n_near = n_before = 0
        for event in range(len(own)):
            time = own[event]
            earlier = np.uint64(index[np.uint32(np.int32(time * scale))])
            earlier += np.uint64(times[earlier + one] < time)
            earlier += np.uint64(times[earlier + one] < time)
            while times[earlier + one] < time:
                earlier += one
            lags[event] = time - times[earlier]
            heights[event] = levels[earlier]
            n_near += times[earlier + one] - time < near
        total = np.float32(0)
        for event in range(len(own)):
            total += heights[event] * _rough_decay(lags[event] * per_tau)
            n_before += lags[event] <= np.float32(near)
        sums[pair] = total
        coincidences[pair] = n_near + n_before
    return sums, coincidences


@inline
def _rough_decay(age: Any) -> Any:
    """e^(−age) in float32 to about 1e-6, as the 16th power of a Taylor series of e^(−age/16)."""
    x = min(age, _OLDEST)
    root = _SERIES[3] + x * (_SERIES[4] + x * (_SERIES[5] + x * _SERIES[6]))
    root = _SERIES[0] + x * (_SERIES[1] + x * (_SERIES[2] + x * root))
    root *= root
    root *= root
    root *= root
    return root * root if age < _OLDEST else np.float32(0)


@fast_loop
def _index_train(
    train: Floats, duration: float, tau: float, times: Floats, levels: Floats, index: Ints
) -> float:
    """Prepare a train for look-ups, and return the buckets in a unit of time.

    ``times[k]`` becomes the time of the k-th event, counting from 1, ``levels[k]`` the decayed
    count just after it, and ``index[b]`` the number of events before bucket b.
    """
    n_buckets = _BUCKETS_PER_EVENT * len(train)
    scale = n_buckets / duration
    index[: n_buckets + 3] = 0
    for event in range(len(train)):
        times[event + 1] = train[event]
        index[np.uint32(np.int32(train[event] * scale) + 1)] = event + 1
    times[len(train) + 1] = 1e30
    before = index[0]
    for bucket in range(n_buckets + 3):
        before = max(before, index[bucket])
        index[bucket] = before
    level = 1.0
    for event, decay in enumerate(gap_decays(train, tau)):
        levels[event + 1] = level
        level = level * decay + 1
    levels[len(train)] = level if len(train) else 0.0
    return scale
