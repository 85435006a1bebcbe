"""Each pair's correlogram, and the one that the rest of the model predicts for it.

Three readings of the events: the first counts the correlograms and finds the sources that clearly
act on each target; the second fits those, the own history and the covariates by least squares; the
third averages that fit around every candidate's events.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.grid import HALF, LAGS, Grid, dictionary
from hawkesdask.estimators.linear.model import Design, Model
from hawkesdask.estimators.linear.moments import target_moments
from hawkesdask.estimators.linear.rows import Problem
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.pairs.background import Background, fit_curve, shape_scores
from hawkesdask.numerics.pairs.correlograms import add_correlograms, add_expected, add_exposures
from hawkesdask.numerics.solvers.projection import Debiased, exact_projection
from hawkesdask.targets.blocks import TargetBlock, nodes_of
from hawkesdask.targets.reading import Reader, closings, merged

_CLEAR, _MOST_CLEAR = 4.5, 24
#: What a target holds at most: its moments, several times over.
HELD_BYTES = 8 * (30 * 8) ** 2
# A linear fit can fall to zero or below; a count is never expected under this share of chance.
_LEAST_EXPECTED = 0.1


@dataclass(frozen=True, eq=False)
class Setup:
    """`model` is on the grid's clock. A source is clear if it stands out from `first_look`."""

    grid: Grid
    model: Model
    first_look: Background
    memory: int

    @classmethod
    def of(cls, grid: Grid, model: Model, first_look: Background, memory: int) -> "Setup":
        """From a model on the events' clock, whose kernels give way to flexible steps.

        The own history is always fitted, since the lags before zero depend on it.
        """
        flexible = KernelSet((grid.flexible_kernel(),), np.zeros_like(model.kernels.index))
        steps = model.covariates._replace(changes=np.rint(model.covariates.changes / grid.step))
        on_grid = replace(
            model, kernels=flexible, covariates=steps, unit=grid.seconds, sampled=True
        )
        on_grid = replace(on_grid, history=model.history or grid.history_kernel())
        stretches = model.n_stretches if model.drift else 1
        return cls(grid, replace(on_grid, n_folds=1, n_stretches=stretches), first_look, memory)


class Correlograms(NamedTuple):
    """Rows by pair. `expected` leaves out the pair's own edge."""

    observed: Floats  # (pairs, lags)
    expected: Floats  # (pairs, lags)
    chance: Floats  # (pairs, lags): what independent nodes would give
    exposures: Floats  # (pairs, lags): the source's events from which that lag was seen
    clustering: Floats  # (pairs, HALF): the source's excess of own events by lag
    confounding: Floats  # (pairs,): by how much the other clear sources raise the variance

    def take(self, rows: object) -> "Correlograms":
        return Correlograms(*(part[rows] for part in self))  # type: ignore[call-overload]


class Profile(NamedTuple):
    """One target: its other sources' correlograms, and the least-squares fit behind them."""

    target: int
    sources: Ints
    correlograms: Correlograms
    problem: Problem
    solution: Debiased


def profiles_of(feed: Feed, setup: Setup, block: TargetBlock) -> Iterator[Profile]:
    """The profile of each target of the block that has enough events."""
    usable = [(target, sources) for target, sources, _ in block.usable(feed)]
    if not usable:
        return
    model, step = setup.model, setup.grid.step
    nodes = nodes_of([sources for _, sources in usable])
    reach = (max(model.reach, HALF) + HALF + 2) * step
    reader = Reader(feed, nodes, setup.memory, reach, (HALF + 2) * step, model.n_stretches)
    cells = _Cells(reader, setup.grid)
    rows = [reader.rows(sources) for _, sources in usable]

    observed = [np.zeros((len(own), len(LAGS))) for own in rows]
    exposures, repeats = np.zeros((len(nodes), len(LAGS))), np.zeros((len(nodes), HALF))
    everyone, duration = np.arange(len(nodes)), 0.0
    for trains, pieces, ends in cells:
        duration += (pieces[:, 2] - pieces[:, 1]).sum()
        add_exposures(*trains, pieces, ends, exposures)
        add_correlograms(*trains, everyone, everyone, pieces, ends, -HALF, repeats)
        for (target, _), own, counts in zip(usable, rows, observed, strict=True):
            targets = np.full(len(own), reader.rows(np.array(target)))
            add_correlograms(*trains, own, targets, pieces, ends, -HALF, counts)
    rates = exposures[:, HALF] / max(duration, 1.0)
    clustering = _clustering(repeats[:, ::-1], exposures, rates)

    designs, chances = [], []
    for (target, sources), own, counts in zip(usable, rows, observed, strict=True):
        chances.append(exposures[own] * rates[reader.rows(np.array(target))])
        clear = _clear_sources(setup, counts, chances[-1], sources != target)
        kept = np.union1d(sources[clear], [target])
        designs.append(model.design(kept, target))
    problems = _least_squares(cells, model, [target for target, _ in usable], designs)
    fits = [_Fit(problem, *each) for problem, each in zip(problems, usable, strict=True)]

    expected = [np.zeros_like(counts) for counts in observed]
    for trains, pieces, ends in cells:
        for fit, stream, sums in zip(fits, merged(trains, rows), expected, strict=True):
            add_expected(*stream, fit.effects, fit.lengths, *fit.levels(cells), pieces, ends, sums)

    for fit, own, counts, sums, chance in zip(fits, rows, observed, expected, chances, strict=True):
        found = Correlograms(
            counts, sums, chance, exposures[own], clustering[own], np.ones(len(own))
        )
        fit.leave_out_own_edges(found)
        np.maximum(sums, _LEAST_EXPECTED * chance, out=sums)
        others = fit.sources != fit.target
        yield Profile(
            fit.target, fit.sources[others], found.take(others), fit.problem, fit.solution
        )


