"""A result's model, matched to the nodes and the clock of a recording."""

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.estimators.rescaling.mesh import Mesh
from hawkesdask.events.nodes import positions_of, some
from hawkesdask.jobs.running.job import Job
from hawkesdask.jobs.running.views import in_units
from hawkesdask.model.filters import Filters
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.solvers.links import LINEAR
from hawkesdask.results.fitted_model import fitted_model, unanswered
from hawkesdask.results.selection import node_labels
from hawkesdask.terms.levels import OwnLevels
from hawkesdask.terms.signals import Signals
from hawkesdask.terms.statement import drift_signal, recorded_signals

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


class NodePredictor(NamedTuple):
    """One target's predictor: its baseline, and terms of weight × source filtered by component.

    `on_signals` and `on_levels` hold its further weights, and `rate` is the mean rate in Hz
    that the result states.
    """

    position: int
    baseline: float
    low: float
    high: float
    sources: Ints
    components: Ints
    weights: Floats
    on_signals: Floats
    on_levels: Floats
    rate: float


@dataclass(frozen=True)
class LaidModel:
    """What the nodes share. Kernels are split into their components, one to a filter.

    `on_clock` is sampled at whole ticks where the clock is. `continuous` is not, and is given
    only where the model describes the times as they were before a clock rounded them.
    """

    link_code: int
    on_clock: Filters
    continuous: Filters | None
    meshes: list[Mesh]
    signals: Signals
    levels: OwnLevels | None

    def is_linear(self, node: NodePredictor) -> bool:
        """Whether the intensity always equals the predictor."""
        return (
            self.link_code == LINEAR
            and not self.signals
            and node.baseline >= 0
            and bool(np.all(node.weights >= 0))
            and not any(self.meshes[each].is_signed for each in np.unique(node.components))
        )


def lay_model(
    events: "Events",
    result: xr.Dataset,
    nodes: Any,
    significant_only: bool,
    covariates: Any,
    stimuli: Any,
    client: Any,
    memory: int | str | None,
) -> tuple[LaidModel, list[NodePredictor]]:
    """The model, and those of the chosen `nodes` (default: all) that it has an answer for."""
    if not hasattr(events, "feed"):
        raise InputError(
            f"The first argument must be Events, not {type(events).__name__}. "
            "The order is (events, result)."
        )
    clock = events.feed().clock
    labels = events.nodes.index
    process = fitted_model(result, significant_only=significant_only, resolution=clock.resolution)
    stated = node_labels(result)
    places = stated.get_indexer(labels)
    wanted = np.arange(len(labels)) if nodes is None else positions_of(labels, nodes)
    answered = (places[wanted] >= 0) & ~unanswered(result)[places[wanted]]
    if not answered.any():
        raise InputError(
            f"The result has no model for any of the nodes [{some(labels[wanted])}]; its own are "
            f"{some(stated)}. Check its `status`, and that the events have the same labels."
        )
    wanted = wanted[answered]

    components, sources, targets, rows, weights = process.terms()
    positions = labels.get_indexer(stated)
    needed = sources[np.isin(targets, places[wanted])]
    if len(absent := np.unique(needed[positions[needed] < 0])):
        raise InputError(
            f"The model has input from {some(stated[absent])}, which the events lack. Give the "
            "events of all nodes, and choose among the targets with nodes=."
        )
    with Job("shared", events, {}, client=client, memory=memory, weighs=True) as job:
        signals = recorded_signals(as_fitted(job, result), result, covariates, stimuli)[0]
    on_signals = np.nan_to_num(signals.weights_in(result)).reshape(len(stated), signals.size)
    if "drift_baseline" in result:
        signals = Signals([*signals, drift_signal(clock.to_units(result["drift_start"].values))])
        departures = (result["drift_baseline"] - result["baseline"]).transpose("node", ...)
        on_signals = np.hstack([on_signals, np.nan_to_num(departures.values)])
    levels, on_levels = None, np.empty((len(stated), 0))
    if "level_weight" in result:
        levels = OwnLevels(cell := result.attrs["level_cell"], result["level_scale"].values / cell)
        on_levels = result["level_weight"].values
    order = np.lexsort((sources, rows, targets))
    bounds = np.searchsorted(targets[order], np.arange(len(stated) + 1))
    rates = result["rate"].to_numpy() if "rate" in result else np.full(len(stated), np.nan)
    chosen = []
    for position, place in zip(wanted.tolist(), places[wanted], strict=True):
        own = order[bounds[place] : bounds[place + 1]]
        link = process.baseline[place], process.low[place], process.high[place]
        terms = positions[sources[own]], rows[own], weights[own]
        chosen.append(
            NodePredictor(
                position, *link, *terms, on_signals[place], on_levels[place], float(rates[place])
            )
        )

    was_rounded = clock.sampled and result.attrs.get("method") == "network"
    model = LaidModel(
        process.link_code,
        Filters.of(components, clock.unit, clock.sampled),
        Filters.of(components, clock.unit, False) if was_rounded else None,
        [Mesh.of(component, clock.unit) for component in components],
        signals,
        levels,
    )
    return model, chosen


def as_fitted(job: Job, result: xr.Dataset) -> Job:
    """With amplitudes in the units of the result's model, if it has its own."""
    if "amplitude_unit" not in result or not job.feed.has_amplitudes:
        return job
    units = (
        result["amplitude_unit"].compute().reindex(node=job.nodes.index.to_numpy(), fill_value=1.0)
    )
    return in_units(job, units.values)


def model_key(model: LaidModel, nodes: list[NodePredictor]) -> str:
    """A digest that tells one run's model from another's."""
    digest = hashlib.sha256(repr((model.link_code, model.continuous is None)).encode())
    digest.update(model.on_clock.table.cells.tobytes())
    for part in model.signals:
        digest.update(
            part.changes.tobytes() + part.drive(np.ones(part.size), part.changes).tobytes()
        )
    for node in nodes:
        for field in node:
            digest.update(np.asarray(field, dtype=np.float64).tobytes())
    return digest.hexdigest()[:16]
