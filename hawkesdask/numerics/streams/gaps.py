"""Running sums over the gaps between each node's events."""

from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.jit import loop

#: The columns of a node's sums: its last time, the gaps' number, mean and Σ(gap − mean)², and from
#: there on the number under each limit.
LAST, NUMBER, MEAN, SQUARES, SHORT = range(5)


@loop
def add_gaps(
    times: Floats,
    nodes: Ints,
    openings: Floats,
    periods: Ints,
    limits: Floats,
    sums: Floats,
    is_present: Flags,
) -> None:
    """Add events in time order, by Welford's rule, and mark the period of each.

    A gap counts if it lies after the opening of the event's interval of observation.
    """
    for event, time in enumerate(times):
        own = sums[nodes[event]]
        is_present[nodes[event], periods[event]] = True
        if own[LAST] >= openings[event]:
            gap = time - own[LAST]
            own[NUMBER] += 1
            surprise = gap - own[MEAN]
            own[MEAN] += surprise / own[NUMBER]
            own[SQUARES] += surprise * (gap - own[MEAN])
            for place, limit in enumerate(limits):
                own[SHORT + place] += gap < limit
        own[LAST] = time
