"""One self-contained HTML page on which to browse the evidence for a result's edges."""

import base64
import hashlib
import json
from importlib.resources import files
from typing import Any

import pandas as pd
import xarray as xr

from hawkesdask.events.collection import Events
from hawkesdask.results import curation
from hawkesdask.results.files import FilePath, printable, whole_file
from hawkesdask.results.page import findings, payload
from hawkesdask.results.page.pictures import pictures
from hawkesdask.results.queries import check_count
from hawkesdask.results.recount import check_events
from hawkesdask.results.selection import EdgeSelection, variables_along

# Joined in this order into the page's one script.
_SCRIPTS = ("data", "charts", "table", "map", "panels", "marks", "report")


def write_report(
    result: xr.Dataset,
    path: FilePath,
    *,
    title: str | None,
    max_edges: int | None,
    events: Events | None,
    calibration: xr.Dataset | None,
    overwrite: bool,
) -> None:
    """Fill in the template, which escapes every text, and allow the page only its own script."""
    import jinja2

    if max_edges is not None:
        check_count("max_edges", max_edges)
    if events is not None:
        check_events(events)
    with whole_file(path, overwrite) as draft:
        script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        page = environment.from_string(_asset("report.html")).render(
            title=printable(title or _title(result)),
            style=_asset("report.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            **_contents(_with_columns_read(result), max_edges, events, calibration),
        )
        # A browser would read a bare carriage return in a label as a line feed.
        draft.write_text(page.replace("\r", "&#13;"), encoding="utf-8", newline="\n")


def _title(result: xr.Dataset) -> str:
    method = f"hawkesdask {result.attrs.get('method', 'result')}"
    return f"{result.attrs['recording']}: {method}" if "recording" in result.attrs else method


def _asset(name: str) -> str:
    return (files("hawkesdask.results.page") / name).read_text("utf-8")


def _with_columns_read(result: xr.Dataset) -> xr.Dataset:
    """Every part of the page reads the same few columns, so a stored result is read once."""
    names = [*variables_along(result, "edge"), *variables_along(result, "node")]
    values = [name for name in names if name in result.data_vars]
    return result.assign({name: result.variables[name].compute() for name in values})


def _marks(result: xr.Dataset) -> pd.DataFrame:
    """The `source`, `target`, `mark` and `note` of the curated rows."""
    if not any(name in result for name in curation.VARIABLES.values()):
        return pd.DataFrame(columns=["source", "target", *curation.VARIABLES])
    marks = curation.marks_of(result)
    is_marked = (marks != "").any(axis="columns").to_numpy()
    rows = EdgeSelection(result, significant_only=False, self_edges=True, among=is_marked)
    ends = {
        end: list(map(printable, rows.labels[places].tolist()))
        for end, places in (("source", rows.sources), ("target", rows.targets))
    }
    return pd.DataFrame(ends).join(marks[is_marked].reset_index(drop=True))


def _contents(
    result: xr.Dataset, max_rows: int | None, events: Events | None, calibration: xr.Dataset | None
) -> dict[str, Any]:
    # The page lists what the method found, so that a rejected edge can be looked at again.
    marks = _marks(result)
    result = result.drop_vars(curation.VARIABLES.values(), errors="ignore")
    edges = EdgeSelection(result) if "edge" in result.dims else None
    said = findings.findings(result, edges, calibration, marks["mark"])
    if edges is None:
        listing = payload.node_listing(result, max_rows)
    else:
        listing = payload.edge_listing(edges, max_rows, events)
        listing.data.update(id=curation.result_id(result), marks=marks.values.tolist())
    # Inside a script element, only "<" can end the data early.
    data = json.dumps(listing.data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return {
        "has_edges": edges is not None,
        "said": said,
        "remarks": listing.remarks,
        "data": data,
        "pictures": pictures(result, edges),
    }
