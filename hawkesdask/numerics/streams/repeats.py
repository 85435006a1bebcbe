"""How far each event lies from the previous one of its node."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop
from hawkesdask.numerics.streams.select_events import clock_time


@loop
def gaps_on_nodes(
    seconds: Floats, ids: Ints, origin: float, resolution: float, latest: Floats
) -> Floats:
    """The clock time since the previous event of the same node, for events in time order.

    `latest` holds each node's last clock time from one call to the next, and starts at -inf.
    """
    gaps = np.empty(len(seconds))
    for event in range(len(seconds)):
        time = clock_time(seconds[event], origin, resolution)
        gaps[event] = time - latest[ids[event]]
        latest[ids[event]] = time
    return gaps
