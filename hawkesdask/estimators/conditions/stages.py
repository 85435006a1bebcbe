"""From a network's edges and a schedule to the result of `by_condition`."""

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.estimators.conditions.schedule import Schedule
from hawkesdask.estimators.conditions.tasks import EdgeShapes, Timetable, weigh_edges
from hawkesdask.estimators.conditions.weights import FEWEST_CAUSES
from hawkesdask.events.collection import Events
from hawkesdask.events.nodes import positions_of, some
from hawkesdask.jobs.planning.blocks import plan_reading
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.evidence import EDGE_CURVES, holds_correlograms, shown_lag
from hawkesdask.results.fdr import benjamini_hochberg
from hawkesdask.results.fitted_model import fitted_model
from hawkesdask.results.recount import Recount
from hawkesdask.results.selection import EdgeSelection, node_labels, take

# A correlogram reaches so many times as far as the kernel, which leaves it flanks.
_REACH = 2.0
# An effect lasts while it is above this share of its peak.
_FELT = 0.1
# A condition with so many rows has trials. Each is then set against up to so many others, which
# adds an eighth to the variance.
_FEWEST_REPEATS = 5
_MOST_PARTNERS = 8


def edge_shapes(events: Events, net: xr.Dataset) -> EdgeShapes:
    """The edges of `net` on the events' nodes, with the shapes of their correlograms or kernels."""
    if not isinstance(net, xr.Dataset) or "kernel" not in net.attrs or "baseline" not in net:
        raise InputError(
            "net must be a result that gives its edges a shape, as those of infer, fit and network "
            "do. For traces or amplitudes, use that of hd.fit(events)."
        )
    labels, own = node_labels(net), events.nodes.index
    if holds_correlograms(net):
        edges = EdgeSelection(net)
        sources, targets, seconds = edges.sources, edges.targets, edges.values("bin_width")
        counts, backgrounds, effects = (
            take(net.variables[name], edges.mask).astype(float) for name in EDGE_CURVES
        )
        shapes = _refined(counts, backgrounds, effects)
    else:
        model = fitted_model(net)
        is_pair = model.sources != model.targets
        sources, targets = model.sources[is_pair], model.targets[is_pair]
        grid = Recount(events, own[:1], _REACH * max(map(shown_lag, model.kernels.kernels)))
        masses = np.array([grid.masses(each) for each in model.kernels.kernels])
        kinds = model.kernels.of(sources, targets)
        shapes = np.einsum("ebc,ec->eb", masses[kinds], model.coefficients[is_pair])
        seconds, backgrounds = np.full(len(sources), grid.bin_width), 0 * shapes
    shapes = _normalised(shapes, shapes.sum(axis=1))
    reverse = pd.Index(sources * len(labels) + targets).get_indexer(targets * len(labels) + sources)
    mirrored = shapes[reverse, ::-1] * (reverse >= 0)[:, None]
    known = np.stack([mirrored, _normalised(backgrounds, backgrounds.max(axis=1))], axis=1)

    if len(sources):
        positions_of(own, labels[np.union1d(sources, targets)])  # names any that the events lack
    sources, targets = (own.get_indexer(labels)[ends] for ends in (sources, targets))
    steps = seconds / (events.resolution or 1)
    steps = np.maximum(steps.round(), 1) if events.resolution else steps
    return EdgeShapes(sources, targets, steps, shapes, known).take(np.lexsort((sources, targets)))


def _refined(counts: Floats, backgrounds: Floats, effects: Floats) -> Floats:
    """Each fitted effect, moved towards its counts as far as they differ by more than chance.

    That is James and Stein's rule, over the lags up to twice the effect's last.
    """
    lags = np.arange(counts.shape[1]) - counts.shape[1] // 2
    is_felt = np.abs(effects) > _FELT * np.abs(effects).max(axis=1, keepdims=True)
    inside = (lags > 0) & (lags <= 2 * (lags * is_felt).max(axis=1, keepdims=True))
    misfits = (counts - backgrounds - effects) * inside
    squares = (misfits**2 / np.maximum(backgrounds + np.maximum(effects, 0), 1)).sum(axis=1)
    return effects + misfits * (1 - inside.sum(axis=1) / np.maximum(squares, 1)).clip(0)[:, None]


def _normalised(rows: Floats, sizes: Floats) -> Floats:
    return np.nan_to_num(rows / np.where(sizes != 0, sizes, np.nan)[:, None])


def _timetable(job: Job, schedule: Schedule) -> Timetable:
    codes, repeats = schedule.codes, np.bincount(schedule.codes)
    successors = np.empty_like(codes)
    for rows in np.split(np.argsort(codes, kind="stable"), repeats.cumsum()[:-1]):
        successors[rows] = np.roll(rows, -1)
    n_partners = np.minimum(repeats - 1, _MOST_PARTNERS) * (repeats >= _FEWEST_REPEATS)
    spans, level = job.feed.clock.bin_starts(schedule.spans, 0), job.options["level"]
    return Timetable(spans, codes, successors, n_partners, schedule.places, level, job.memory)


def weigh_by_condition(job: Job, edges: EdgeShapes, schedule: Schedule) -> xr.Dataset:
    """The result, with the job's `fdr` and `level`."""
    feed, size = job.feed, len(edges.sources)
    for note in schedule.notes:
        job.warn(note)
    timetable = _timetable(job, schedule)
    pairs = Candidates.of_pairs(feed.n_nodes, edges.sources, edges.targets, True)
    reading, planned = plan_reading(job, pairs)
    bounds = [edges.targets.searchsorted(each.targets[[0, -1]] + [0, 1]) for each in planned]
    items = [edges.take(slice(*each)) for each in bounds if each[1] > each[0]] or [edges]
    blocks = reading.map("weigh", weigh_edges, timetable, items)

    is_weighed = np.any([np.isfinite(each["weight"]).any(axis=0) for each in blocks], axis=0)
    if not size:
        job.warn("The network has no edges, so there is nothing to compare.")
    elif not is_weighed.all():
        job.warn(
            f"The condition {some(schedule.names[~is_weighed])} has no events, or under "
            f"{FEWEST_CAUSES} of each source, so its weights are NaN and it is in no test."
        )
    if schedule.places is not None:
        trends = [each["trend_pvalue"] for each in blocks]
        adjust = benjamini_hochberg(lambda: trends, max(size, 1))

        def with_trend(block: Block) -> Block:
            return block | {"trend_qvalue": adjust(block["trend_pvalue"])}

        blocks = Mapped(blocks, with_trend)
    choices = [
        f"The weights of {size:,} edges were measured in {len(schedule.names):,} conditions, each "
        "with its shape held fixed. A change that follows the target's own rate does not count."
    ]
    return job.finish(
        blocks,
        attrs={"n_pairs": max(size, 1), "choices": choices},
        coords={"condition": schedule.names},
        extra={"duration": schedule.durations(job.events.intervals)},
        fdr=job.options["fdr"],
    )
