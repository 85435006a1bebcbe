"""The sufficient statistics of least squares, which add up over time."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.linear.model import Design, Model
from hawkesdask.events.feed import Trains
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.basis_moments import (
    Slots,
    add_covariate_moments,
    add_event_sums,
    add_overhang,
    add_pair_moments,
)
from hawkesdask.numerics.moments.centring import centred_moments
from hawkesdask.numerics.moments.decay import add_exponential_moments
from hawkesdask.targets.reading import Merger, without_folds


class Moments(NamedTuple):
    """With x a design's columns: by fold, ∫ x·xᵀ dt and each target's Σ x over its events; by
    stretch, ∫ x dt, each target's number of events, and the exposure."""

    gram: Floats  # (folds, columns, columns), to be summed with its transpose
    sums: Floats  # (folds, targets, columns)
    integrals: Floats  # (stretches, columns)
    counts: Floats  # (stretches, targets)
    exposures: Floats  # (stretches,)

    @classmethod
    def empty(cls, model: Model, design: Design, n_targets: int) -> "Moments":
        size = design.bounds[-1] + len(model.covariates.names)
        folds = model.n_folds
        return cls(
            np.zeros((folds, size, size)),
            np.zeros((folds, n_targets, size)),
            np.zeros((model.n_stretches, size)),
            np.zeros((model.n_stretches, n_targets)),
            np.zeros(model.n_stretches),
        )

    def of_target(self, place: int, columns: Ints) -> "Moments":
        """The part that concerns one target and some of the columns."""
        return Moments(
            self.gram[:, columns[:, None], columns],
            self.sums[:, [place]][:, :, columns],
            self.integrals[:, columns],
            self.counts[:, [place]],
            self.exposures,
        )


class Centred(NamedTuple):
    """Moments with the baseline profiled out."""

    gram: Floats  # (columns, columns)
    sums: Floats  # (targets, columns)


def target_moments(
    model: Model,
    designs: Sequence[Design],
    slots: Sequence[int],
    rows: Sequence[Ints],
    windows: Iterable[tuple[Trains, Floats]],
    merger: Merger | None = None,
) -> list[Moments]:
    """The moments of designs that each have one target, at its slot, over (trains, pieces)."""
    found = [Moments.empty(model, design, 1) for design in designs]
    merger = merger or Merger()
    for trains, pieces in windows:
        for moments, design, slot, own in zip(found, designs, slots, rows, strict=True):
            stream = merger.stream(trains, own)
            add_moments(moments, model, design, np.array([slot]), trains, own, stream, pieces)
    return found


def add_moments(
    moments: Moments,
    model: Model,
    design: Design,
    target_slots: Ints,
    trains: Trains,
    rows: Ints,
    stream: tuple[Floats, Ints],
    pieces: Floats,
) -> None:
    """Add a window's pieces. Slot s is train ``rows[s]``, and `stream` is the slots merged."""
    if model.tau:
        add_exponential_moments(*stream, target_slots, pieces, model.tau, model.tick, *moments)
        return
    shapes, kinds = model.shapes(design)
    slots = Slots(*trains, rows, kinds, design.bounds)
    stretches = pieces[:, 3].astype(np.int64)
    folds = stretches // (model.n_stretches // model.n_folds)
    np.add.at(moments.exposures, stretches, pieces[:, 2] - pieces[:, 1])

    # One fold stops where the next starts, and on busy nodes an overhang is the dearest part.
    @lru_cache(maxsize=1)
    def overhang(opening: float, time: float) -> Floats:
        gram = np.zeros_like(moments.gram[0])
        add_overhang(slots, shapes, opening, time, gram)
        return gram

    for fold in np.unique(folds):
        runs = without_folds(pieces[folds == fold])
        add_pair_moments(*stream, slots, shapes, runs, moments.gram[fold])
        for opening, start, stop, _ in runs:
            if start > opening:
                moments.gram[fold] += overhang(opening, start)
            moments.gram[fold] -= overhang(opening, stop)

    n_filtered = design.bounds[-1]
    steps = model.covariates
    for piece, stretch, fold in zip(pieces, stretches, folds, strict=True):
        changes, values = steps.between(piece[1], piece[2])
        products = np.zeros((n_filtered, len(steps.names) + 1))
        functions = np.column_stack([values, np.ones(len(values))])
        add_covariate_moments(slots, shapes, piece, changes, functions, products)
        moments.integrals[stretch, :n_filtered] += products[:, -1]
        if steps.names:
            lengths = steps.segments(piece[1], piece[2])[0]
            moments.gram[fold, :n_filtered, n_filtered:] += products[:, :-1]
            moments.gram[fold, n_filtered:, n_filtered:] += values.T * lengths @ values / 2
            moments.integrals[stretch, n_filtered:] += lengths @ values

    for place, row in enumerate(rows[target_slots]):
        events = trains.times[trains.offsets[row] : trains.offsets[row + 1]]
        sums = np.zeros_like(moments.integrals)
        counts = np.zeros(model.n_stretches)
        add_event_sums(events, *stream, slots, shapes, pieces, sums, counts)
        if steps.names:
            ends = np.searchsorted(events, pieces[:, 1:3])
            for (first, last), stretch in zip(ends, stretches, strict=True):
                sums[stretch, n_filtered:] += steps.at(events[first:last]).sum(axis=0)
        moments.sums[:, place] += sums.reshape(model.n_folds, -1, sums.shape[1]).sum(axis=1)
        moments.counts[:, place] += counts


def centre(moments: Moments, by_stretch: bool) -> Centred:
    """All the folds together, about one baseline or about one for each stretch."""
    grams, sums = centred_moments(*moments, 1, len(moments.exposures) if by_stretch else 1)
    return Centred(grams[0], sums[0])


def centre_folds(moments: Moments) -> tuple[Floats, Floats]:
    """The `Centred` moments by fold, each about its own baselines."""
    return centred_moments(*moments, len(moments.gram), len(moments.exposures))
