"""Deciding which columns of a table hold what, or saying which option would settle it."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.events.units import split_unit
from hawkesdask.readers.common.doubts import are_frames
from hawkesdask.readers.common.intake import Intake
from hawkesdask.readers.common.names import (
    SURE_SCOPES,
    find_column,
    matching_columns,
    node_columns,
    scope_columns,
    time_columns,
)
from hawkesdask.readers.tables.cells import (
    PLACEHOLDERS,
    as_number,
    before_padding,
    is_number,
    is_time,
)

# Fewer rows could be evenly spaced by design.
_FEWEST_FRAMES = 50
_ROW_NUMBERS = re.compile(r"|unnamed: ?0|index|__index_level_0__", re.IGNORECASE)
_REPEATS = re.compile("trial|sweep|session|recording|segment|epoch|repe(at|tition)", re.IGNORECASE)


class LongLayout(NamedTuple):
    """One row to an event. Several columns of labels are joined; none means a single node."""

    time: int
    nodes: list[int]
    #: The columns that say in which well, probe or the like a node lies, by name.
    scopes: Mapping[str, int] = {}
    amplitude: int | None = None


class WideLayout(NamedTuple):
    """One column of times to a node."""

    columns: list[int]


def choose_columns(
    names: list[str], head: list[list[str]], has_header: bool, intake: Intake
) -> LongLayout | WideLayout:
    """Go by the options, then by the header, then by what the first rows hold."""
    options = intake.options
    sizes = (
        None if options.amplitude is None else find_column(names, options.amplitude, "amplitude")
    )
    cells = [[row[i] if i < len(row) else "" for row in head] for i in range(len(names))]
    used = [
        i for i in range(len(names)) if i != sizes and not is_filler(names[i], cells[i], has_header)
    ]
    if options.layout == "rows":
        raise InputError("layout='rows' is for text, worksheets and matrices; leave it out")
    if options.layout == "wide":
        if options.time is not None or options.node is not None:
            raise InputError("with layout='wide' every column is a node; leave out time= and node=")
        return WideLayout(used)

    times, nodes = (time_columns(names), node_columns(names)) if has_header else ([], [])
    if options.time is not None:
        times = [find_column(names, options.time, "time")]
    if options.node is not None:
        wanted = options.node if isinstance(options.node, list | tuple) else [options.node]
        if isinstance(options.node, str) and not matching_columns(names, options.node):
            wanted = [name.strip() for name in options.node.split(",")]
        nodes = [find_column(names, name, "node") for name in wanted]
        times = times if options.time is not None else [i for i in times if i not in nodes]
        if set(times) & set(nodes):
            raise InputError("time= and node= name the same column")
    nodes = [i for i in nodes if i not in times]
    unstated = options.time is None and options.node is None and options.layout is None
    if unstated and not times and len(used) > 1 and _are_trains([cells[i] for i in used]):
        return WideLayout(used)

    scopes = scope_columns(names) if has_header else {}
    # Beside a column of units, one of electrodes says where they lie.
    if options.node is None and len(nodes) > 1:
        nodes = [i for i in nodes if i not in scopes.values()] or nodes
    scopes = {scope: i for scope, i in scopes.items() if [i] != nodes}
    rest = [i for i in used if i not in times + nodes]
    if not times and len(used) <= 2:
        likely = [i for i in rest if _holds_times(cells[i])]
        fractional = [i for i in likely if not _holds_whole_numbers(cells[i])]
        times = likely if len(likely) == 1 else fractional if len(fractional) == 1 else []
        rest = [i for i in rest if i not in times]
    if len(times) == 1 and not nodes and len(rest) == 1 and _holds_labels(cells[rest[0]]):
        nodes = rest
        rest = []
    if len(times) != 1:
        raise _unsettled("time", names, times, has_header, head)
    if options.node is None and (len(nodes) > 1 or (not nodes and rest)):
        raise _unsettled("node", names, nodes, has_header, head)
    _note_trials(names, cells, times[0], nodes, intake)
    _note_serial_dates(names[times[0]], cells[times[0]], intake)
    # Labels such as a cell type mean the same in every well. Those of units and channels do not.
    if len(nodes) > 1:
        scopes = {scope: i for scope, i in scopes.items() if i in nodes}
    elif not nodes or not node_columns([names[nodes[0]]]) or "type" in names[nodes[0]].lower():
        scopes = {}
    # A column such as `area` may also measure each spike, and then has many values.
    scopes = {s: i for s, i in scopes.items() if s in SURE_SCOPES or _holds_few_labels(cells[i])}
    left = [i for i in used if i not in {times[0], *nodes, *scopes.values()} and _filled(cells[i])]
    has_frames = _lists_frames(cells[times[0]], cells[nodes[0]] if nodes else None)
    activity = [i for i in left if has_frames and sizes is None and _is_often_zero(cells[i])]
    if activity:
        raise InputError(
            f"it has a row for every frame, with the activity in {names[activity[0]]!r}. To take "
            f"each frame above zero as an event of that size, pass amplitude={names[activity[0]]!r}"
        )
    note_lost([names[i] for i in left], intake)
    return LongLayout(times[0], nodes, scopes, sizes)


def _lists_frames(times: list[str], labels: list[str] | None) -> bool:
    """Whether the first rows step evenly through the time, node by node or frame by frame."""
    values = np.array(list(map(as_number, times)))
    if len(values) < _FEWEST_FRAMES or not np.isfinite(values).all():
        return False
    are_distinct = len(set(zip(times, labels or times, strict=True))) == len(times)
    return are_distinct and are_frames(values)


def _is_often_zero(cells: list[str]) -> bool:
    numbers = np.array(list(map(as_number, _filled(cells))))
    # A trial's number or a condition is constant for a while, but activity comes and goes.
    return bool((numbers == 0).mean() > 0.5 and np.count_nonzero(np.diff(numbers == 0)) > 2)


def _holds_few_labels(cells: list[str]) -> bool:
    return _holds_labels(cells) and len(set(cells)) <= max(len(cells) / 4, 8)


def note_lost(names: list[str], intake: Intake) -> None:
    """Say that these columns of the events were not read."""
    if names:
        intake.notes.append(
            f"Events keep only a time, a node and any amplitude=, so {some(names, 10)} "
            f"{'was' if len(names) == 1 else 'were'} left out. Give what describes nodes as "
            "node_table=, and what describes trials to align or by_condition."
        )


def _unsettled(
    option: str, names: list[str], found: list[int], has_header: bool, head: list[list[str]]
) -> InputError:
    if len(found) > 1:
        both = ", or several to join, with commas between them" if option == "node" else ""
        return InputError(
            f"each of {some([names[i] for i in found])} could be the {option} column; "
            f"pass one as {option}={both}"
        )
    if has_header:
        seen = f"the columns are {some(names, 20)}"
        how = "by name"
    else:
        seen = f"there is no header and a row reads {some(head[0], 8)}"
        how = "counted from 0"
    return InputError(
        f"cannot tell which column holds the {option}s: {seen}. Pass time= and node=, {how}, "
        "or layout='wide' if each column holds one node's times, or layout='rows' if each row does"
    )


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.lower() not in PLACEHOLDERS]


def is_filler(name: str, cells: list[str], has_header: bool) -> bool:
    """Whether a column is nameless and empty, or only numbers the rows."""
    if not has_header:
        return not any(cells)
    return _ROW_NUMBERS.fullmatch(name) is not None and all(
        cell.isdecimal() for cell in cells if cell
    )


def _holds_times(cells: list[str]) -> bool:
    filled = _filled(cells)
    return sum(is_time(cell) or cell.startswith("[") for cell in filled) > len(filled) / 2


def _holds_whole_numbers(cells: list[str]) -> bool:
    return all(as_number(cell).is_integer() for cell in _filled(cells) if is_time(cell))


def _holds_labels(cells: list[str]) -> bool:
    return not _holds_times(cells) or _holds_whole_numbers(cells)


def _are_trains(columns: list[list[str]]) -> bool:
    """Whether every column is a rising run of numbers, and none looks like a column of labels."""
    # Among whole numbers, a last 0 is as likely to be a label as to be padding.
    trains = [
        _filled(cells if _holds_whole_numbers(cells) else before_padding(cells))
        for cells in columns
    ]
    for cells, train in zip(columns, trains, strict=True):
        values = [as_number(cell) for cell in train]
        if train != cells[: len(train)] or not all(map(is_number, train)):
            return False
        if not all(first <= second for first, second in pairwise(values)):
            return False
    lengths = [len(train) for train in trains]
    ragged = max(lengths) - min(lengths) > 1
    return ragged or not any(_holds_whole_numbers(train) for train in trains if train)


def _note_serial_dates(name: str, cells: list[str], intake: Intake) -> None:
    """Warn of numbers that a spreadsheet would show as dates from 1990 to 2050."""
    stem, unit = split_unit(name)
    options = intake.options
    stated = unit or options.time_unit or options.sample_rate
    dated = stem.startswith(("date", "timestamp")) and len(cells) > 0
    if dated and not stated and all(32_874 <= as_number(cell) <= 54_789 for cell in cells):
        intake.notes.append(
            f"The times in {name!r} count as seconds, but look like a spreadsheet's dates, which "
            "are days. Pass time_unit='d' if they are, and time_unit='s' if not."
        )


def _note_trials(
    names: list[str], cells: list[list[str]], time: int, nodes: list[int], intake: Intake
) -> None:
    """Warn if times seem to restart in every trial, since the trials would be superimposed."""
    for column, name in enumerate(names):
        if not _REPEATS.match(name) or column in (time, *nodes):
            continue
        pairs = zip(map(as_number, cells[time]), cells[column], strict=True)
        trials = [trial for _, trial in sorted(pair for pair in pairs if pair[0] == pair[0])]
        if sum(a != b for a, b in pairwise(trials)) >= len(set(trials)) > 1:
            intake.notes.append(
                f"The times overlap between values of {name!r}. If they restart in each trial or "
                "session, those are now superimposed, and the edges mean nothing. In that case "
                "read each one alone, and join them with concat."
            )
