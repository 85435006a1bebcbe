"""The tables that go with events: intervals, node columns, covariates and pairs of nodes."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hawkesdask.engine.guard import note_read
from hawkesdask.errors import InputError
from hawkesdask.events.intervals import as_intervals, interval_columns, start_columns
from hawkesdask.events.nodes import some
from hawkesdask.events.notes import counted, warn
from hawkesdask.events.units import first_match, letters, split_unit
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.intake import Intake
from hawkesdask.readers.common.names import end_columns, node_columns, time_columns
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.common.signatures import naming
from hawkesdask.readers.tables.cells import is_time
from hawkesdask.readers.tables.frame import Heading
from hawkesdask.readers.tables.whole_table import WholeTable

FilePath = str | os.PathLike[str]


def _words(names_it: Callable[[list[str]], object]) -> Callable[[list[str]], bool]:
    """A header holds no numbers, so a setting such as "Unit,3" above it is none."""
    return lambda row: not any(map(is_time, row)) and bool(names_it(row))


_INTERVALS = Heading(_words(interval_columns))
_TRIALS = Heading(_words(lambda row: interval_columns(row) or start_columns(row)))
_NODES = Heading(_words(node_columns), timed=False)
_COVARIATES = Heading(lambda row: len(row) > 1 and bool(time_columns(row)))
_PAIRS = Heading(_words(end_columns), timed=False)


@contextmanager
def _side_intake(
    file: FilePath, options: ReadOptions | None, notes: list[str] | None
) -> Iterator[tuple[Path, Intake]]:
    """Errors and notes name the file. The notes join `notes`, or else become warnings."""
    given = options or ReadOptions()
    own = ReadOptions(
        encoding=given.encoding, decimal=given.decimal, skip_invalid=given.skip_invalid
    )
    intake = Intake(own, side_table=True, can_skip=notes is not None)
    path = Path(file).expanduser()
    note_read(path)
    with naming(file, takes_format=False):
        yield path, intake
    said = [f"{path.name}: {note}" for note in dict.fromkeys([*intake.notes, *intake.omissions()])]
    if notes is None:
        warn(said)
    else:
        notes += said


def read_intervals(file: FilePath, options: ReadOptions, notes: list[str]) -> Floats:
    """Rows of (start, stop) in seconds, from two columns or from those named like them."""
    with _side_intake(file, options, notes) as (path, intake):
        table = WholeTable(path, intake, _INTERVALS)
        columns = interval_columns(table.names) or table.used_columns()
        if len(columns) != 2:
            raise InputError(
                f"cannot tell the intervals among the columns {some(table.names, 20)}; "
                "name two of them start and stop"
            )
        frame = pd.DataFrame(dict(enumerate(table.times(columns))))
        frame.columns = pd.Index([table.names[column] for column in columns])
        return as_intervals(frame, options.sample_rate)


def read_node_table(file: FilePath, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """Columns by label. The labels are the first column named like a node's, or else the first."""
    with _side_intake(file, options, notes) as (path, intake):
        table = WholeTable(path, intake, _NODES)
        named = node_columns(table.names) if table.has_header else []
        choices = [*named, next(filter(table.is_filled, range(len(table.names))), 0)]
        key = next((c for c in choices if table.labels(c).dropna().is_unique), choices[0])
        if (unlabelled := table.labels(key).isna().to_numpy()).any():
            intake.notes.append(
                f"Left out {counted(int(unlabelled.sum()), 'row')} without a node's label, "
                f"such as a total; the first is {table.place(int(np.argmax(unlabelled)))}."
            )
        labels = table.labels(key)[~unlabelled]
        table.keep(~unlabelled)
        return _value_columns(table, [key]).set_axis(pd.Index(labels.tolist()))


def read_cluster_table(file: Path, notes: list[str]) -> pd.DataFrame:
    """Every column of a table that a spike sorter wrote, with its rows counted from 0."""
    with _side_intake(file, None, notes) as (path, intake):
        intake.can_skip = False
        return _value_columns(WholeTable(path, intake, _NODES), [])


