"""The kernel through which a node acts on itself when the user asks for `history=True`."""

import math

from hawkesdask.events.clock import Clock
from hawkesdask.model.kernels import KernelSet, Steps
from hawkesdask.model.time_scales import length

# In units of the first step. They widen with the lag, as refractoriness is brief, bursts are
# longer and adaptation is slow.
_EDGES = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
# The first step is 1.5/32 of the lag that holds 98% of the sources' kernel, so that the last one
# ends at about six times that lag.
_TAIL_MASS = 0.02
_PARTS = 32
_STRETCH = 1.5
# In quarters of the kernel's length. The narrowest step sets the grid of a likelihood.
_BRIEF_EDGES = (0, 1, 2, 3, 4, 6, 10, 16)


def default_history(kernels: KernelSet, clock: Clock) -> Steps:
    """Steps from a fraction of the kernel's length to several times it."""
    part = length(kernels, _TAIL_MASS) / _PARTS
    if clock.sampled:
        part = math.ceil(part / clock.unit) * clock.unit
    # One significant digit, so that the edges read well in a result.
    first = float(f"{_STRETCH * part:.1g}")
    if clock.sampled:
        first = max(round(first / clock.unit), 1) * clock.unit
    return Steps([edge * first for edge in _EDGES])


def brief_history(kernel_length: float, clock: Clock) -> Steps:
    """A few steps, enough to take up what a target's bursts and rests add to a correlogram."""
    first = float(f"{kernel_length / 4:.1g}")
    if clock.sampled:
        first = max(round(first / clock.unit), 1) * clock.unit
    return Steps([edge * first for edge in _BRIEF_EDGES])
