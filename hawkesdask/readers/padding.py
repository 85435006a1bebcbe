"""The zeros that fill up the shorter trains of a matrix."""

from collections.abc import Iterable, Sized
from typing import Any

import numpy as np

from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.intake import Batches, Intake

#: Shorter trains, as typed by hand, often have one length by chance.
_SHORTEST = 5


def may_be_padded(trains: Iterable[Any]) -> bool:
    """Whether there are several trains of one length, which counts of events seldom have."""
    lengths = [len(train) for train in trains if isinstance(train, Sized)]
    return len(lengths) > 1 and len(set(lengths)) == 1 and lengths[0] >= _SHORTEST


def unpadded(batches: Batches, code: int, intake: Intake) -> Batches:
    """One node's batches, without the zeros at their end."""
    padding = Padding(intake)
    for seconds, _ in batches:
        kept = padding.strip(seconds)
        yield kept, np.full(len(kept), code)
    kept = padding.rest()
    yield kept, np.full(len(kept), code)


class Padding:
    """Takes the zeros off the end of one train, which may come in several pieces.

    Zeros are held back until the train goes on or ends. A lone zero is an event unless it follows
    times that rise.
    """

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._held = 0
        self._last = -np.inf
        self._rising = True

    def strip(self, seconds: Floats) -> Floats:
        """The next times that are known to be events."""
        filled = np.flatnonzero(seconds)
        end = filled[-1] + 1 if len(filled) else 0
        if end == 0:
            self._held += len(seconds)
            return seconds[:0]
        kept = np.concatenate([np.zeros(self._held), seconds[:end]])
        self._held = len(seconds) - end
        self._rising &= bool((np.diff(kept, prepend=self._last) >= 0).all())
        self._last = kept[-1]
        return kept

    def rest(self) -> Floats:
        """The zeros at the very end, if they are events after all."""
        if self._held == 1 and not (self._rising and self._last > 0):
            return np.zeros(1)
        self._intake.padding += self._held
        return np.zeros(0)

    def strip_all(self, seconds: Floats) -> Floats:
        """The events of a whole train."""
        return np.concatenate([self.strip(seconds), self.rest()])
