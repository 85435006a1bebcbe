"""Checks of the options that several methods share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hawkesdask.checks import non_negative
from hawkesdask.errors import InputError
from hawkesdask.jobs.planning.candidates import Candidates, label_positions
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import Kernel, KernelChoice, KernelSet
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.moments.lag_table import TOTAL

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# Shares of a kernel's mass. With less than the first on the clock's ticks there is nothing to fit,
# and with less than the second a weight is far from the number of extra events.
_LEAST_SEEN = 1e-3
_WELL_SEEN = 0.5
# With less than this within an observation interval, the kernel's unit is likely wrong.
_WITHIN_INTERVAL = 0.9


def resolve_kernels(events: "Events", kernel: KernelChoice) -> KernelSet:
    """Each node's kernel. Anything but Events is left for the job to refuse."""
    if not hasattr(events, "feed"):
        return KernelSet.resolve(kernel, [])
    if isinstance(kernel, Mapping):
        label_positions(events, [end for key in kernel if isinstance(key, tuple) for end in key])
    return KernelSet.resolve(kernel, events.nodes.index)


def check_penalty(penalty: Any, words: tuple[str, ...] = ("cv",)) -> float | str:
    """Accept a number or one of `words`."""
    if isinstance(penalty, str) and penalty not in words:
        raise InputError(
            f"penalty must be {', '.join(map(repr, words))} or a number, not {penalty!r}."
        )
    return penalty if isinstance(penalty, str) else non_negative("penalty", penalty)


def history_key(history: Any) -> bool | str | None:
    """Check `history`, and give what identifies it."""
    if isinstance(history, Kernel):
        return history.to_json()
    if history is not None and not isinstance(history, bool):
        raise InputError(f"history must be True, False or a kernel, not {history!r}.")
    return history


def warn_of_clock(job: Job, kernels: KernelSet) -> None:
    """Refuse a kernel that lies between the clock's ticks, and warn of one that mostly does."""
    clock = job.feed.clock
    seen = tabulate(kernels, clock.unit, True).rows[:, TOTAL].min() if clock.sampled else 1.0
    advice = f"the clock, which advances in steps of {clock.resolution:.3g} s. Use a wider kernel."
    if seen < _LEAST_SEEN:
        raise InputError(f"The kernel, or one of its components, is too narrow for {advice}")
    if seen < _WELL_SEEN:
        job.warn(f"Only {seen:.0%} of the kernel's mass is seen on {advice}")
    longest = float((job.events.intervals[:, 1] - job.events.intervals[:, 0]).max())
    if min(kernel.mass(longest).min() for kernel in kernels.kernels) < _WITHIN_INTERVAL:
        job.warn(
            f"The kernel outlasts the longest observation interval, of {longest:.3g} s. "
            "Kernels and times are both in seconds."
        )


def candidate_attrs(candidates: Candidates) -> dict[str, Any]:
    """What a result records of how its pairs were chosen, and of the pairs that q-values count."""
    within = candidates.family.column if candidates.family else None
    return {"screened": candidates.screened, "n_pairs": candidates.n_pairs, "within": within}
