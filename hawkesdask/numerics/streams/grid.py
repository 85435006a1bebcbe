"""Finding the coarsest regular grid that holds a sample of times.

A time may miss the grid only by what its representation explains: printed decimals, significant
digits or floating-point precision. Activity that merely clusters around a rhythm has no grid.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats

#: Finer grids, such as six printed decimals, count as continuous time.
FINEST = 2e-6
#: Fewer distinct times than this are no evidence of a clock.
FEWEST = 50

# Allowance, in ticks, for error that built up in arithmetic on the times.
_SLACK = 1e-4
# A grid must be this many rounding errors wide, or any times would fit it.
_CLEARANCE = 4.4
_MOST_CANDIDATES = 1_000_000


class Grid(NamedTuple):
    """Times lie within `error` seconds of ``anchor + k * period``."""

    anchor: float
    period: float
    error: float


def find_grid(times: Floats) -> Grid | None:
    """The coarsest grid through sorted distinct `times`, or None if they are continuous."""
    if len(times) < FEWEST:
        return None
    quantum = _decimal_quantum(times)
    errors = _rounding_errors(times, quantum)
    finest = max(FINEST, _CLEARANCE * float(np.partition(errors, FEWEST - 1)[FEWEST - 1]))
    sharp = errors * _CLEARANCE <= max(finest, float(np.median(errors)) * _CLEARANCE)
    for usable in (sharp, errors * _CLEARANCE <= finest):
        floor = max(FINEST, _CLEARANCE * float(errors[usable].max()))
        for period in _feasible_periods(times[usable], errors[usable], floor):
            grid = _refine(times, errors, period, usable)
            if grid is not None:
                return grid
        if usable.all():
            break
    if quantum == 0:
        return None
    # Too near the printed precision to be told from rounding, unless it is exact.
    steps = np.rint(times / quantum).astype(np.int64)
    multiple = int(np.gcd.reduce(steps - steps[0]))
    period = multiple * quantum
    if period < FINEST:
        return None
    error = float(_float_errors(times).max()) + _SLACK * period
    return Grid(int(steps[0]) % multiple * quantum, period, error)


def find_anchor(times: Floats, period: float) -> float | None:
    """A point of the grid with this `period` that the times gather on, if there is one."""
    if len(times) == 0:
        return None
    if np.abs(_residuals(times, 0.0, period)).max() <= _SLACK * period:
        return 0.0
    direction = np.exp(2j * np.pi * (times - times[0]) / period).mean()
    if abs(direction) < 0.5:
        return None
    return float(times[0] + np.angle(direction) / (2 * np.pi) * period)


def is_single_precision(times: Floats) -> bool:
    """Whether the times seem to have passed through float32."""
    # Whole numbers and halves are also exact in float32, but leave its last bits unused.
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    return bool((single == times).all() and (single.view(np.uint32) & 1).mean() > 0.1)


def _float_errors(times: Floats) -> Floats:
    return 2 * np.spacing(np.abs(times))


def _residuals(times: Floats, anchor: float, period: float) -> Floats:
    return (times - anchor) - np.rint((times - anchor) / period) * period


def _are_multiples(times: Floats, quantum: float | Floats) -> bool:
    residuals = times - np.rint(times / quantum) * quantum
    return bool((np.abs(residuals) <= 2 * _float_errors(times)).all())


def _decimal_quantum(times: Floats) -> float:
    """The value of the last printed decimal, or 0 if the times carry full precision."""
    for decimals in range(10):
        quantum = 10.0**-decimals
        if quantum > 8 * _float_errors(times).max() and _are_multiples(times, quantum):
            return quantum
    return 0.0


def _rounding_errors(times: Floats, quantum: float) -> Floats:
    """How far storing or printing may have moved each time."""
    errors = np.full(len(times), quantum / 2)
    if quantum < 1 and is_single_precision(times):
        errors = np.maximum(errors, np.spacing(np.abs(times).astype(np.float32)) / 2)
    decade = 10.0 ** np.ceil(np.log10(np.maximum(np.abs(times), 1e-30)))
    for digits in range(4, 13):
        if _are_multiples(times, decade * 10.0**-digits):
            errors = np.maximum(errors, decade * 10.0**-digits / 2)
            break
    return errors + _float_errors(times)


def _feasible_periods(times: Floats, errors: Floats, finest: float) -> Floats:
    """Periods, coarsest first, of which the gaps between times could all be multiples.

    Each gap cuts the feasible ranges of the period down to those near gap / k. Short gaps come
    first, so that the ranges are already narrow when a long one has many k to offer.
    """
    gaps = np.diff(times)
    slop = errors[1:] + errors[:-1]
    real = gaps > _float_errors(times[1:]) * 2 + _SLACK * finest
    gaps = gaps[real]
    slop = slop[real]
    if len(gaps) < FEWEST - 1:
        return np.empty(0)
    _, distinct = np.unique(np.rint(gaps / (finest / 8)), return_index=True)
    spread = np.linspace(0, len(distinct) - 1, 48).astype(int)
    chosen = distinct[np.union1d(np.arange(min(48, len(distinct))), spread)]
    low = np.array([max(finest, gaps.min() / _MOST_CANDIDATES)])
    high = np.array([np.inf])
    for gap, error in zip(gaps[chosen], slop[chosen], strict=True):
        fewest = np.maximum(np.ceil((gap - error) / high - 2 * _SLACK), 1)
        options = np.floor((gap + error) / low + 2 * _SLACK) - fewest + 1
        options = np.maximum(options, 0).astype(np.int64)
        if options.sum() > 4 * _MOST_CANDIDATES:
            break
        parent = np.repeat(np.arange(len(low)), options)
        ticks = fewest[parent] + np.arange(len(parent)) - (np.cumsum(options) - options)[parent]
        low = np.maximum(low[parent], (gap - error) / (ticks + 2 * _SLACK))
        high = np.minimum(high[parent], (gap + error) / (ticks - 2 * _SLACK))
        if len(low) == 0:
            break
    return ((low + high) / 2)[:8]


def _refine(times: Floats, errors: Floats, period: float, usable: np.ndarray) -> Grid | None:
    """Fit the period over the whole span, and prefer a round period or rate that fits too."""
    sharp = times[usable]
    ticks = np.concatenate([[0], np.cumsum(np.rint(np.diff(sharp) / period))])
    centred = ticks - ticks.mean()
    fitted = float(centred @ (sharp - sharp[0]) / (centred @ centred))
    # The fit itself is uncertain by a share of the rounding error, which a round value is not.
    trials = [(value, 1.0) for value in _round_values(fitted)] + [(fitted, 1.5)]
    for value, margin in trials:
        allowed = margin * errors + _SLACK * value
        offsets = (sharp - sharp[0]) - ticks * value
        low, high = (offsets - allowed[usable]).max(), (offsets + allowed[usable]).min()
        if low > high:
            continue
        for anchor in (0.0, float(sharp[0] + (low + high) / 2)):
            if (np.abs(_residuals(times, anchor, value)) <= allowed).all():
                return Grid(anchor, value, float(allowed.max()))
    return None


def _round_values(period: float) -> Iterator[float]:
    for digits in range(10):
        for value in (float(f"{period:.{digits}e}"), 1 / float(f"{1 / period:.{digits}e}")):
            if abs(value - period) < 1e-3 * period:
                yield value
