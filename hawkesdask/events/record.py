"""Everything that is known of a recording, apart from where its events are kept."""

from dataclasses import dataclass, field

import pandas as pd

from hawkesdask.events.clock import Clock
from hawkesdask.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Record:
    """The user's node columns by label, the intervals, the clock and the warnings so far."""

    nodes: pd.DataFrame
    intervals: Floats
    clock: Clock
    notes: tuple[str, ...] = ()
    #: No intervals were stated, so they run from the first event to the last.
    window_assumed: bool = False
    #: Tables of trials that came with the events, by name.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    has_amplitudes: bool = False
    #: How traces were made into these events, in words.
    choices: tuple[str, ...] = ()
    #: The file or folder that was read, without the folders above it.
    name: str = ""
