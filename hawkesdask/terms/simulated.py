"""A result's signals as a simulation takes them: a drive from outside, and feedback."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.events.clock import Clock
from hawkesdask.events.nodes import some
from hawkesdask.events.trials import as_trials
from hawkesdask.model.process import Process
from hawkesdask.numerics.arrays import Floats, expand_runs
from hawkesdask.numerics.simulation.inputs import Drive, Feedback
from hawkesdask.results.fitted_model import constant_predictor
from hawkesdask.results.selection import queried_mask
from hawkesdask.terms.levels import N_QUICK, OwnLevels
from hawkesdask.terms.population import TIME_CONSTANTS, Population
from hawkesdask.terms.signals import Signal, Signals
from hawkesdask.terms.stimuli import Stimuli


def feedback_of(result: xr.Dataset) -> Feedback | None:
    """The shared terms and the quick own levels, as far as a result has any."""
    if "shared_weight" not in result and "level_weight" not in result:
        return None
    rates, cell = result["rate"].to_numpy(), result.attrs.get("level_cell")
    cell = cell or result.attrs["shared_cell"]
    found = Feedback.none(len(rates))._replace(rates=rates)
    if "shared_weight" in result:
        population = Population.recorded(result)
        found = found._replace(
            loadings=population.loadings,
            decays=np.exp(-cell / population.cell / TIME_CONSTANTS),
            spreads=np.asarray(population.spreads),
            shared_weights=result["shared_weight"].to_numpy().reshape(len(rates), -1),
        )
    if "level_weight" in result:
        levels = OwnLevels(cell, result["level_scale"].to_numpy()[:N_QUICK] / cell)
        found = found._replace(
            level_decays=np.exp(-1 / levels.lengths),
            floors=levels.floors(rates),
            level_weights=result["level_weight"].to_numpy()[:, :N_QUICK],
        )
    return Feedback(cell, *(np.array(np.nan_to_num(each), float, order="C") for each in found[1:]))


def drive_of(
    result: xr.Dataset, process: Process, stimuli: Any, duration: float, burn_in: float
) -> Drive | None:
    """The `stimuli` of `simulate`: a drive of so many Hz, or the model's own responses."""
    if stimuli is None:
        return None
    table = as_trials(stimuli, {})
    if len(outside := table["start"][~table["start"].between(0, duration)]):
        raise InputError(
            f"The stimuli at {some(outside.tolist())} s lie outside the simulated time, from 0 to "
            f"{duration:g} s. Shift them, leave them out, or simulate for longer."
        )
    shown = Stimuli.recorded(result) if "stimulus_weight" in result else None
    if "rate" in table and not (shown and "rate" in shown.columns):
        return _as_drive(*_added(result, process, table), burn_in)
    if not shown:
        raise InputError(
            "The model was fitted without stimuli, so it has no responses to replay. To add a "
            "drive, give a table with `start`, `stop`, the extra `rate` in Hz, and perhaps `node`."
        )
    return _as_drive(*_replayed(result, Stimuli.recorded(result, table)), burn_in)


def usual_drive(result: xr.Dataset, duration: float) -> Drive | None:
    """A fair sample of a fit's own stimuli, evenly spaced and as frequent as they were."""
    number = round(result.attrs.get("presentation_rate", 0) * duration)
    if not number or "stimulus_weight" not in result:
        return None
    shown = Stimuli.recorded(result)
    picked = np.random.default_rng(0).permutation(max(number, len(shown.starts)))[:number] % len(
        shown.starts
    )
    starts = np.arange(number) * (duration / number)
    stops = starts + (shown.stops - shown.starts)[picked]
    return _as_drive(
        *_replayed(result, replace(shown, starts=starts, stops=stops, kinds=shown.kinds[picked])),
        0.0,
    )


def _replayed(result: xr.Dataset, stimuli: Stimuli) -> tuple[Signal, Floats]:
    signal = stimuli.signal(Clock(0.0, 0.0))
    return signal, np.nan_to_num(Signals([signal]).weights_in(result)).T


def _as_drive(signal: Signal, weights: Floats, delay: float) -> Drive:
    rows = signal.values
    parts = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(float)
    return Drive(signal.changes + delay, *parts, np.ascontiguousarray(weights))


def _added(result: xr.Dataset, process: Process, table: pd.DataFrame) -> tuple[Signal, Floats]:
    """One function for each distinct node and rate, and its weights by (function, node)."""
    rates = pd.to_numeric(table["rate"], errors="coerce")
    if "stop" not in table or not np.isfinite(rates).all():
        raise InputError("A drive needs a `stop`, and a `rate` in Hz, in every row.")
    chosen = table["node"].tolist() if "node" in table else [None] * len(table)
    keys = [(repr(nodes), rate) for nodes, rate in zip(chosen, rates, strict=True)]
    kinds, weights = pd.factorize(pd.Series(keys))[0], []
    resting, bounds = process.resting_rates, (process.low, process.high)
    for row in np.unique(kinds, return_index=True)[1]:
        raised = (
            constant_predictor(process.link, resting + more, *bounds)
            for more in (rates.iloc[row], 0)
        )
        weights.append(np.subtract(*raised) * queried_mask(result, chosen[row]))
    changes, places = np.unique(table[["start", "stop"]].to_numpy(), return_inverse=True)
    first, last = places.reshape(-1, 2).T
    owners, rows = expand_runs(first, last - first)
    shape = len(changes), len(weights)
    values = sparse.csr_array((np.ones(len(rows)), (rows, kinds[owners])), shape=shape)
    return Signal("drive", shape[1:], changes, values), np.array(weights)
