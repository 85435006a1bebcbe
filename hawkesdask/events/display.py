"""How Events show themselves in a terminal and in a notebook. Neither reads any events."""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from hawkesdask.events.notes import counted

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


def as_text(events: "Events") -> str:
    facts = [f"  {name + ':':<10}{value}" for name, value in _facts(events)]
    table = _table(events).to_string(max_rows=6, max_cols=8, max_colwidth=24, line_width=100)
    return "\n".join([f"<{_title(events)}>", *facts, *([table] if _table(events).size else [])])


def as_html(events: "Events") -> str:
    facts = "".join(
        f"<tr><th>{name}</th><td style='text-align:left'>{escape(value)}</td></tr>"
        for name, value in _facts(events)
    )
    table = _table(events).to_html(max_rows=10, max_cols=12, escape=True)
    return f"<div><b>{_title(events)}</b><table>{facts}</table>{table}</div>"


def _title(events: "Events") -> str:
    size = "events not yet counted" if events._known is None else counted(events.n_events, "event")
    return f"hawkesdask.Events: {counted(events.n_nodes, 'node')}, {size}, {events.duration:,.6g} s"


def _facts(events: "Events") -> list[tuple[str, str]]:
    intervals, period = events.intervals, events.resolution
    observed = f"{intervals[0, 0]:.12g} to {intervals[-1, 1]:.12g} s"
    if len(intervals) > 1:
        observed += f" in {len(intervals):,} intervals"
    if events.window_assumed:
        observed += " (not stated, so first to last event)"
    return [
        ("observed", observed),
        ("clock", f"{period * 1e3:.6g} ms ({1 / period:,.6g} Hz)" if period else "continuous"),
        ("kept in", str(getattr(events._selection.chunks, "address", "memory"))),
        *(("note", note) for note in events.notes),
    ]


def _table(events: "Events") -> pd.DataFrame:
    return events._record.nodes if events._known is None else events.nodes
