"""Counting a stream of events in windows that may overlap."""

import numpy as np

from hawkesdask.numerics.amplitudes import amplitude_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop


@loop
def add_by_trial(
    times: Floats, nodes: Ints, amplitudes: Floats, edges: Floats, counts: Floats
) -> None:
    """Add to `counts[trial, node, k]` the events with edges[trial, k] ≤ time < edges[trial, k + 1].

    The times are sorted, and are not empty.
    """
    flat, n_bins = counts.reshape(len(counts), -1), np.uint64(counts.shape[2])
    for trial in range(len(edges)):
        if edges[trial, -1] <= times[0] or edges[trial, 0] > times[-1]:
            continue
        # Unsigned places spare the test for negative ones.
        event, own = np.uint64(np.searchsorted(times, edges[trial, 0])), flat[trial]
        for step in range(n_bins):
            stop = edges[trial, step + np.uint64(1)]
            while event < len(times) and times[event] < stop:
                own[np.uint64(nodes[event]) * n_bins + step] += amplitude_of(amplitudes, event)
                event += np.uint64(1)
