"""Text and worksheets with one node's times on each line, as PySpike writes them."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise, zip_longest

import numpy as np
import pyarrow as pa

from hawkesdask.errors import InputError
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.common.padding import Padding
from hawkesdask.readers.tables.cells import (
    TimeParser,
    as_number,
    before_padding,
    check_decoded,
    is_blank,
    is_number,
    is_time,
    plain_text,
)
from hawkesdask.readers.tables.frame import Line, is_comment
from hawkesdask.readers.tables.table import time_problem

#: A line of fewer rising numbers could be an event with an amplitude and a position.
_FEWEST_TIMES = 8
#: The cells of a line that are looked at to recognise the layout.
_LOOKED_AT = 200


def are_trains_in_rows(head: list[Line], options: ReadOptions) -> bool:
    """Whether the user says so, or else the numbers rise along every one of the first lines."""
    if options.layout is not None or options.time is not None or options.node is not None:
        return options.layout == "rows"
    rows = _body(head)
    first = int(_has_labels(rows))
    trains = [list(map(as_number, before_padding(row[first:_LOOKED_AT]))) for row in rows]
    longest = max(map(len, trains), default=0)
    if longest < _FEWEST_TIMES or not all(map(_rises, trains)):
        return False
    if len(trains) == 1 or first:
        return True
    columns = [[time for time in column if time is not None] for column in zip_longest(*trains)]
    if not all(map(_rises, columns)):
        return True
    if len(trains) > longest:
        return False
    raise InputError(
        "the times rise both along its lines and down its columns; pass layout='rows' if each "
        "line is one node's train, or layout='wide' if each column is"
    )


def row_events(
    lines: Iterable[Line], head: list[Line], intake: Intake, delimiter: str | None = None
) -> Batches:
    """The events of each line. Its node is labelled by its first cell, or else counted from 0."""
    intake.textual = intake.keep_order = True
    body = _body(head)
    labelled = _has_labels(body)
    if labelled and body and is_number(body[0][0]):
        intake.notes.append("The whole number that begins each line was read as its node's label.")
    start = next((number for number, row in head if body and row is body[0]), 1)
    parser = TimeParser(intake.options.decimal, delimiter)
    seen: set[str] = set()
    for number, row in lines:
        if number < start or is_comment(row):
            continue
        label = plain_text(row[0]) if labelled else str(len(seen))
        if not label:
            raise InputError(f"line {number} has no label, unlike the others")
        if label in seen:
            raise InputError(f"line {number} repeats the label {label!r}; give a node one line")
        seen.add(label)
        check_decoded([label])
        code = intake.declare([label])[0]
        cells = pa.array(row[labelled:], pa.string())
        cells = cells.filter(~is_blank(cells))
        if len(cells) == 0:
            continue
        seconds = intake.seconds(parser.parse(cells))
        bad = ~np.isfinite(seconds)
        intake.reject(bad, partial(time_problem, "line", np.full(len(bad), number), cells, seconds))
        seconds = Padding(intake).strip_all(seconds[~bad])
        yield seconds, np.full(len(seconds), code)


def _body(head: list[Line]) -> list[list[str]]:
    """The first lines, without comments and without titles, which are mostly words."""
    rows = [row for _, row in head if not is_comment(row)]
    titles = (2 * sum(map(is_time, row[:_LOOKED_AT])) < len(row[:_LOOKED_AT]) for row in rows)
    first = next((index for index, title in enumerate(titles) if not title), len(rows))
    if first < len(rows) and _counts_the_columns(rows[first]):
        return rows[first + 1 :]
    # A lone label above the first times is a silent node, if the lines below are labelled too.
    while 0 < first < len(rows) and _is_named_like(rows[first - 1], rows[first]):
        first -= 1
    return rows[first:]


def _counts_the_columns(row: list[str]) -> bool:
    """Whether a row is a header such as pandas writes, with 0, 1, 2, … above the times."""
    numbers = row[not is_number(row[0]) :]
    counted = (list(map(str, range(first, first + len(numbers)))) for first in (0, 1))
    return len(numbers) >= _FEWEST_TIMES and numbers in counted


def _is_named_like(row: list[str], other: list[str]) -> bool:
    stems = [cells[0].rstrip("0123456789") for cells in (row, other)]
    return len(row) == 1 and stems[0] == stems[1] != ""


def _has_labels(rows: list[list[str]]) -> bool:
    """Whether every line begins with a word, or with a distinct integer before fractional times."""
    firsts = [row[0] for row in rows]
    if not any(map(is_time, firsts)):
        return True
    if len(rows) < 2 or not all(map(str.isdecimal, firsts)) or len(set(firsts)) < len(firsts):
        return False
    times = [cell for row in rows for cell in row[1:_LOOKED_AT]]
    return 2 * sum(map(str.isdecimal, times)) < len(times)


def _rises(times: list[float]) -> bool:
    """Strictly for the most part, since a row of counts or of one value is no train."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    return all(step >= 0 for step in steps) and 10 * steps.count(0) <= max(len(steps), 10)
