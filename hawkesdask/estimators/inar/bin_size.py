"""The bin size at which the baselines have settled (Kirchner's section 4.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.inar.equations import Regression
from hawkesdask.estimators.inar.estimates import estimate
from hawkesdask.estimators.inar.grid import Bins, lags_to_cover
from hawkesdask.estimators.inar.pilot import WHOLE_NETWORK
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.running.job import Job
from hawkesdask.numerics.arrays import Floats

# The search starts from a quarter of the support, the coarsest bin that shows a shape.
_FEWEST_LAGS = 4
# A trial costs the cube of its columns, and a large network makes one for each sampled target.
_MOST_LAGS = 512
_MOST_LAGS_IF_LARGE = 32
_MOST_COLUMNS = 1536
# A change of this many standard errors does not matter, whatever the one before it was.
_NEGLIGIBLE = 0.4
# Bias in proportion to the bin halves each change. This ratio leaves room for noise.
_SHRINKING = 0.75


class Settling(NamedTuple):
    """Baselines and their errors in Hz, (node, width), at halving widths. The last is chosen."""

    widths: Floats
    baseline: Floats
    stderr: Floats


def choose_bin_width(job: Job, pilot: Sequence[Regression], support: float) -> Settling:
    """Halve the bin until the bias left in the baselines is within their standard error."""
    feed = job.feed
    targets = np.concatenate([each.targets for each in pilot])
    widths = []
    baselines = []
    errors = []
    for grid in _trial_grids(feed, support, max(len(each.sources) for each in pilot)):
        found = job.map(f"bin-size-{grid.n_lags}", _baselines, (pilot, job.memory), [grid])[0]
        widths.append(grid.width)
        baselines.append(found["baseline"])
        errors.append(found["stderr"])
        if len(widths) > 2 and _has_settled(np.array(baselines[-3:]), errors[-1]):
            break
    else:
        if not widths:
            raise InputError(
                "The recording is too short to choose a bin size for this support. Give a shorter "
                "support=, or give bin_size=."
            )
        if not (feed.clock.sampled and widths[-1] == 1):
            job.warn(
                f"The baselines had not settled at a bin size of {widths[-1] * feed.clock.unit:.3g}"
                " s, the finest tried, so effects faster than that are missed. Give a smaller "
                "bin_size= or a shorter support=."
            )
    curves = np.full((2, feed.n_nodes, len(widths)), np.nan)
    curves[:, targets] = np.transpose(baselines), np.transpose(errors)
    return Settling(np.array(widths), *curves)


def _has_settled(baselines: Floats, stderr: Floats) -> bool:
    """Judge three successive estimates by their changes' root mean square, in standard errors.

    Once the bias is proportional to the bin, each change is half the one before, and as large as
    the bias that is left. Under a power law the changes can be small and yet not shrink.
    """
    known = np.isfinite(baselines).all(axis=0) & (stderr > 0)
    changes = np.diff(baselines[:, known], axis=0) / stderr[known]
    earlier, last = np.sqrt(np.sum(changes**2, axis=1) / max(int(known.sum()), 1))
    return bool(last <= _NEGLIGIBLE or last <= min(1, _SHRINKING * earlier))


def _trial_grids(feed: Feed, support: float, n_sources: int) -> list[Bins]:
    most = _MOST_LAGS if feed.n_nodes <= WHOLE_NETWORK else _MOST_LAGS_IF_LARGE
    n_halvings = int(np.log2(min(most, _MOST_COLUMNS / n_sources) / _FEWEST_LAGS))
    widths = support / _FEWEST_LAGS / 2.0 ** np.arange(n_halvings + 1)
    if feed.clock.sampled:
        widths = np.unique(np.ceil(widths * (1 - 1e-9)))[::-1]
    grids = [
        Bins.over(feed.intervals, feed.clock.sampled, width, lags_to_cover(support, width))
        for width in widths
    ]
    return [grid for grid in grids if grid.n_rows > 2 * n_sources * grid.n_lags]


def _baselines(
    feed: Feed, shared: tuple[Sequence[Regression], int], grid: Bins
) -> dict[str, np.ndarray]:
    pilot, memory = shared
    found = estimate(feed, grid, pilot, memory)
    seconds = grid.width * feed.clock.unit
    return {"baseline": found.constant / seconds, "stderr": found.constant_variance**0.5 / seconds}
