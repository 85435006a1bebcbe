"""Events from pynapple, Neo and SpikeInterface objects. None of those packages is imported."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.intervals import as_intervals
from hawkesdask.events.units import as_seconds
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.intake import Batches, Intake


def package_of(thing: Any) -> set[str]:
    """The packages that define the classes of an object."""
    return {kind.__module__.partition(".")[0] for kind in type(thing).__mro__}


def segments_of(thing: Any) -> list[Any]:
    """The separately timed parts of a Neo block or a sorting; otherwise the object itself."""
    if "neo" in package_of(thing) and hasattr(thing, "segments"):
        return list(thing.segments)
    if "spikeinterface" in package_of(thing):
        sorting = getattr(thing, "sorting", thing)
        if not hasattr(sorting, "unit_ids"):
            raise InputError("this SpikeInterface object has no units; pass a Sorting")
        # An analyzer knows the recording's length even when it has lost the recording.
        timed = thing if thing is not sorting or sorting.has_recording() else None
        clock = _clock_of(thing, sorting)
        return [
            _SortingSegment(
                sorting, index, clock, None if timed is None else timed.get_num_samples(index)
            )
            for index in range(sorting.get_num_segments())
        ]
    return [thing]


@dataclass(frozen=True)
class _SortingSegment:
    sorting: Any
    index: int
    #: What turns its samples into times, if anything does.
    clock: Any
    n_samples: int | None


def object_events(thing: Any, intake: Intake) -> Batches | None:
    """The events of one segment, or None if it is from none of these packages."""
    if isinstance(thing, _SortingSegment):
        return _sorting_events(thing, intake)
    if "pynapple" in package_of(thing):
        return _pynapple_events(thing, intake)
    if "neo" in package_of(thing):
        trains = (
            [thing] if hasattr(thing, "sampling_rate") else getattr(thing, "spiketrains", thing)
        )
        return _neo_events(list(trains), intake)
    if isinstance(thing, list | tuple) and thing and all("neo" in package_of(t) for t in thing):
        return _neo_events(list(thing), intake)
    return None


def observe_train(train: Any, intake: Intake) -> None:
    """Pass on the observed time of a Neo train."""
    if hasattr(train, "t_stop"):
        intake.observe(as_intervals([as_seconds(train.t_start), as_seconds(train.t_stop)]))


def times_of(train: Any) -> tuple[Any, str | None]:
    """A train's times, and their unit if it has one."""
    if "pynapple" in package_of(train):
        return np.asarray(train.t), "s"
    if hasattr(train, "rescale"):
        return as_seconds(getattr(train, "times", train)), "s"
    return train if np.ma.isMaskedArray(train) else loose_array(train), None


def loose_array(values: Any) -> np.ndarray:
    """An array of the values, with two dimensions and no content if they are ragged."""
    try:
        return np.asarray(values)
    except ValueError:
        return np.empty((len(values), 0))


def _scalar_columns(columns: Iterable[tuple[str, Any]], n_nodes: int) -> pd.DataFrame:
    def is_plain(values: Any) -> bool:
        return all(value is None or np.isscalar(value) for value in values)

    plain = {name: list(values) for name, values in columns if is_plain(values)}
    return pd.DataFrame(plain, index=range(n_nodes))


def _pynapple_events(group: Any, intake: Intake) -> Batches:
    if not hasattr(group, "time_support"):
        raise InputError("this pynapple object holds no events; pass a TsGroup or a Ts")
    intake.observe(as_intervals(group.time_support))
    if getattr(group, "values", None) is not None and not hasattr(group, "keys"):
        intake.notes.append(
            "This Tsd has values, which were left out, so it is one node. If they name the units, "
            "as after to_tsd(), pass its to_tsgroup()."
        )
    trains = dict(group.items()) if hasattr(group, "keys") else {0: group}
    metadata = pd.DataFrame(getattr(group, "metadata", {})).drop(columns="rate", errors="ignore")
    codes = intake.declare(list(trains), _scalar_columns(metadata.items(), len(trains)))
    for (label, train), code in zip(trains.items(), codes, strict=True):
        yield from intake.train(label, code, *times_of(train))


def _neo_events(trains: list[Any], intake: Intake) -> Batches:
    names = [train.name for train in trains]
    labels = names if None not in names and len(set(names)) == len(names) else range(len(trains))
    keys = dict.fromkeys(key for train in trains for key in train.annotations)
    columns = ((key, [train.annotations.get(key) for train in trains]) for key in keys)
    codes = intake.declare(labels, _scalar_columns(columns, len(trains)))
    for label, code, train in zip(labels, codes, trains, strict=True):
        observe_train(train, intake)
        yield from intake.train(label, code, *times_of(train))


def _sorting_events(segment: _SortingSegment, intake: Intake) -> Batches:
    sorting = segment.sorting
    index = segment.index
    rate = float(sorting.get_sampling_frequency())
    units = sorting.unit_ids
    columns = ((key, sorting.get_property(key)) for key in sorting.get_property_keys())
    codes = intake.declare(units, _scalar_columns(columns, len(units)))
    clock = segment.clock
    stamped = clock is not None and clock.has_time_vector(segment_index=index)
    start = 0.0 if clock is None else float(clock.sample_index_to_time(0, segment_index=index))

    def seconds(samples: Any) -> Floats:
        if stamped:  # each sample has a time of its own
            return intake.seconds(clock.sample_index_to_time(samples, segment_index=index), "s")
        return start + intake.seconds(samples, "samples", rate)

    if segment.n_samples is not None:
        intake.observe(seconds(np.array([0, segment.n_samples - stamped]))[None])
    for code, unit in zip(codes, units, strict=True):
        samples = sorting.get_unit_spike_train(unit, segment_index=index)
        yield seconds(samples), np.full(len(samples), code)


def _clock_of(thing: Any, sorting: Any) -> Any:
    """An analyzer's recording; else the sorting, which in older versions leaves it to its own."""
    if thing is not sorting and thing.has_recording():
        return thing.recording
    owners = (sorting, getattr(sorting, "_recording", None))
    return next((owner for owner in owners if hasattr(owner, "sample_index_to_time")), None)