def read_covariates(file: FilePath) -> pd.DataFrame:
    """The covariates, indexed by their times under the name, and so the unit, that these have."""
    with _side_intake(file, None, None) as (path, intake):
        table = WholeTable(path, intake, _COVARIATES)
        used = table.used_columns()
        found = first_match([letters(name) for name in table.names], ["time"])
        found = found or time_columns(table.names)
        if not found and used and (not table.has_header or not table.names[used[0]]):
            found = used[:1]
            intake.notes.append("No column is named time, so the first was read as seconds.")
        if len(found) != 1:
            raise InputError(
                f"cannot tell the times among the columns {some(table.names, 20)}; "
                "name one of them time"
            )
        index = pd.Index(table.times(found)[0], name=table.names[found[0]])
        return _value_columns(table, found).set_axis(index)


def read_trials(file: FilePath) -> pd.DataFrame:
    """A table of trials or stimuli: its times under their own names, and its further columns."""
    with _side_intake(file, None, None) as (path, intake):
        table = WholeTable(path, intake, _TRIALS)
        used = table.used_columns()
        columns = interval_columns(table.names) or start_columns(table.names)
        names = [table.names[column] for column in columns]
        if not columns and len(used) <= 1 + (not table.has_header):
            columns = used
            names = [table.names[used[0]]] if table.has_header else ["start", "stop"][: len(used)]
        if not columns:
            raise InputError(
                f"cannot tell the onsets among the columns {some(table.names, 20)}; "
                "name one of them start"
            )
        times = pd.DataFrame(dict(zip(names, table.times(columns), strict=True)))
        return pd.concat([times, _value_columns(table, columns)], axis=1)


def read_pairs(file: FilePath, encoding: str | None = None, weights: bool = False) -> pd.DataFrame:
    """The columns source and target as text, and with `weights` any column weight."""
    with _side_intake(file, ReadOptions(encoding=encoding), None) as (path, intake):
        table = WholeTable(path, intake, _PAIRS)
        ends = end_columns(table.names)
        weight = first_match([split_unit(name)[0] for name in table.names], ["weights?", "w"])
        if not ends:
            table = _without_header(path, table, intake)
            ends = table.used_columns()[:2]
            weight = table.used_columns()[2:]
        numbers = table.times(weight[:1]) if weights and weight else []
        pairs = pd.DataFrame({"source": table.labels(ends[0]), "target": table.labels(ends[1])})
        intake.reject(
            pairs.isna().any(axis="columns").to_numpy(),
            lambda row: f"{table.place(row)} lacks a source or a target",
        )
        pairs = pairs.astype(str)
        return pairs.assign(weight=numbers[0]) if numbers else pairs


def _without_header(path: Path, table: WholeTable, intake: Intake) -> WholeTable:
    """A bare list of pairs. Words in its first row are labels if one of them occurs below."""
    names = table.names
    used = table.used_columns()
    below = {label for column in used[:2] for label in table.labels(column)}
    if len(used) not in (2, 3) or (table.has_header and not below & {names[c] for c in used}):
        raise InputError(f"it needs the columns source and target, but has {some(names, 20)}")
    intake.notes.append("It has no header, so each row was read as a source and then its target.")
    if not table.has_header:
        return table
    intake.options = replace(intake.options, header=False)
    return WholeTable(path, intake, _PAIRS)


def _value_columns(table: WholeTable, taken: list[int]) -> pd.DataFrame:
    columns = {}
    for column in table.used_columns():
        name = (
            table.names[column] if table.has_header and table.names[column] else f"column_{column}"
        )
        if name in columns:
            raise InputError(f"it has several columns named {name!r}; rename one")
        if column not in taken:
            columns[name] = table.values(column)
    return pd.DataFrame(columns, index=range(len(table)))
