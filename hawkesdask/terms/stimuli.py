"""Stimuli: their kinds, and the steps in which a node's response to each is fitted."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.events.clock import Clock
from hawkesdask.events.nodes import some
from hawkesdask.numerics.arrays import Floats, Ints, expand_runs
from hawkesdask.terms.signals import Signal, Stated

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# A column tells kinds apart while each is shown so often on average, and there are so few.
_FEWEST_REPEATS = 5
_MOST_KINDS = 32
# All kinds together get about so many steps, and each kind between these numbers.
_ALL_STEPS = 160
_STEPS = (9, 64)
# A response is followed for so many seconds after a stop or a bare onset, or so many frames.
_AFTER_SECONDS = 1.0
_AFTER_FRAMES = 20
# The first step is this share of the mean one, since responses are sharpest at their onset.
_FIRST_STEP = 0.25


def stimuli_key(table: pd.DataFrame | None) -> str | None:
    """What identifies a table of stimuli among the options."""
    if table is None:
        return None
    digest = hashlib.sha256(table.to_csv(index=False).encode()).hexdigest()[:16]
    return f"{len(table)} rows, {digest}"


@dataclass(frozen=True, eq=False)
class Stimuli:
    """Presentations in order of time, in seconds, each of the kind ``names[kinds[k]]``.

    `edges` bound the steps of lag. Those up to the usual `duration` follow a start, and the last
    of them lasts until the stop. The others follow the stop, which for a bare onset is its start.
    """

    starts: Floats
    stops: Floats
    kinds: Ints
    names: tuple[str, ...]
    columns: tuple[str, ...]
    edges: Floats
    duration: float

    @classmethod
    def of(cls, table: pd.DataFrame, events: "Events", warn: Callable[[str], None]) -> "Stimuli":
        """Choose the kinds and the steps for a table of stimuli."""
        columns = _telling_columns(table, warn)
        table = table.sort_values("start", kind="stable")
        ordered = table.sort_values(list(columns), key=_sortable) if columns else table
        names = tuple(dict.fromkeys(_names(ordered, columns)))
        starts, stops = table["start"].to_numpy(), table.get("stop", table["start"]).to_numpy()
        duration, tick = float(np.median(stops - starts)), events.resolution
        gaps = (starts[1:] - stops[:-1])[np.diff(starts) > 0]
        after = max(_AFTER_SECONDS, _AFTER_FRAMES * tick)
        # Some time must be left to the baseline, or the responses could not be told from it.
        after = min(after, max(0.75 * np.median(gaps), 0)) if len(gaps) else after
        n_steps = int(np.clip(_ALL_STEPS // len(names), *_STEPS))
        n_during = 2 * n_steps // 3 * (duration > 0)
        during = _widening(duration, n_during, tick)
        edges = np.union1d(during, during[-1] + _widening(after, n_steps - n_during, tick))
        if len(edges) < 2:
            raise InputError(f"The stimuli last less than the clock's step of {tick:g} s.")
        kinds = pd.Index(names).get_indexer(_names(table, columns))
        found = cls(starts, stops, kinds, names, columns, edges, float(during[-1]))
        found._check_inside(events)
        return found

    @classmethod
    def recorded(cls, result: xr.Dataset, table: pd.DataFrame | None = None) -> "Stimuli":
        """Those of a result, or another table in its kinds and steps."""
        layout = json.loads(result.attrs["stimulus_steps"])
        stimuli = cls(
            result["stimulus_start"].values,
            result["stimulus_stop"].values,
            result["stimulus_kind"].values,
            names=tuple(result["stimulus"].values.tolist()),
            columns=tuple(layout["columns"]),
            edges=np.array(layout["edges"]),
            duration=layout["duration"],
        )
        return stimuli if table is None else stimuli._replayed(table.sort_values("start"))

    def _replayed(self, table: pd.DataFrame) -> "Stimuli":
        if missing := [column for column in self.columns if column not in table]:
            raise InputError(
                f"The model tells its stimuli apart by {some(missing)}, which these lack."
            )
        names = pd.Index(_names(table, self.columns))
        kinds = pd.Index(self.names).get_indexer(names)
        if (kinds < 0).any():
            raise InputError(
                f"The model has no response to {some(names[kinds < 0].unique())}. "
                f"It has {some(self.names, 8)}."
            )
        starts = table["start"].to_numpy()
        stops = table["stop"].to_numpy() if "stop" in table else starts + self.duration
        return replace(self, starts=starts, stops=stops if self.duration else starts, kinds=kinds)

    @property
    def ends(self) -> Floats:
        """When each response is over."""
        return self.stops + self.edges[-1] - self.duration

    def _check_inside(self, events: "Events") -> None:
        """Those that a selection in time left out stay, since they may be held out for scoring."""
        for (first, last), needed in (
            (events._extent, np.any),
            (events.intervals.flat[[0, -1]], np.all),
        ):
            is_outside = (self.ends < first) | (self.starts > last)
            if needed(is_outside):
                listed = some([float(f"{each:.10g}") for each in self.starts[is_outside]])
                raise InputError(
                    f"The stimuli at {listed} s lie outside the recording, which runs from "
                    f"{first:.10g} to {last:.10g} s. Check their unit and clock, or leave them out."
                )

    def signal(self, clock: Clock) -> Signal:
        """A function for each kind and step, which counts the presentations that are in it."""
        starts, stops = self.starts[:, None], self.stops[:, None]
        during = np.minimum(starts + self.edges, stops)
        bounds = np.where(self.edges < self.duration, during, stops + self.edges - self.duration)
        changes, places = np.unique(clock.first_units(bounds), return_inverse=True)
        places, n_steps = places.reshape(bounds.shape) + 1, len(self.edges) - 1
        steps, rows = expand_runs(places[:, :-1].ravel(), np.diff(places).ravel())
        columns = self.kinds[steps // n_steps] * n_steps + steps % n_steps
        shape = len(self.names), n_steps
        entries = np.ones(len(rows), np.float32), (rows, columns)
        values = sparse.csr_array(entries, shape=(len(changes) + 1, shape[0] * n_steps))
        layout = {"columns": self.columns, "edges": self.edges, "duration": self.duration}
        stated = Stated(
            {"stimulus": list(self.names), "stimulus_lag": (self.edges[1:] + self.edges[:-1]) / 2},
            {
                "stimulus_start": self.starts,
                "stimulus_stop": self.stops,
                "stimulus_kind": self.kinds,
            },
            {"stimulus_steps": layout},
        )
        return Signal("stimulus", shape, np.append(-np.inf, changes), values, stated)


def _telling_columns(table: pd.DataFrame, warn: Callable[[str], None]) -> tuple[str, ...]:
    """The further columns, in order, that leave each kind enough repeats."""
    taken: list[str] = []
    left_out, n_kinds = [], 1
    most = min(len(table) // _FEWEST_REPEATS, _MOST_KINDS)
    for column in table.columns.drop(["start", "stop"], errors="ignore"):
        number = len(set(_names(table, [*taken, column])))
        if n_kinds < number <= most:
            taken, n_kinds = [*taken, column], number
        elif number > n_kinds:
            left_out.append(column)
    if left_out:
        warn(
            f"The stimuli's columns {some(left_out, 20)} were not used: a kind needs about "
            f"{_FEWEST_REPEATS} repeats, and there may be {_MOST_KINDS}. Kinds are told apart by "
            f"{some(taken) or 'none'}. Put first the columns that matter most."
        )
    return tuple(taken)


def _sortable(column: pd.Series) -> pd.Series:
    return column if column.dtype.kind in "biuf" else column.astype(str)


def _names(table: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Each row's kind, such as "intensity=5"."""
    parts = [
        [f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={value}" for value in own]
        for name, own in ((name, table[name].tolist()) for name in columns)
    ]
    return [", ".join(row) for row in zip(*parts, strict=True)] or ["stimulus"] * len(table)


def _widening(length: float, n_steps: int, tick: float) -> Floats:
    """Edges from 0 to `length`, whose steps widen evenly, on whole ticks if there are any."""
    shares = np.linspace(0, 1, n_steps + 1)
    edges = length * shares * (_FIRST_STEP + (1 - _FIRST_STEP) * shares)
    return np.unique(np.rint(edges / tick) * tick if tick else edges)
