"""The default test: each pair's partial correlogram against its own background.

`stages` has the order of the work and `judge` a task's. `crowding`, `partial` and `company` allow
for the other nodes, `evidence` gives the p-value, and `thresholds` has its constants.
"""

from hawkesdask.estimators.correlogram.retest import retested
from hawkesdask.estimators.correlogram.scale import SHORTEST_FRAME
from hawkesdask.estimators.correlogram.slow_input import has_slow_input

__all__ = ["SHORTEST_FRAME", "has_slow_input", "retested"]
