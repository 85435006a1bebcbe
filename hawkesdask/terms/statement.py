"""The terms of a target's predictor: as the user asks for them, and as laid on a recording.

    η_i(t) = baseline + drift + own history + Σ_j weight_ij·x_j(t) + signals + backgrounds

x_j is source j's past under its kernel. The signals are covariates, stimuli and the population's
past. A source's background is its count around t, on both sides, which takes up the input that the
two share.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hawkesdask.checks import positive
from hawkesdask.errors import InputError
from hawkesdask.events.clock import Clock
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.events.trials import as_trials
from hawkesdask.jobs.options import history_key
from hawkesdask.jobs.reading.trains import pick_rows
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.filters import Filters
from hawkesdask.model.kernels import Basis, Exponential, Kernel, KernelSet, Steps, kernel_from_json
from hawkesdask.model.time_scales import length, stated_lags
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.history_mass import history_masses
from hawkesdask.terms.covariates import covariate_signal, covariates_key, recorded_covariates
from hawkesdask.terms.history import brief_history, default_history
from hawkesdask.terms.population import Population, check_shared
from hawkesdask.terms.signals import Signal, Signals, Stated
from hawkesdask.terms.stimuli import Stimuli, stimuli_key

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

#: Of cross-validation: four fits, each scored on the next fifth of the time.
FOLDS = 5
#: Without a kernel, a synapse's stands in while the options are checked.
STAND_IN = Exponential(0.001)
#: The options that state the terms, as a result's attributes name them.
OPTION_NAMES = ("history", "covariates", "stimuli", "drift", "shared")
# Every stretch of drift is a piece of each target's loops, and a value of its result.
_MOST_STRETCHES = 5_000
# A kernel's length leaves this much of its mass, and its mirror image this much.
_LEFT_OF_KERNEL = 0.02
_LEFT_OF_MIRROR = 0.25
# A background reaches so many kernel lengths each way. A shorter one costs power, and a longer one
# takes the top of a hump for an edge.
_BACKGROUND_LENGTHS = 2.0


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms on a recording's `clock`. With `history`, a node acts on itself through that alone.

    `drift` holds the start of each stretch with a baseline of its own, in clock units.
    """

    kernels: KernelSet
    clock: Clock
    history: Kernel | None = None
    signals: Signals = field(default_factory=Signals)
    drift: Floats = field(default_factory=lambda: np.empty(0))
    has_backgrounds: bool = False
    stimuli: Stimuli | None = None
    has_amplitudes: bool = False

    @classmethod
    def recorded(cls, job: Job, result: xr.Dataset) -> "Terms":
        """Those of a result, on the job's events."""
        clock, events, attrs = job.feed.clock, job.events, result.attrs
        signals, shown = recorded_signals(job, result)
        return cls(
            KernelSet.from_json(attrs["kernel"], events.nodes.index),
            clock,
            kernel_from_json(attrs["history"]) if "history" in attrs else None,
            signals,
            drift_starts(job.feed, attrs.get("drift")),
            bool(attrs.get("backgrounds")),
            shown,
        )

    def with_backgrounds(self) -> Self:
        """A target's bursts echo its reverse edges, so its own history comes with them."""
        history = self.history or brief_history(self.kernel_length, self.clock)
        return replace(self, history=history, has_backgrounds=True)

    @cached_property
    def kernel_length(self) -> float:
        """In seconds."""
        return length(self.kernels, _LEFT_OF_KERNEL)

    @cached_property
    def lead(self) -> float:
        """How far a background looks ahead, in clock units."""
        lead = self.has_backgrounds * _BACKGROUND_LENGTHS * self.kernel_length / self.clock.unit
        return float(math.ceil(lead)) if self.clock.sampled else lead

    @cached_property
    def background(self) -> Kernel:
        """On events moved `lead` earlier: a box around lag zero, and one over the reverse kernel.

        Without the second, an edge in the reverse direction would raise the first, and so pass for
        inhibition.
        """
        lead, half = self.lead * self.clock.unit, self.clock.resolution / 2
        mirror = min(length(self.kernels, _LEFT_OF_MIRROR) + half, lead)
        return Basis([Steps([0, 2 * lead]), Steps([lead - mirror, lead])])

    @cached_property
    def filters(self) -> Filters:
        """The sources' kernels."""
        return Filters.of(self.kernels.kernels, self.clock.unit, self.clock.sampled)

    @cached_property
    def other_kernels(self) -> tuple[Kernel, ...]:
        """The background's kernel and the own history's, as far as there are any."""
        return ((self.background,) if self.has_backgrounds else ()) + (
            (self.history,) if self.history else ()
        )

    @cached_property
    def _other_filters(self) -> list[Filters]:
        return [Filters.of([k], self.clock.unit, self.clock.sampled) for k in self.other_kernels]

    @cached_property
    def reach(self) -> float:
        """The history that a window needs, in clock units."""
        return max(each.table.reach for each in (self.filters, *self._other_filters))

    @cached_property
    def lags(self) -> Floats:
        """The lags, in seconds, at which a result states the shapes made from a basis."""
        return stated_lags(self.kernels) if self.kernels.n_components > 1 else np.empty(0)

    @property
    def n_history(self) -> int:
        return self.history.n_components if self.history else 0

    def n_others(self, n_sources: Any) -> Any:
        """The number of `others` of a target with so many sources, itself among them."""
        per_source = self.background.n_components if self.has_backgrounds else 0
        return self.signals.size + self.n_history + per_source * np.maximum(n_sources - 1, 0)

    def others(
        self,
        trains: Trains,
        place: int,
        rates: Floats,
        points: Floats,
        pieces: Floats,
        out: Floats,
        centres: Floats | float = 0.0,
    ) -> None:
        """Set the rows of `out` to the signals, the own history and the backgrounds at `points`.

        The target is train `place`, and the signals are less their `centres`. Filtered events are
        in Hz. A background is less its source's mean rate, which `rates` gives, so the baseline
        holds without the backgrounds.
        """
        first, last = self.signals.size, self.signals.size + self.n_history
        out[:first] = (self.signals.at(points) - centres).T
        for filters, rows, lead, columns in self._filtered_others(place, len(rates)):
            later = pieces[:, :3] + [0, lead, lead]
            filters.apply(0 * rows, pick_rows(trains, rows), points + lead, later, out=out[columns])
        if self.clock.sampled:
            out[first:] /= self.clock.unit
        if len(out) > last:
            out[last:] -= np.repeat(np.delete(rates, place), self.background.n_components)[:, None]

    def masses_of_others(self, trains: Trains, place: int, rates: Floats, pieces: Floats) -> Floats:
        """The integral of each of `others` over the pieces, in clock units."""
        found, spans = np.zeros(self.n_others(len(rates))), pieces[:, 1:3]
        length = np.diff(spans).sum()
        found[: self.signals.size] = self.signals.moments(spans)[0] * length
        for filters, rows, lead, columns in self._filtered_others(place, len(rates)):
            later = pieces[:, :3] + [0, lead, lead]
            masses = history_masses(filters.table, 0 * rows, *pick_rows(trains, rows), later)
            found[columns] = masses / self.clock.unit
            if lead:
                found[columns] -= np.repeat(rates[rows], filters.table.n_components) * length
        return found

    def _filtered_others(
        self, place: int, n_sources: int
    ) -> Iterator[tuple[Filters, Ints, float, slice]]:
        """The history and the backgrounds: each one's filters, trains, lead and columns."""
        first, last = self.signals.size, self.signals.size + self.n_history
        if self.history:
            yield self._other_filters[-1], np.array([place]), 0.0, slice(first, last)
        if self.has_backgrounds and n_sources > 1:
            rows = np.delete(np.arange(n_sources), place)
            yield self._other_filters[0], rows, self.lead, slice(last, None)

    @property
    def stated(self) -> Stated:
        """What a result records of the terms, beside each node's weights."""
        coords, variables, attrs = map(dict, self.signals.stated)
        if len(self.drift):
            coords["drift_start"] = self.clock.to_seconds(self.drift)
        attrs["history"] = self.history and self.history.to_json()
        return Stated(coords, variables, attrs | {"backgrounds": int(self.has_backgrounds) or None})

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was cached, so that a checkpoint's key is the same on every run."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@dataclass(frozen=True, eq=False)
class AskedTerms:
    """The user's options that state the terms, checked."""

    history: bool | Kernel | None
    covariates: Any
    stimuli: pd.DataFrame | None
    drift: float | None
    shared: int | str | None

    @classmethod
    def check(
        cls,
        events: "Events",
        history: Any = None,
        covariates: Any = None,
        stimuli: Any = None,
        drift: Any = None,
        shared: Any = None,
    ) -> "AskedTerms":
        history_key(history)
        return cls(
            history,
            covariates,
            None if stimuli is None else as_trials(stimuli, getattr(events, "tables", {})),
            None if drift is None else positive("drift", drift),
            check_shared(shared, events),
        )

    @property
    def options(self) -> dict[str, Any]:
        """What identifies them in a run."""
        keys = history_key(self.history) or None, covariates_key(self.covariates)
        values = *keys, stimuli_key(self.stimuli), self.drift, self.shared
        return dict(zip(OPTION_NAMES, values, strict=True))

    def outside(self, job: Job, kernels: KernelSet) -> Terms:
        """All but the shared terms, without reading any events."""
        clock, signals, stimuli = job.feed.clock, [], None
        if self.covariates is not None:
            signals.append(covariate_signal(self.covariates, clock))
        if self.stimuli is not None:
            stimuli = Stimuli.of(self.stimuli, job.events, job.warn)
            signals.append(stimuli.signal(clock))
        own = default_history(kernels, clock) if self.history is True else self.history or None
        drift = drift_starts(job.feed, self.drift)
        return Terms(
            kernels,
            clock,
            own,
            Signals(signals),
            drift,
            stimuli=stimuli,
            has_amplitudes=job.feed.has_amplitudes,
        )

    def with_population(self, job: Job, terms: Terms, cell: float) -> Terms:
        """With the signals of a rank or of a column, on cells of at least `cell` seconds."""
        if not self.shared or self.shared == "auto":
            return terms
        shared = Population.of(job, self.shared, cell).signal(job)
        return replace(terms, signals=Signals([*terms.signals, shared]))


