"""The sufficient statistics of least squares, which add up over time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.linear.model import Design, LinearTerms
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.events.windows import Window
from hawkesdask.jobs.reading.reader import Merger, Reader, without_folds
from hawkesdask.jobs.reading.trains import pick_rows
from hawkesdask.jobs.running.job import Block
from hawkesdask.numerics.arrays import NO_AMPLITUDES, Floats, Ints
from hawkesdask.numerics.moments.basis_moments import (
    Slots,
    add_event_sums,
    add_overhang,
    add_pair_moments,
    add_pairs_of,
    step_masses,
)
from hawkesdask.numerics.moments.centring import centred_moments
from hawkesdask.numerics.moments.decay import add_exponential_moments
from hawkesdask.numerics.streams.merge import merge_trains


class Moments(NamedTuple):
    """With x a design's columns: by fold, ∫ x·xᵀ dt and each target's Σ x over its events; by
    stretch, ∫ x dt, each target's number of events, and the exposure. With c the signals and then
    the constant, `squares` is each target's Σ c·cᵀ over its events."""

    gram: Floats  # (folds, columns, columns), to be summed with its transpose
    sums: Floats  # (folds, targets, columns)
    integrals: Floats  # (stretches, columns)
    counts: Floats  # (stretches, targets)
    exposures: Floats  # (stretches,)
    squares: Floats  # (targets, signals + 1, signals + 1)

    @classmethod
    def empty(cls, model: LinearTerms, design: Design, n_targets: int) -> "Moments":
        size = design.bounds[-1] + model.signals.size
        folds = model.n_folds
        return cls(
            np.zeros((folds, size, size)),
            np.zeros((folds, n_targets, size)),
            np.zeros((model.n_stretches, size)),
            np.zeros((model.n_stretches, n_targets)),
            np.zeros(model.n_stretches),
            np.zeros((n_targets, model.signals.size + 1, model.signals.size + 1)),
        )


class Centred(NamedTuple):
    """Moments with the baseline profiled out."""

    gram: Floats  # (columns, columns)
    sums: Floats  # (targets, columns)


def reader_for(feed: Feed, model: LinearTerms, nodes: Ints, memory: int) -> Reader:
    """Backgrounds hold every event twice."""
    share = memory // (1 + model.has_backgrounds)
    return Reader(feed, nodes, share, model.reach, model.lead, model.n_stretches)


def target_moments(
    model: LinearTerms,
    designs: Sequence[Design],
    slots: Sequence[int],
    reader: Reader,
    merger: Merger | None = None,
    pairs: Floats | None = None,
) -> list[Moments]:
    """The moments of designs that each have one target, at its slot.

    `pairs` is what `pair_shares` gives over all the time, which then is not counted again.
    """
    found = [Moments.empty(model, design, 1) for design in designs]
    merger = merger or Merger()
    for window, read in reader:
        trains, pieces = model.with_leads(read, window.pieces)
        for moments, design, slot in zip(found, designs, slots, strict=True):
            rows = design.rows(reader.nodes)
            stream = merger.stream(trains, rows) if pairs is None else None
            add_moments(moments, model, design, np.array([slot]), trains, rows, stream, pieces)
    for moments, design in zip(found, designs, strict=True) if pairs is not None else ():
        size, is_source = model.kernels.n_components, design.kinds < len(model.kernels.kernels)
        own, known = (
            (firsts[is_source, None] + np.arange(size)).ravel()
            for firsts in (design.bounds[:-1], design.nodes * size)
        )
        moments.gram[:, own[:, None], own] += np.asarray(pairs)[:, known[:, None], known]
    return found


def _runs_by_fold(model: LinearTerms, pieces: Floats) -> list[tuple[int, Floats]]:
    folds = pieces[:, 3].astype(np.int64) // (model.n_stretches // model.n_folds)
    return [(fold, without_folds(pieces[folds == fold])) for fold in np.unique(folds)]


