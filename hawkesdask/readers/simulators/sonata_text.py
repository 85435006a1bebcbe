"""SONATA's text form: milliseconds, the population and the node's id in it."""

import re
from pathlib import Path

from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.names import find_column
from hawkesdask.readers.tables.delimited import delimited_table
from hawkesdask.readers.tables.table import table_events


def is_sonata_text(start: str) -> bool:
    """Whether a text file has just the three columns that BMTK writes."""
    return set(re.findall(r"\w+", start.partition("\n")[0])) == {
        "timestamps",
        "population",
        "node_ids",
    }


def read_sonata_text(path: Path, intake: Intake) -> Batches:
    table, _ = delimited_table(path, intake)
    table.units.setdefault(
        find_column(table.names, intake.options.time or "timestamps", "time"), "ms"
    )
    return table_events(table, intake)