def recorded_signals(
    job: Job, result: xr.Dataset, covariates: Any = None, stimuli: Any = None
) -> tuple[Signals, Stimuli | None]:
    """A result's signals on the job's events, with other covariates or stimuli if given."""
    clock, tables, signals, shown = job.feed.clock, job.events.tables, [], None
    for name, given, variable in (
        ("covariates", covariates, "covariate"),
        ("stimuli", stimuli, "stimulus"),
    ):
        if given is not None and f"{variable}_weight" not in result:
            raise InputError(f"The model was fitted without {name}. Leave out {name}=.")
    if "covariate_weight" in result:
        table = recorded_covariates(result) if covariates is None else covariates
        signals.append(covariate_signal(table, clock, list(map(str, result["covariate"].values))))
    if "stimulus_weight" in result:
        shown = Stimuli.recorded(result, None if stimuli is None else as_trials(stimuli, tables))
        signals.append(shown.signal(clock))
    if "shared_weight" in result:
        signals.append(Population.recorded(result, job.events.nodes.index).signal(job))
    return Signals(signals), shown


def fitted_rows(fit: xr.Dataset, labels: pd.Index, *more: str) -> dict[str, np.ndarray]:
    """A fit's variables that state each node's terms, and some `more`, in the order of `labels`."""
    names = ["baseline", "drift_baseline", "history_weight", *more]
    names += [f"{a}_{b}" for a in ("covariate", "stimulus", "shared") for b in ("weight", "stderr")]
    rows = fit[[name for name in names if name in fit]].sel(node=labels.to_numpy())
    return {str(name): variable.values for name, variable in rows.data_vars.items()}


def drift_starts(feed: Feed, seconds: float | None) -> Floats:
    """Stretches of equal exposure and of about this length, equally many to each fold."""
    if seconds is None:
        return np.empty(0)
    number = FOLDS * max(round(feed.exposure * feed.clock.unit / seconds / FOLDS), 1)
    if number > _MOST_STRETCHES:
        raise InputError(
            f"drift={seconds} s gives {number:,} baselines a node, and the limit is "
            f"{_MOST_STRETCHES:,}. Choose a longer drift; null='auto' covers the rest."
        )
    (whole,) = feed.windows(reach=0, max_events=np.inf, folds=number)
    places: Ints = np.searchsorted(whole.pieces[:, 3], np.arange(number))
    return whole.pieces[np.minimum(places, len(whole.pieces) - 1), 1]


def drift_signal(starts: Floats) -> Signal:
    """One function for each stretch, which is 1 from its start to the next."""
    values = sparse.eye_array(len(starts) + 1, len(starts), k=-1, format="csr")
    return Signal("drift", (len(starts),), np.append(-np.inf, starts), values)
