"""Whether a pair's extra coincidences also occur when no other node announces them.

A synapse relays any event of its source. An unseen driver that sweeps many cells makes two of them
coincide only while others fire too, each at its own usual lag. So a peak that a node's lonely
events lack must stand the test on those events alone.
"""

import numpy as np

from hawkesdask.estimators.correlogram.backgrounds import smoothing
from hawkesdask.estimators.correlogram.evidence import weigh
from hawkesdask.estimators.correlogram.search import Curves, Search
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.numerics.arrays import Floats, Ints

# With few counts, the lonely events' share is drawn towards a half as by so many more.
_USUAL_COUNTS = 4


def company_profiles(curves: Curves, explained: Floats, limits: Thresholds) -> Floats:
    """(row, bin): how much company an event of the source gives one of the target, by their lag.

    It is the log of the smoothed correlogram over its median, where that ratio is clearly over 1.
    What other sources explain is left out, so a hub's targets are no company for each other.
    """
    weights = smoothing(limits.company_width)
    smoothed = curves.partial @ weights
    usual = np.median(smoothed, axis=1, keepdims=True)
    excess = smoothed - usual - limits.explained_error * np.abs(explained) @ weights
    is_clear = excess > limits.company_z * curves.roots * np.linalg.norm(weights, axis=0)
    return np.log1p(excess * is_clear / np.maximum(usual, limits.least_level))


def lonely_evidence(
    curves: Curves, lonely: Floats, shapes: Ints, spectra: Floats, search: Search
) -> Floats:
    """The evidence for a peak in the `lonely` counts, or infinity if they hold enough of it.

    Their share q is that of the counts outside the peak's window. With f the narrow part of its
    shape, they fall short by f·(n − lonely/q), whose variance is f²·n·(1 − q)/q.
    """
    templates, limits, counts = search.templates, search.limits, curves.counts
    outside = ~templates.windows[shapes]
    shares = (lonely * outside).sum(axis=1) + _USUAL_COUNTS / 2
    shares /= (counts * outside).sum(axis=1) + _USUAL_COUNTS
    filters = (templates.units @ search.tables.narrow)[shapes]
    whole, part = (filters * counts).sum(axis=1), (filters * lonely).sum(axis=1) / shares
    errors = np.sqrt((filters**2 * counts).sum(axis=1) * (1 - shares) / shares)
    rows = (whole - part > limits.lonely_z * errors) & (part < limits.lonely_part * whole)

    alone = Curves.of(lonely[rows], (curves.chance * shares)[rows], limits)
    found = weigh(
        alone._replace(chance=np.minimum(alone.chance, alone.levels)), spectra[rows], search
    )
    evidence = np.full(len(counts), np.inf)
    evidence[rows] = np.where(found.sizes > 0, found.evidence, 0)
    return evidence
