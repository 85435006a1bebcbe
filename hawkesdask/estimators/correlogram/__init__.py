"""The default test: each pair's partial correlogram against its own background.

`stages` has the order of the work and `judge` a task's. `crowding`, `partial` and `company` allow
for the other nodes, `evidence` gives the p-value, and `thresholds` has its constants.
"""

from hawkesdask.estimators.correlogram.found import FoundEdges, found_edges
from hawkesdask.estimators.correlogram.retest import retested, sharp_candidates
from hawkesdask.estimators.correlogram.scale import BINS, Scale
from hawkesdask.estimators.correlogram.slow_input import has_slow_input
from hawkesdask.estimators.correlogram.tally import count_pairs

__all__ = [
    "BINS",
    "FoundEdges",
    "Scale",
    "count_pairs",
    "found_edges",
    "has_slow_input",
    "retested",
    "sharp_candidates",
]
