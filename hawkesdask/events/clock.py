"""The clock on which times were taken: continuous, or sampled at a fixed resolution."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.streams.grid import Grid, find_anchor, find_grid
from hawkesdask.numerics.streams.sort_events import farthest_off_grid

#: A clock at least this coarse, in seconds, is one of frames: no electrode samples so slowly.
SHORTEST_FRAME = 0.004

_SAMPLE = 2048
_SCRAMBLE = 0x9E3779B97F4A7C15
_LEAST_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Clock:
    """Converts between seconds and the clock units in which methods compute.

    Clock units count from `origin`: whole ticks on a sampled clock, so that lags are exact, and
    seconds on a continuous one (`resolution` 0). `tolerance` is how far, in ticks, a recorded time
    may lie from its tick.
    """

    origin: float
    resolution: float
    tolerance: float = _LEAST_TOLERANCE

    @property
    def sampled(self) -> bool:
        return self.resolution > 0

    @property
    def unit(self) -> float:
        """Seconds per clock unit."""
        return self.resolution or 1.0

    def to_units(self, seconds: ArrayLike) -> Any:
        """Absolute times in clock units, rounded to the nearest tick if the clock is sampled."""
        units = (np.asarray(seconds, dtype=float) - self.origin) * (1 / self.unit)
        return np.floor(units + 0.5) if self.sampled else units

    def first_units(self, seconds: ArrayLike) -> Any:
        """As `to_units`, but on a sampled clock the first tick at or after each time."""
        units = (np.asarray(seconds, dtype=float) - self.origin) * (1 / self.unit)
        return np.ceil(units - self.tolerance) if self.sampled else units

    def bin_starts(self, onsets: ArrayLike, lags: ArrayLike) -> Any:
        """The clock units from which an event counts as at or after onset + lag.

        A time that is printed as a bin's start belongs to that bin, whichever way each rounded.
        """
        rounding = 0 if self.sampled else 4 * np.spacing(np.abs(onsets) + np.abs(lags))
        return self.first_units(np.add(onsets, lags)) - rounding

    def to_seconds(self, units: ArrayLike) -> Any:
        """Clock units as absolute times."""
        return self.origin + np.asarray(units, dtype=float) * self.unit

    def spans(self, intervals: Floats) -> Floats:
        """Closed intervals in seconds as half-open ones in clock units, without empty ones."""
        starts, stops = ((intervals - self.origin) * (1 / self.unit)).T
        if self.sampled:
            starts = np.ceil(starts - self.tolerance) + 0.0
            stops = np.floor(stops + self.tolerance) + 1
        else:
            stops = np.nextafter(stops, np.inf)
        stops[:-1] = np.minimum(stops[:-1], starts[1:])
        return np.column_stack([starts, stops])[stops > starts]


class TimeSample:
    """The earliest distinct times and a scattering of the rest, whatever order they come in."""

    def __init__(self) -> None:
        self._earliest = np.empty(0)
        self._scrambled = np.empty(0, np.uint64)
        self.first, self.last = np.inf, -np.inf

    def add(self, seconds: Floats) -> None:
        self._earliest = _smallest_distinct(self._earliest, seconds)
        keys = seconds.view(np.uint64) * np.uint64(_SCRAMBLE)
        self._scrambled = _smallest_distinct(self._scrambled, keys)
        self.first = float(self._earliest[0])
        self.last = max(self.last, float(seconds.max()))

    @property
    def times(self) -> Floats:
        """The sample, sorted."""
        scattered = (self._scrambled * np.uint64(pow(_SCRAMBLE, -1, 2**64))).view(float)
        last = [self.last] if len(scattered) else []
        return np.unique(np.concatenate([self._earliest, scattered, last]))


def _smallest_distinct(kept: np.ndarray, values: np.ndarray) -> np.ndarray:
    if len(kept) < _SAMPLE and len(values) > 64 * _SAMPLE:
        kept = _smallest_distinct(kept, values[:: len(values) // (16 * _SAMPLE)])
    if len(kept) == _SAMPLE:
        values = values[values < kept[-1]]
    merged = np.sort(np.concatenate([kept, values]))
    return merged[np.concatenate([[True], merged[1:] != merged[:-1]])][:_SAMPLE]


def check_resolution(resolution: float | None) -> None:
    """Refuse a resolution that is neither a period in seconds nor 0."""
    if resolution is None:
        return
    if not isinstance(resolution, int | float | np.number) or not 0 <= resolution < np.inf:
        raise InputError(
            f"resolution must be the clock's period in seconds, or 0 for continuous time; "
            f"got {resolution!r}"
        )


def find_clock(
    sample: Floats, passes: Callable[[], Iterable[Floats]], start: float, resolution: float | None
) -> Clock:
    """The clock of all the times that `passes()` yields, with its origin at or near `start`.

    A grid is proposed from the sample and then checked against every time. Where one misses it,
    that time joins the sample, which leads to a finer grid or to none.
    """
    if resolution == 0:
        return Clock(start, 0.0)
    if resolution is not None:
        anchor = find_anchor(sample, resolution)
        grid = Grid(start if anchor is None else anchor, float(resolution), np.inf)
        return _measure(grid, start, passes())[0]
    for _ in range(4):
        proposed = find_grid(sample)
        if proposed is None:
            break
        clock, culprit = _measure(proposed, start, passes())
        if (clock.tolerance - _LEAST_TOLERANCE) * proposed.period <= 1.5 * proposed.error:
            return clock
        sample = np.union1d(sample, [culprit])
    return Clock(start, 0.0)


def _measure(grid: Grid, start: float, batches: Iterable[Floats]) -> tuple[Clock, float]:
    """The clock on `grid` with the tolerance that the times need, and the time that sets it."""
    origin = grid.anchor + round((start - grid.anchor) / grid.period) * grid.period
    clock = Clock(float(origin), grid.period)
    distance, culprit = max(
        (farthest_off_grid(seconds, clock.origin, clock.resolution) for seconds in batches),
        default=(0.0, start),
    )
    return replace(clock, tolerance=min(distance + _LEAST_TOLERANCE, 0.5)), culprit
