"""Draw events from a network or from a fitted result."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.checks import non_negative, positive, whole_number
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.errors import InputError
from hawkesdask.events.build import events_from_batches
from hawkesdask.events.collection import Events
from hawkesdask.events.notes import counted, warn
from hawkesdask.model.process import Process
from hawkesdask.model.sampling import SETTLING_CELLS, Batch, Sampler
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.fitted_model import fitted_model, unanswered
from hawkesdask.results.selection import node_labels, queried_mask, variables_along
from hawkesdask.results.variables import describe
from hawkesdask.terms.simulated import drive_of, feedback_of, usual_drive

# Days of CPU time and terabytes: more comes from a mistaken unit.
MAX_EVENTS = 1e12
# Progress is reported in percent.
_PROGRESS_STEPS = 100


def simulate(
    network: xr.Dataset,
    duration: float,
    *,
    silence: Any = None,
    stimuli: Any = None,
    seed: int | None = None,
    resolution: float | None = None,
    burn_in: float = 0.0,
    max_rate: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Events:
    """Simulate a Hawkes process exactly, with no time step.

    Parameters
    ----------
    network : xarray.Dataset
        From `network`, or the result of any method that fits a model. Of a tested result, only
        the significant edges are used, with baselines that keep the mean rates.
    duration : float
        The events lie between 0 and this many seconds.
    silence : labels or str, optional
        Nodes that get no events: labels, a mask, or a query such as ``"region == 'CA1'"``. The
        others keep their baselines.
    stimuli : onsets or table, optional
        Replays the model's fitted responses at these times, counted from 0. A table with `start`,
        `stop` and `rate` adds a drive of so many Hz instead, to all nodes or to its `node`.
    seed : int, optional
        The same seed gives the same events, in memory or stored. By default each call differs.
    resolution : float, optional
        Round times down to a clock with this period in seconds, as a recording system does.
    burn_in : float, default 0
        Run for this long before time 0 and discard those events. By default the process starts
        with no past, which is what the estimators assume.
    max_rate : float, optional
        Where theory cannot rule out an explosion, stop with an error when a node keeps up this
        rate in Hz. By default it is at least 100 times the highest spontaneous rate.
    out : path or URL, optional
        Stream the events into a store there, in bounded memory.
    overwrite : bool, default False
        Replace an existing store, once the new one is whole.

    Returns
    -------
    Events
        With the network's labels and the user's node columns.

    Raises
    ------
    InputError
        If a linear network has an eigenvalue whose real part is 1 or more, or if the activity
        runs away.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> net = hd.network([("a", "b", 0.5)], kernel=hd.Exponential(0.01), baseline=2.0)
    >>> events = hd.simulate(net, 5000, seed=1)
    >>> events.nodes["rate"].round().tolist()
    [2.0, 3.0]
    """
    duration = positive("duration", duration)
    burn_in = non_negative("burn_in", burn_in)
    period = 0.0 if resolution is None else non_negative("resolution", resolution)
    if period >= duration:
        raise InputError(
            f"resolution is the clock's period in seconds, such as 1 / 30000, and {period:g} is "
            "not below the duration."
        )
    max_rate = None if max_rate is None else positive("max_rate", max_rate)
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, minimum=0))
    process, nodes = _process(network), _node_columns(network)
    is_silent = None if silence is None else queried_mask(network, silence)
    drive = drive_of(network, process, stimuli, duration, burn_in)
    if "level_weight" in network:
        # Its slow levels are held still, so its baselines must take their place.
        usual = usual_drive(network, SETTLING_CELLS * network.attrs["level_cell"])
        settled = Sampler(replace(process, drive=usual), []).settled_baselines()
        process = replace(process, baseline=settled)
    process = replace(process, drive=drive)
    process = process if is_silent is None else process.without(is_silent)
    sampler = Sampler(process, nodes.index.tolist())
    _check_size(sampler.total_rate * (duration + burn_in))
    # The observed interval is closed, so a tick at its very end gets its full share of events.
    length = (math.floor(duration / period + 1e-6) + 1) * period if period else duration
    batches = _recorded(sampler.batches(burn_in + length, rng, max_rate), burn_in, length, period)
    return events_from_batches(
        batches, nodes, np.array([[0.0, duration]]), resolution=period, out=out, overwrite=overwrite
    )


def _process(network: xr.Dataset) -> Process:
    process = fitted_model(network)
    notes = []
    if count := int(unanswered(network).sum()):
        notes.append(
            f"No fit for {counted(count, 'node')}: simulated at the mean rate, with no input."
        )
    if "part_of" in network.attrs:
        notes.append(
            "This is a part of a result, so baselines take the place of the sources that were left "
            "out, and rates do not fall. To see what they drive, simulate the whole with silence=."
        )
    if "covariate_weight" in network or network.attrs.get("drift"):
        notes.append("Covariates and drift are not simulated: each node has a constant baseline.")
        if process.link is None:
            rates = network["rate"].values
            process = replace(process, baseline=rates - process.matrix() @ rates)
        elif "covariate_mean" in network:
            usual = (network["covariate_weight"] @ network["covariate_mean"]).fillna(0).values
            process = replace(process, baseline=process.baseline + usual)
    warn(notes)
    return replace(process, feedback=feedback_of(network))


def _node_columns(network: xr.Dataset) -> pd.DataFrame:
    """The user's node columns: those that no method has described as its own."""
    own = [
        name
        for name in variables_along(network, "node")
        if not describe(name) or not (network[name].attrs or name in ("baseline", "rate"))
    ]
    return pd.DataFrame({name: network[name].values for name in own}, index=node_labels(network))


def _check_size(n_events: float) -> None:
    if n_events > MAX_EVENTS:
        raise InputError(
            f"This would give about {n_events:.2g} events, and the limit is {MAX_EVENTS:g}. "
            "Shorten the duration, or lower the baselines or the weights."
        )


def _recorded(
    batches: Iterator[Batch], burn_in: float, length: float, period: float
) -> Iterator[tuple[Floats, Ints]]:
    """The events after the burn-in, on the clock."""
    listener = current_listener()
    listener(Step("simulate", 0, _PROGRESS_STEPS))
    for times, nodes, reached in batches:
        if burn_in:
            times, nodes = times[times >= burn_in] - burn_in, nodes[times >= burn_in]
        if len(times):
            yield (np.floor(times / period) * period if period else times), nodes
        done = round(_PROGRESS_STEPS * reached / (burn_in + length))
        listener(Step("simulate", done, _PROGRESS_STEPS))
