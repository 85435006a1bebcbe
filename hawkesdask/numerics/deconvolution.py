"""From one cell's fluorescence to its activity.

The model is y_t = baseline_t + c_t + noise, with c_t = g·c_(t−1) + a_t and a_t ≥ 0.
"""

import numpy as np
from scipy import special

from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.jit import loop

# A cell rests for at least this share of any window. That quantile lies about one standard
# deviation of the noise below the baseline.
_RESTING = 0.1
# The decay is read between these lags in seconds: after an indicator's rise, and early enough that
# the activity's own correlation adds little.
_DECAY_LAGS = (0.1, 0.3)
#: No indicator decays faster or slower than this, in seconds. What is slower is activity.
DECAY_RANGE = (0.05, 2.0)


def noise_level(trace: Floats) -> float:
    """The noise's standard deviation, from the median step, which transients hardly move."""
    return float(np.median(np.abs(np.diff(trace))) / (np.sqrt(2) * special.ndtri(0.75)))


def slow_baseline(trace: Floats, window: float, noise: float) -> Floats:
    """The resting level in windows of about so many frames, joined by straight lines."""
    parts = np.array_split(trace, int(np.clip(round(len(trace) / window), 1, len(trace))))
    sizes = np.array([len(part) for part in parts])
    levels = [np.partition(part, k := int(_RESTING * len(part)))[k] for part in parts]
    return np.interp(np.arange(len(trace)) + 0.5, sizes.cumsum() - sizes / 2, levels) + noise


def decay_time(trace: Floats, rate: float) -> float:
    """In seconds, from the fall of the autocovariance between two lags, which noise spares."""
    near = int(np.clip(round(_DECAY_LAGS[0] * rate), 1, len(trace) // 4))
    far = int(np.clip(round(_DECAY_LAGS[1] * rate), near + 1, len(trace) // 2))
    trace = trace - trace.mean()
    before, after = (np.einsum("t,t", trace[lag:], trace[:-lag]) for lag in (near, far))
    if min(before, after) <= 0:
        return DECAY_RANGE[0]
    return float(np.clip((far - near) / rate / max(np.log(before / after), 1e-9), *DECAY_RANGE))


@loop
def deconvolve(trace: Floats, follows: Flags, decay: float, penalty: float) -> Floats:
    """The a ≥ 0 that minimise Σ(y − c)²/2 + penalty·Σa, where g is `decay`.

    A frame that `follows` no observed one starts afresh, and has no activity. This is the pooling
    of Friedrich, Zhou and Paninski (2017): a pool is a run of frames with no activity after its
    first, and has the least-squares height Σgᵏy / Σg²ᵏ. One that starts too low joins the last.
    """
    size = len(trace)
    firsts = np.empty(size, np.int64)
    sums, squares, fades = np.empty(size), np.empty(size), np.empty(size)
    top = -1
    for frame in range(size):
        is_last = frame + 1 == size or not follows[frame + 1]
        top += 1
        firsts[top], squares[top], fades[top] = frame, 1.0, decay
        sums[top] = trace[frame] - penalty * (1.0 if is_last else 1 - decay)
        while top and follows[firsts[top]]:
            fade = fades[top - 1]
            if sums[top] * squares[top - 1] >= fade * sums[top - 1] * squares[top]:
                break
            sums[top - 1] += fade * sums[top]
            squares[top - 1] += fade * fade * squares[top]
            fades[top - 1] *= fades[top]
            top -= 1
    activity, left = np.zeros(size), 0.0
    for pool in range(top + 1):
        height = max(sums[pool] / squares[pool], 0.0)
        if pool and follows[firsts[pool]]:
            activity[firsts[pool]] = height - left
        left = height * fades[pool]
    return activity
