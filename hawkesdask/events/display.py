"""How Events show themselves in a terminal and in a notebook. Neither reads any events."""

from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from hawkesdask.events.notes import counted
from hawkesdask.events.record import Record


class EventsSummary(NamedTuple):
    """A record, its node table with `count` if that is known, and where the events are kept."""

    record: Record
    table: pd.DataFrame
    place: str

    def as_text(self) -> str:
        facts = [f"  {name + ':':<10}{value}" for name, value in self._facts()]
        table = self.table.to_string(max_rows=6, max_cols=8, max_colwidth=24, line_width=100)
        return "\n".join([f"<{self._title()}>", *facts, *([table] if self.table.size else [])])

    def as_html(self) -> str:
        facts = "".join(
            f"<tr><th>{name}</th><td style='text-align:left'>{escape(value)}</td></tr>"
            for name, value in self._facts()
        )
        table = self.table.to_html(max_rows=10, max_cols=12, escape=True)
        return f"<div><b>{self._title()}</b><table>{facts}</table>{table}</div>"

    def _title(self) -> str:
        table = self.table
        duration = np.diff(self.record.intervals).sum()
        size = (
            counted(int(table["count"].sum()), "event")
            if "count" in table
            else "events not yet counted"
        )
        return f"hawkesdask.Events: {counted(len(table), 'node')}, {size}, {duration:,.6g} s"

    def _facts(self) -> list[tuple[str, str]]:
        intervals = self.record.intervals
        period = self.record.clock.resolution
        observed = f"{intervals[0, 0]:.12g} to {intervals[-1, 1]:.12g} s"
        if len(intervals) > 1:
            observed += f" in {len(intervals):,} intervals"
        if self.record.window_assumed:
            observed += " (not stated, so first to last event)"
        return [
            ("observed", observed),
            ("clock", f"{period * 1e3:.6g} ms ({1 / period:,.6g} Hz)" if period else "continuous"),
            *[("weights", "each event has an amplitude")] * self.record.has_amplitudes,
            ("kept in", self.place),
            *(("chosen", choice) for choice in self.record.choices),
            *(("note", note) for note in self.record.notes),
        ]