class _Cells:
    """A reader's windows on the grid: the trains, the pieces and the ends of their intervals."""

    def __init__(self, reader: Reader, grid: Grid) -> None:
        self.reader, self._grid = reader, grid
        pieces = np.concatenate([window.pieces for window in reader.windows])
        stretches, firsts = np.unique(pieces[:, 3].astype(int), return_index=True)
        self.stretches, self.starts = stretches, np.ceil(pieces[firsts, 1] / grid.step)

    def __iter__(self) -> Iterator[tuple[Trains, Floats, Floats]]:
        for window, (offsets, times) in self.reader:
            pieces, ends = self._grid.snap_pieces(window.pieces, closings(self.reader.feed, window))
            if len(pieces):
                yield Trains(offsets, self._grid.snap(times)), pieces, ends


def _clustering(repeats: Floats, exposures: Floats, rates: Floats) -> Floats:
    """Each node's events at 1 to HALF cells from one of its own, beyond chance, tapered."""
    excess = repeats - exposures[:, HALF - 1 :: -1] * rates[:, None]
    return (
        excess / np.maximum(exposures[:, [HALF]], 1) * np.cos(np.pi / 2 * LAGS[HALF + 1 :] / HALF)
    )


def _clear_sources(setup: Setup, observed: Floats, chance: Floats, others: np.ndarray) -> Ints:
    shapes, sizes = dictionary(setup.grid).shapes, np.zeros(len(observed))
    for row in np.flatnonzero(others):
        counts, expected = observed[row] * (LAGS != 0), chance[row] * (LAGS != 0)
        curve = fit_curve(counts, expected, setup.first_look, shapes[:0])
        sizes[row] = np.abs(shape_scores(counts, curve, shapes)[1]).max()
    strongest = np.argsort(-sizes, kind="stable")[:_MOST_CLEAR]
    return strongest[sizes[strongest] > _CLEAR]


def _least_squares(
    cells: _Cells, model: Model, targets: list[int], designs: list[Design]
) -> list[Problem]:
    slots = [
        int(np.searchsorted(design.nodes, target))
        for target, design in zip(targets, designs, strict=True)
    ]
    rows = [cells.reader.rows(design.nodes) for design in designs]
    moments = target_moments(model, designs, slots, rows, (window[:2] for window in cells))
    return [Problem(model, *each) for each in zip(designs, moments, strict=True)]


class _Fit:
    """A target's least-squares fit, as the effect by lag of each of its sources."""

    def __init__(self, problem: Problem, target: int, sources: Ints) -> None:
        self.problem, self.target, self.sources = problem, target, sources
        model, design = problem.model, problem.design
        self.solution = exact_projection(problem.centred.gram, problem.centred.sums[0])
        self._rows = np.searchsorted(sources, design.nodes)
        self.effects = np.zeros(
            (len(sources), max(model.heights[0].shape[0], model.heights[-1].shape[0]))
        )
        self.lengths = np.zeros(len(sources), np.int64)
        for slot, (row, kind) in enumerate(zip(self._rows, design.kinds, strict=True)):
            effect = (
                model.heights[kind]
                @ self.solution.estimates[slice(*design.bounds[slot : slot + 2])]
            )
            self.effects[row, : len(effect)], self.lengths[row] = effect, len(effect)

    def levels(self, cells: _Cells) -> tuple[Floats, Floats]:
        """The baseline and the covariates' effect together, as a step function."""
        model, beta = self.problem.model, self.solution.estimates
        baselines, steps = self.problem.baselines(0, beta), model.covariates
        changes = np.union1d(steps.changes, cells.starts[1:])
        stretches = cells.stretches[np.searchsorted(cells.starts[1:], changes, side="right")]
        return changes, baselines[stretches] + steps.at(changes) @ beta[
            self.problem.design.bounds[-1] :
        ]

    def leave_out_own_edges(self, pairs: Correlograms) -> None:
        """Take from each clear source's row the effect of the very event that it is aligned on.

        What is then left over is that source's least-squares effect. It is free of the source's
        bursts, and varies as least squares says.
        """
        design, heights = self.problem.design, self.problem.model.heights[0]
        for slot, row in enumerate(self._rows):
            if self.sources[row] == self.target:
                continue
            effect, columns = self.effects[row, :HALF], slice(*design.bounds[slot : slot + 2])
            pairs.expected[row, HALF + 1 :] -= effect * pairs.exposures[row, HALF + 1 :]
            pairs.clustering[row] = 0
            contrast = (effect * pairs.exposures[row, HALF + 1 :]) @ heights
            variance = contrast @ self.solution.covariance[columns, columns] @ contrast
            ratio = variance / max(effect**2 @ pairs.exposures[row, HALF + 1 :], 1e-300)
            confounded = self.solution.confounded[columns][contrast != 0].sum() > len(contrast) / 2
            pairs.confounding[row] = np.inf if confounded else max(float(ratio), 1.0)
