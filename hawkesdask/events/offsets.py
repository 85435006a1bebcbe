"""The node column that says when a scanning microscope sees each cell."""

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.clock import Clock
from hawkesdask.events.nodes import some
from hawkesdask.numerics.arrays import Floats

#: Each cell's moment within the frame, in seconds.
OFFSET = "frame_offset"

# Offsets may be rounded, so they may span a little more than a frame.
_SLACK = 1.05


def frame_offsets(nodes: pd.DataFrame, clock: Clock) -> Floats:
    """In seconds from the earliest cell's moment; zeros if they are unknown."""
    if OFFSET not in nodes:
        return np.zeros(len(nodes))
    values = pd.to_numeric(nodes[OFFSET], errors="coerce").to_numpy(float, na_value=np.nan)
    if (lacks := ~np.isfinite(values)).any():
        raise InputError(f"The nodes {some(nodes.index[lacks])} have no number as their {OFFSET}.")
    if np.ptp(values) > _SLACK * clock.resolution:
        raise InputError(
            f"The offsets span {np.ptp(values):.3g} s, and a frame lasts {clock.resolution:.3g} s. "
            "Give each cell's moment within the frame, in seconds."
        )
    return values - values.min()
