"""What is sought in a correlogram, and how likely each shape and each background is."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.backgrounds import (
    Backgrounds,
    sharp_kinds,
    smooth_kinds,
    smoothing,
)
from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.estimators.correlogram.templates import Templates
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Floats

#: Variables by name, each with one entry a row.
Rows = dict[str, np.ndarray]

# Rows at a time, so that their scores stay in the cache.
_BATCH = 64


class Curves(NamedTuple):
    """Correlograms, as (row, bin). Lags run from the source's events to the target's."""

    counts: Floats
    #: What is left of the counts once all that others explain is subtracted.
    partial: Floats
    chance: Floats  # (row,): the count in a bin, given both nodes' rates in each period
    levels: Floats  # (row,): m, the mean count in a bin, which is the variance of its noise

    @classmethod
    def of(cls, counts: Floats, chance: Floats, limits: Thresholds) -> "Curves":
        return cls(counts, counts, chance, np.maximum(counts.mean(axis=1), limits.least_level))

    def take(self, rows: np.ndarray | slice) -> "Curves":
        return Curves(*(each[rows] for each in self))

    def less(self, explained: Floats) -> "Curves":
        return self._replace(partial=self.partial - explained)

    @property
    def roots(self) -> Floats:
        """√m, as a column."""
        return np.sqrt(self.levels)[:, None]

    @property
    def residuals(self) -> Floats:
        """y = (partial − chance) / √m."""
        return (self.partial - self.chance[:, None]) / self.roots


class FilterTables(NamedTuple):
    """What follows from the shapes and the thresholds alone."""

    #: The smooth kinds, with no say for the middle bin, and then all kinds with it.
    smooth: Backgrounds
    every: Backgrounds
    #: (smooth kind, shape, shape): tᵀK⁻¹ times the mirror image of another shape.
    cross: Floats
    #: ``curves @ narrow`` is their part that is too narrow for a smooth background.
    narrow: Floats


@dataclass(frozen=True, eq=False)
class Search:
    """The bins, the shapes, the thresholds and the priors of a run."""

    scale: Scale
    templates: Templates
    limits: Thresholds
    shape_priors: Floats  # ω as (sign, shape)
    kind_priors: Floats  # π as (kind,)

    @classmethod
    def usual(cls, scale: Scale, limits: Thresholds, kernels: KernelSet | None = None) -> "Search":
        """With no data, half of the pairs are taken to be flat."""
        templates = Templates.at(scale, kernels)
        n_kinds, n_flat = _tables_of(templates, limits).every.n_kinds, len(limits.levels)
        kinds = np.where(np.arange(n_kinds) < n_flat, 1 / n_flat, 1 / (n_kinds - n_flat)) / 2
        return cls(scale, templates, limits, templates.usual_priors, kinds)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def tables(self) -> FilterTables:
        return _tables_of(self.templates, self.limits)


def batches(n_rows: int) -> list[slice]:
    """Runs of rows. There is one even if there are no rows."""
    return [slice(first, first + _BATCH) for first in range(0, max(n_rows, 1), _BATCH)]


def medians(curves: Floats) -> Floats:
    """Each row's, as a column. A sort is vectorised, and takes a third of `np.median`'s time."""
    return np.sort(curves, axis=1)[:, [HALF]]


def _tables_of(templates: Templates, limits: Thresholds) -> FilterTables:
    return _tables(templates.units.tobytes(), limits)


@lru_cache(maxsize=4)
def _tables(shapes: bytes, limits: Thresholds) -> FilterTables:
    units, kinds = np.frombuffer(shapes).reshape(-1, len(BINS)), smooth_kinds(limits)
    smooth = Backgrounds(kinds, units, without_middle=True)
    every = Backgrounds(kinds + sharp_kinds(limits), units, without_middle=False)
    narrow = np.eye(len(BINS)) - smoothing(limits.broad)
    cross = (smooth.filters @ units[:, ::-1].T).astype(np.float32)
    return FilterTables(smooth, every, cross, narrow)
