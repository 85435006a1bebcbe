"""From a matrix of traces to each cell's activity, by Dask tasks on blocks of cells."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.events.sorting import are_amplitudes
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.deconvolution import decay_time, deconvolve, noise_level, slow_baseline
from hawkesdask.readers.common.options import SIGNALS, ReadOptions

# Values in one task, and tasks whose values are held at once: 256 MiB in single precision.
_BLOCK = 2**22
_WAVE = 16
_FEWEST_FRAMES = 20
# A cell needs this share of the frames. Others' gaps may cost all cells up to this share of them.
_LEAST_PRESENT = 0.5
_MOST_LOST = 0.2
# Deconvolved activity is never below zero, and mostly within this share of its spread above it.
# A transient that was only denoised is too, but from frame to frame it correlates this much.
_NEAR_ZERO = 0.1
_SMOOTH = 0.7
# So many frames at a trace's very top are no accident.
_FEWEST_CLIPPED = 5
# Less than this share of a trace's range is rounding.
_ROUNDING = 1e-5
_BASELINE_WINDOW = 60.0
_SHRINKAGE = 2.0
_SATURATION = 0.01


class Deconvolution(NamedTuple):
    """What every block needs. `follows` says of each observed frame whether the last was too."""

    signal: str
    rate: float
    frames: Ints
    follows: Flags
    baseline_window: float
    shrinkage: float
    saturation: float


class Traces:
    """The `rows` of a matrix of cells by frames. One pass tells what they hold, and where.

    `is_bad` marks frames that were not observed, and `is_next` those that directly follow the last.
    """

    def __init__(
        self,
        matrix: Any,
        rows: Ints,
        rate: float,
        is_bad: Flags,
        is_next: Flags,
        options: ReadOptions,
    ) -> None:
        self._matrix, self._rows, self._options = matrix, rows, options
        self._own = {name: self._by_cell(name) for name in ("decay", "noise")}
        self.notes: list[str] = []
        n_missing, n_cells, votes = np.zeros(len(is_bad), int), 0, np.zeros(len(SIGNALS), int)
        for _, (missing, present, signals) in self._run(
            "survey", survey_block, lambda _: (~is_bad,)
        ):
            n_missing, n_cells, votes = n_missing + missing, n_cells + present, votes + signals
        self.is_observed = ~is_bad & (n_missing == 0) & (n_cells > 0)
        mostly = ~is_bad & (2 * n_missing < n_cells)
        if self.is_observed.sum() < (1 - _MOST_LOST) * mostly.sum():
            self.is_observed = mostly
            self.notes.append(
                "Cells lack different frames, and too few are left that all have. So only those "
                "that most cells lack count as unobserved, and a cell's other gaps as silence."
            )
        frames = np.flatnonzero(self.is_observed)
        if len(frames) < _FEWEST_FRAMES:
            raise InputError(
                f"it has {len(frames):,} usable frames for {len(rows):,} cells, and traces need "
                f"{_FEWEST_FRAMES}. If its rows are frames, pass transpose=True"
            )
        self._plan = Deconvolution(
            options.signal or SIGNALS[votes.argmax()],
            rate,
            frames,
            (np.diff(frames, prepend=-2) == 1) & is_next[frames],
            options.baseline_window or _BASELINE_WINDOW,
            _SHRINKAGE if options.shrinkage is None else options.shrinkage,
            options.saturation or _SATURATION,
        )
        self._tables: list[pd.DataFrame] = []

    def _by_cell(self, name: str) -> Floats:
        given = getattr(self._options, name)
        values = by_row(name, np.nan if given is None else given, self._matrix.shape[0])
        if given is not None and not (np.isfinite(values) & (values > 0)).all():
            raise InputError(f"{name} must be above zero")
        return values

    def activity(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The row, the frame and the amplitude of each event."""

        def arguments(rows: Ints) -> tuple:
            return self._plan, self._own["decay"][rows], self._own["noise"][rows]

        for rows, (cells, frames, sizes, table) in self._run(
            "deconvolve", deconvolve_block, arguments
        ):
            self._tables.append(table)
            yield rows[cells], frames, sizes

    def described(self, labels: pd.Index) -> tuple[pd.DataFrame, str]:
        """After `activity`: the cells' columns, and what was chosen in words."""
        table, plan = pd.concat(self._tables, ignore_index=True), self._plan
        for status, cells in table.groupby("status").groups.items():
            if status != "ok":
                advice = " To keep them, pass saturation=1." * (status == "saturated")
                self.notes.append(
                    f"The traces of {some(labels[cells])} have the status {status!r}, and give no "
                    f"events.{advice}"
                )
        said = "The traces are deconvolved activity, and were taken as they are"
        if plan.signal != "deconvolved":
            decay, noise = (table[name].dropna().median() for name in ("decay", "noise"))
            said = (
                f"The traces are {'ΔF/F' if plan.signal == 'dff' else 'fluorescence'}. A baseline "
                f"over {plan.baseline_window:g} s was removed, and they were deconvolved with a "
                f"median decay of {decay:.2g} s and noise of {noise:.2g}"
            )
        n_lost = len(self.is_observed) - len(plan.frames)
        return table, said + f". {n_lost:,} frames were missing or bad" * (n_lost > 0) + "."

    def _run(
        self, stage: str, task: Callable[..., Any], arguments: Callable[[Ints], tuple]
    ) -> Iterator[tuple[Ints, Any]]:
        """A Dask array is read by the tasks. Any other is read here, a wave of blocks at a time."""
        matrix, step = self._matrix, max(_BLOCK // self._matrix.shape[1], 1)
        step = min(step, -(-len(self._rows) // 2))
        waves = self._rows // (step * _WAVE)
        for wave in np.split(self._rows, np.flatnonzero(np.diff(waves)) + 1):
            values = matrix[wave[0] : wave[-1] + 1, :]
            if not (dask.is_dask_collection(values) or hasattr(values, "toarray")):
                values = np.asarray(values)
            blocks = [wave[first : first + step] for first in range(0, len(wave), step)]
            tasks = []
            for rows in blocks:
                given = values[rows[0] - wave[0] : rows[-1] + 1 - wave[0]], rows - rows[0]
                parts = (dask.delayed(each, traverse=False) for each in (*given, arguments(rows)))
                tasks.append(dask.delayed(_on_rows)(task, *parts))
            yield from zip(
                blocks, dask.compute(*tasks, scheduler=self._options.client), strict=True
            )
            current_listener()(
                Step(stage, int(self._rows.searchsorted(wave[-1])) + 1, len(self._rows))
            )


def by_row(name: str, values: Any, n_rows: int) -> Floats:
    """An option that is one number for all cells, or one for each row of the matrix."""
    try:
        return np.broadcast_to(np.asarray(values, float), n_rows)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number, or one for each of the {n_rows:,} cells"
        ) from None


def _on_rows(task: Callable[..., Any], values: Any, rows: Ints, arguments: tuple) -> Any:
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    return task(values[rows].astype(float), *arguments)


def survey_block(traces: Floats, is_good: Flags) -> tuple[Ints, int, Ints]:
    """Of the cells that are mostly there: how many lack each frame, their number and votes."""
    missing, n_present, votes = np.zeros(len(is_good), int), 0, np.zeros(len(SIGNALS), int)
    is_imaged = is_good & np.isfinite(traces).any(axis=0)
    for trace in traces:
        values = trace[np.isfinite(trace) & is_good]
        if len(values) >= max(_LEAST_PRESENT * is_imaged.sum(), 2):
            missing, n_present = missing + ~np.isfinite(trace), n_present + 1
            votes[SIGNALS.index(_signal_of(values))] += np.ptp(values) > 0
    return missing, n_present, votes


def _signal_of(trace: Floats) -> str:
    low, spread, centred = np.quantile(trace, 0.25), trace.std(), trace - trace.mean()
    is_rough = np.einsum("t,t", centred[1:], centred[:-1]) < _SMOOTH * len(trace) * spread**2
    if trace.min() >= -_ROUNDING * np.ptp(trace) and low <= _NEAR_ZERO * spread and is_rough:
        return "deconvolved"
    return "fluorescence" if np.quantile(trace, 0.01) > _NEAR_ZERO * spread else "dff"


def deconvolve_block(
    traces: Floats, plan: Deconvolution, decays: Floats, noises: Floats
) -> tuple[Ints, Ints, Floats, pd.DataFrame]:
    """Each event's cell, frame and amplitude, and each cell's status, decay and noise."""
    frames, sizes, records = [np.empty(0, np.int32)], [np.empty(0, np.float32)], []
    for whole, decay, noise in zip(traces, decays, noises, strict=True):
        present = np.flatnonzero(np.isfinite(whole[plan.frames]))
        activity = trace = whole[plan.frames[present]]
        status = _status_of(trace, plan)
        if status == "ok" and plan.signal != "deconvolved":
            follows = plan.follows[present] & (np.diff(present, prepend=-2) == 1)
            activity, decay, noise = _activity_of(trace, follows, plan, decay, noise)
        least = _ROUNDING * activity.max(initial=0) if status == "ok" else np.inf
        kept = are_amplitudes(activity) & (activity > least)
        frames.append(plan.frames[present[kept]].astype(np.int32))
        sizes.append(activity[kept].astype(np.float32))
        records.append((status, decay, noise))
    cells = np.repeat(np.arange(len(records), dtype=np.int32), [len(each) for each in frames[1:]])
    table = pd.DataFrame(records, columns=["status", "decay", "noise"])
    return cells, np.concatenate(frames), np.concatenate(sizes), table


def _status_of(trace: Floats, plan: Deconvolution) -> str:
    if len(trace) < max(_LEAST_PRESENT * len(plan.frames), _FEWEST_FRAMES):
        return "missing"
    if np.ptp(trace) == 0:
        return "flat"
    n_clipped = (trace == trace.max()).sum() * (plan.signal != "deconvolved")
    return "saturated" if n_clipped > max(plan.saturation * len(trace), _FEWEST_CLIPPED) else "ok"


def _activity_of(
    trace: Floats, follows: Flags, plan: Deconvolution, decay: float, noise: float
) -> tuple[Floats, float, float]:
    """With the decay and the noise, which are estimated where they are NaN."""
    scatter = noise_level(trace)
    baseline = slow_baseline(trace, plan.baseline_window * plan.rate, scatter)
    trace = trace - baseline
    # Subtracting the neuropil can take a baseline to zero or below, where a ratio means nothing.
    if plan.signal == "fluorescence":
        trace /= (
            baseline if baseline.min() > 2 * scatter else max(np.abs(baseline).max(), trace.std())
        )
    noise = noise_level(trace) if np.isnan(noise) else noise
    decay = decay_time(trace, plan.rate) if np.isnan(decay) else decay
    fade = np.exp(-1 / (decay * plan.rate))
    # Noise alone pulls on an event with the standard deviation noise/√(1 − g²).
    penalty = plan.shrinkage * noise / np.sqrt(1 - fade**2)
    return deconvolve(trace, follows, fade, penalty), decay, noise