def pair_shares(feed: Feed, model: LinearTerms, window: Window) -> Block:
    """By fold, what pairs of events add to the Gram matrix of all nodes as sources."""
    design = model.design(np.arange(feed.n_nodes))
    trains, (shapes, kinds) = (
        feed.trains(design.nodes, window.start, window.stop),
        model.shapes(design),
    )
    slots = Slots(*trains, trains.amplitudes, design.nodes, kinds, design.bounds)
    stream = merge_trains(*trains, design.nodes)
    amplitudes = trains.merged_amplitudes(design.nodes, stream[1])
    gram = np.zeros((model.n_folds, design.bounds[-1], design.bounds[-1]))
    for fold, runs in _runs_by_fold(model, window.pieces):
        add_pair_moments(*stream, amplitudes, slots, shapes, runs, gram[fold])
    return {"gram": gram}


def add_moments(
    moments: Moments,
    model: LinearTerms,
    design: Design,
    target_slots: Ints,
    trains: Trains,
    rows: Ints,
    stream: tuple[Floats, Ints] | None,
    pieces: Floats,
) -> None:
    """Add a window's pieces. Slot s is train ``rows[s]``, and `stream` is the slots merged.

    Without it, the pairs of two sources are left out.
    """
    if model.tau and stream:
        add_exponential_moments(*stream, target_slots, pieces, model.tau, model.tick, *moments[:-1])
        return
    shapes, kinds = model.shapes(design)
    slots = Slots(*trains, trains.amplitudes, rows, kinds, design.bounds)
    amplitudes = trains.merged_amplitudes(rows, stream[1]) if stream else NO_AMPLITUDES
    stretches = pieces[:, 3].astype(np.int64)
    np.add.at(moments.exposures, stretches, pieces[:, 2] - pieces[:, 1])

    # One fold stops where the next starts, and on busy nodes an overhang is the dearest part.
    @lru_cache(maxsize=1)
    def overhang(opening: float, time: float) -> Floats:
        gram = np.zeros_like(moments.gram[0])
        add_overhang(slots, shapes, opening, time, gram)
        return gram

    for fold, runs in _runs_by_fold(model, pieces):
        if stream:
            add_pair_moments(*stream, amplitudes, slots, shapes, runs, moments.gram[fold])
        elif model.history:
            add_pairs_of(target_slots[0], slots, shapes, runs, moments.gram[fold])
        for opening, start, stop, _ in runs:
            if start > opening:
                moments.gram[fold] += overhang(opening, start)
            moments.gram[fold] -= overhang(opening, stop)

    first, signals = design.bounds[-1], model.signals
    for (opening, start, stop, _), stretch in zip(pieces, stretches, strict=True):
        gram = moments.gram[stretch // (model.n_stretches // model.n_folds)]
        for edges, values in signals.steps(start, stop):
            masses, lengths = step_masses(slots, shapes, opening, edges), np.diff(edges)
            moments.integrals[stretch] += np.append(masses.sum(axis=1), lengths @ values)
            gram[:first, first:] += masses @ values
            gram[first:, first:] += values.T * lengths @ values / 2

    for place, slot in enumerate(target_slots):
        train = pick_rows(trains, rows[[slot]])
        events, sizes = train.times, train.sizes
        sums, ends = np.zeros_like(moments.integrals), np.searchsorted(events, pieces[:, 1:3])
        add_event_sums(slot, slots, shapes, pieces, sums)
        np.add.at(
            moments.counts[:, place], stretches, np.diff(np.append(0, sizes.cumsum())[ends])[:, 0]
        )
        for own, stretch in zip(ends, stretches, strict=True) if signals else ():
            values = np.column_stack([signals.at(events[slice(*own)]), np.ones(own[1] - own[0])])
            values = values * sizes[slice(*own), None]
            sums[stretch, first:] += values[:, :-1].sum(axis=0)
            moments.squares[place] += values.T @ values
        moments.sums[:, place] += sums.reshape(model.n_folds, -1, sums.shape[1]).sum(axis=1)


def centre(moments: Moments, by_stretch: bool) -> Centred:
    """All the folds together, about one baseline or about one for each stretch."""
    grams, sums = centred_moments(*moments[:-1], 1, len(moments.exposures) if by_stretch else 1)
    return Centred(grams[0], sums[0])


def centre_folds(moments: Moments) -> tuple[Floats, Floats]:
    """The `Centred` moments by fold, each about its own baselines."""
    return centred_moments(*moments[:-1], len(moments.gram), len(moments.exposures))
