"""The default test: each pair's correlogram against its own background.

`verdicts` has the p-value, `evidence` and `backgrounds` what it rests on, `cascade` the screen,
and `stages` the order of the work.
"""

from hawkesdask.estimators.correlogram.retest import retested
from hawkesdask.estimators.correlogram.scale import SHORTEST_FRAME
from hawkesdask.estimators.correlogram.slow_input import has_slow_input

__all__ = ["SHORTEST_FRAME", "has_slow_input", "retested"]
