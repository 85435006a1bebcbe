"""Spike files of the NEST simulator: sender, then milliseconds."""

from pathlib import Path

from hawkesdask.errors import InputError
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.text import blocks
from hawkesdask.readers.tables.columns import LongLayout
from hawkesdask.readers.tables.delimited import delimited_table
from hawkesdask.readers.tables.table import table_events


def is_nest(start: str) -> bool:
    """Whether a text file begins as those of NEST 3 do."""
    return start.lstrip("# ").lower().startswith(("nest version", "sender\ttime_ms"))


def read_nest(path: Path, intake: Intake) -> Batches:
    start = next(blocks(path, intake.options.encoding, 4096), (1, ""))[1]
    if not any(line.strip()[:1].isdigit() for line in start.splitlines()) and len(start) < 4096:
        return  # a thread whose neurons never fired
    table, _ = delimited_table(path, intake)
    if table.names[1:2] == ["time_ms"] and table.names[2:] and intake.source_name:
        intake.notes.append(
            f"Files with the columns {table.names} hold no spikes, and were left out."
        )
        return
    if table.names[2:] not in ([], ["2"]) or table.names[1:2] not in (["1"], ["time_ms"]):
        raise InputError(
            f"its columns are {table.names}, not a sender and a time in milliseconds; record "
            "spikes, not a voltmeter's samples, with time_in_steps off"
        )
    table.units[1] = "ms"
    yield from table_events(table, intake, LongLayout(time=1, nodes=[0]))
