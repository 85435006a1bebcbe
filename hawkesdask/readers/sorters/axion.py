"""Spike lists from Axion multi-well plates."""

from pathlib import Path

import pandas as pd

from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.tables.delimited import delimited_table
from hawkesdask.readers.tables.table import table_events


def is_axion(start: str) -> bool:
    """Whether the first line of a text file is that of a spike list with settings beside it."""
    line = start.lstrip().partition("\n")[0].lower()
    return "electrode" in line and "time" in line and line.lstrip('"').startswith("investigator")


def read_axion(path: Path, intake: Intake) -> Batches:
    table, frame = delimited_table(path, intake)
    frame.footer = ("Well Information",)
    yield from table_events(table, intake)
    labels = intake.labels.labels.astype(str)
    electrodes = labels[labels.str.startswith(intake.prefix)].str.removeprefix(intake.prefix)
    wells = intake.prefix + electrodes.str.split("_").str[0]
    intake.declare(electrodes, pd.DataFrame({"well": wells}))
