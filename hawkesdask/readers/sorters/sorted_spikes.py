"""What Kilosort, Phy and ALF folders share: one array of times, and one of clusters."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.readers.common.containers import open_npy
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.tables.vectors import paired_events

#: A 32-bit count that falls by more than this has wrapped around, rather than restarted.
_WRAP = 0.99 * 2**32


class SpikeVector:
    """One number a spike, from one .npy file or from several end to end."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.name = files[0].name
        self._files = files
        self._bounds = np.cumsum([0, *(len(_open_vector(file)) for file in files)])

    def __len__(self) -> int:
        return int(self._bounds[-1])

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(len(self))
        # Opening again for each slice lets go of the pages that have been read.
        pieces = [
            _open_vector(file)[max(start - first, 0) : stop - first]
            for file, first, end in zip(self._files, self._bounds, self._bounds[1:], strict=False)
            if first < stop and start < end
        ]
        return np.concatenate(pieces) if pieces else np.empty(0)


def _open_vector(path: Path) -> np.ndarray:
    array = open_npy(path)
    if array.dtype.kind not in "iuf" or array.ndim == 0 or array.size != max(array.shape):
        if array.size == 0:
            return np.empty(0)
        raise InputError(f"{path.name} must hold one number a spike; its shape is {array.shape}")
    return array.reshape(-1)


class _Unwrapped:
    """Sample counts that are sliced in order, with the wraps of their integer type undone."""

    def __init__(self, samples: SpikeVector, intake: Intake) -> None:
        self._samples = samples
        self._intake = intake
        self._last: int | None = None
        self._wraps = 0

    def __len__(self) -> int:
        return len(self._samples)

    def __getitem__(self, part: slice) -> np.ndarray:
        stored = self._samples[part]
        if stored.dtype == np.uint64:
            return stored.view(np.int64)  # a spike before the start wraps around
        if stored.dtype.kind == "f" or stored.dtype.itemsize != 4:
            return stored
        samples = stored.astype(np.int64)
        steps = np.diff(samples, prepend=samples[0] if self._last is None else self._last)
        wraps = self._wraps + np.cumsum(steps < -_WRAP) - np.cumsum(steps > _WRAP)
        self._last = samples[-1]
        self._wraps = wraps[-1]
        if wraps.any():
            self._intake.notes.append(
                f"The sample counts in {self._samples.name} overflowed their type, {stored.dtype}, "
                "and wrapped around. The later spikes were put back after the earlier ones."
            )
        return samples + wraps * 2**32


def spike_batches(
    times: SpikeVector, clusters: SpikeVector, intake: Intake, unit: str | None, rate: float | None
) -> Batches:
    """The events of a sorting."""
    if len(times) != len(clusters):
        raise InputError(
            f"{times.name} has {len(times):,} spikes but {clusters.name} has "
            f"{len(clusters):,}; they must come from the same sorting"
        )
    return paired_events(_Unwrapped(times, intake), clusters, intake, unit, rate)
