"""A pilot's correlograms, and the null that they call for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.bulk import (
    NO_BACKGROUND,
    broad_scores,
    dead_cells,
    learn_background,
    smooth_background,
    with_spreads,
)
from hawkesdask.estimators.correlogram.edges import Null, Templates
from hawkesdask.estimators.correlogram.grid import HALF, LAGS, Grid
from hawkesdask.estimators.correlogram.inflation import (
    FEWEST_PAIRS,
    Inflation,
    Pilot,
    measure_inflation,
)
from hawkesdask.estimators.correlogram.profiles import Correlograms, Setup
from hawkesdask.estimators.correlogram.slow_input import with_slow_input
from hawkesdask.estimators.correlogram.tasks import correlogram_block
from hawkesdask.estimators.linear.model import Model
from hawkesdask.estimators.screening.scorers import FilterScorer
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Flags, Ints
from hawkesdask.targets.job import Job


class Survey(NamedTuple):
    """`probes` marks the `pairs` that are a fair sample."""

    setup: Setup
    pairs: Correlograms
    sources: Ints
    probes: Flags
    null: Null
    inflation: Inflation

    @property
    def empirical(self) -> bool:
        return len(self.null.background.factors) > 0

    def calibrated(self, templates: Templates, asked: str) -> Null:
        """The null for a test of these templates, with the bulk's own spread if that is due."""
        n_pairs = int(self.probes.sum())
        if asked == "model" or n_pairs < FEWEST_PAIRS:
            return self.null
        kinds = templates.kernels.index[self.sources[self.probes]]
        null = with_spreads(templates, self.null, self.pairs.take(self.probes), kinds)
        return (
            null if self.empirical or max(null.spreads) > 1.05 + 3 / np.sqrt(n_pairs) else self.null
        )


def survey(
    job: Job,
    stage: str,
    grid: Grid,
    model: Model,
    pilot: Pilot,
    null: str,
    earlier: Survey | None = None,
) -> Survey:
    """Take the pilot's correlograms, and learn a background if `null` and the bulk call for one.

    Under shared input nearly every source looks clear at first. The correlograms are then taken
    again, with a first look that knows the background. An `earlier` survey's saves that step.
    """
    setup = earlier.setup if earlier else Setup.of(grid, model, NO_BACKGROUND, job.memory)
    pairs, sources, probes = _correlograms(job, stage, setup, pilot)
    dead, bulk, background = dead_cells(grid, pairs), pairs.take(probes), NO_BACKGROUND
    inflation = measure_inflation(broad_scores(bulk, dead), bulk.expected.sum(axis=1))
    inflation = earlier.inflation if earlier else inflation
    inflation = with_slow_input(job, f"{stage}-slow-input", inflation, pilot, grid, model)
    if null == "empirical" or (null == "auto" and inflation.found):
        if len(bulk.observed) < FEWEST_PAIRS:
            background = smooth_background()
        elif inflation.found and not earlier:
            background = learn_background(grid, bulk.observed, bulk.chance, dead)
        if background is not NO_BACKGROUND:
            setup = replace(setup, first_look=background)
            pairs, sources, probes = _correlograms(job, f"{stage}-shared", setup, pilot)
        if len(bulk.observed) >= FEWEST_PAIRS:
            background = learn_background(
                grid, pairs.observed[probes], pairs.expected[probes], dead
            )
    return Survey(setup, pairs, sources, probes, Null(background, dead), inflation)


def _correlograms(
    job: Job, stage: str, setup: Setup, pilot: Pilot
) -> tuple[Correlograms, Ints, Flags]:
    blocks = job.map(stage, correlogram_block, setup, pilot.blocks)
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    pairs = Correlograms(*(joined[name] for name in Correlograms._fields))
    return pairs, joined["source"], pilot.is_probe(joined["source"], joined["target"])


def template_scorer(feed: Feed, templates: Templates, found: Survey) -> FilterScorer:
    """The screen for the templates, or for the part of them that no background explains."""
    filters, step = np.array(templates.shapes), templates.grid.step
    alive = np.abs(LAGS) > found.null.dead
    if found.empirical:
        mean, factors = found.null.background
        level = np.quantile(found.pairs.expected[:, HALF + 1], 0.75) * np.exp(mean).mean()
        # The mean's shape and a constant are free; the factors cost what their prior says.
        rows = np.vstack([factors, 1e3 * np.exp(mean), np.full(len(LAGS), 1e3)]) * alive
        information = level * rows @ rows.T + np.eye(len(rows))
        filters = filters - level * filters @ rows.T @ np.linalg.solve(information, rows)
    filters = filters * alive
    sizes = np.abs(filters).max(axis=(0, 1))
    first, last = np.flatnonzero(sizes > 0.05 * sizes.max())[[0, -1]]
    # On a sampled clock a cell of lags is centred between ticks, so that none lies on its edge.
    first_lag = (LAGS[first] - 0.5) * step
    first_lag = np.floor(first_lag) + 0.5 if templates.grid.sampled else first_lag
    kinds, kept = templates.kernels.index, filters[..., first : last + 1]
    return FilterScorer.of(feed, float(first_lag), step, kept, kinds, local=found.empirical)
