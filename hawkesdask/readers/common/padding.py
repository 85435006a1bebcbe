"""The zeros, or the -1s, that fill up the shorter trains of a matrix."""

from collections.abc import Iterable, Sized
from typing import Any

import numpy as np

from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.intake import Batches, Intake

#: Shorter trains, as typed by hand, often have one length by chance.
_SHORTEST = 5


def may_be_padded(trains: Iterable[Any]) -> bool:
    """Whether there are several trains of one length, which counts of events seldom have."""
    lengths = [len(train) for train in trains if isinstance(train, Sized)]
    return len(lengths) > 1 and len(set(lengths)) == 1 and lengths[0] >= _SHORTEST


def unpadded(batches: Batches, code: int, intake: Intake) -> Batches:
    """One node's batches, without the padding at their end."""
    padding = Padding(intake)
    for seconds, _ in batches:
        kept = padding.strip(seconds)
        yield kept, np.full(len(kept), code)
    kept = padding.rest()
    yield kept, np.full(len(kept), code)


class Padding:
    """Takes the padding off the end of one train, which may come in several pieces.

    A run of one value that is not positive is held back until the train goes on or ends. A lone
    one is an event unless it breaks a train that rose.
    """

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._filling = 0.0
        self._held = 0
        self._last = -np.inf
        self._rising = True

    def strip(self, seconds: Floats) -> Floats:
        """The next times that are known to be events."""
        if len(seconds) == 0:
            return seconds
        others = np.flatnonzero((seconds != seconds[-1]) | (seconds > 0))
        if len(others) == 0 and seconds[-1] == self._filling:
            self._held += len(seconds)
            return seconds[:0]
        end = others[-1] + 1 if len(others) else 0
        kept = np.concatenate([np.full(self._held, self._filling), seconds[:end]])
        self._filling = seconds[-1]
        self._held = len(seconds) - end
        self._rising &= bool((np.diff(kept, prepend=self._last) >= 0).all())
        self._last = kept[-1] if len(kept) else self._last
        return kept

    def rest(self) -> Floats:
        """The value at the very end, if it is an event after all."""
        if self._held == 1 and not (self._rising and self._last > self._filling):
            return np.full(1, self._filling)
        self._intake.padding += self._held
        return np.empty(0)

    def strip_all(self, seconds: Floats) -> Floats:
        """The events of a whole train."""
        return np.concatenate([self.strip(seconds), self.rest()])
