"""One self-contained HTML page about a result."""

import base64
import hashlib
import io
import json
import warnings
from collections.abc import Callable, Iterator
from importlib.resources import files
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.results import queries
from hawkesdask.results.files import FilePath, printable, whole_file
from hawkesdask.results.plots.accessor import Plots
from hawkesdask.results.selection import EdgeSelection, effect_name, node_labels, variables_along
from hawkesdask.results.variables import describe

_LONGEST_SETTING = 600


class Table(NamedTuple):
    """Headings as (name, meaning, whether numeric), and rows of (text, value to sort by)."""

    columns: list[tuple[str, str, bool]]
    rows: list[tuple[tuple[str, str], ...]]


def write_report(
    result: xr.Dataset, path: FilePath, title: str | None, max_edges: int, overwrite: bool
) -> None:
    """Fill in the template, which escapes every text, and allow the page only its own script."""
    import jinja2

    queries.check_count("max_edges", max_edges)
    with whole_file(path, overwrite) as draft:
        assets = {
            kind: (files("hawkesdask.results") / "page" / f"report.{kind}").read_text("utf-8")
            for kind in ("html", "css", "js")
        }
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        page = environment.from_string(assets["html"]).render(
            title=printable(title or f"hawkesdask {result.attrs.get('method', 'result')}"),
            style=assets["css"],
            script=assets["js"],
            script_hash=base64.b64encode(hashlib.sha256(assets["js"].encode()).digest()).decode(),
            **_contents(result, max_edges),
        )
        # A browser would read a bare carriage return in a label as a line feed.
        draft.write_text(page.replace("\r", "&#13;"), encoding="utf-8", newline="\n")


def _contents(result: xr.Dataset, max_rows: int) -> dict[str, Any]:
    # Every part below reads the same few columns, so a stored result is read once.
    names = [*variables_along(result, "edge"), *variables_along(result, "node")]
    numbers = [name for name in names if name not in ("source", "target")]
    result = result.assign({name: result.variables[name].compute() for name in numbers})
    nodes = queries.node_table(result)
    findings = {"nodes": f"{len(node_labels(result)):,}"}
    if "status" in nodes and (failed := ~nodes["status"].isin(["ok", "not_fitted"])).any():
        findings["nodes with no answer"] = f"{failed.sum():,}"
    notes = [printable(note) for note in json.loads(result.attrs.get("warnings", "[]"))]
    contents: dict[str, Any] = {"tested": "significant" in result, "hubs": None}
    if "edge" in result.dims:
        edges = EdgeSelection(result)
        findings |= _edge_findings(edges, notes)
        listed = queries.edge_table(edges)
        evidence = edges.values("zscore") if "zscore" in result else edges.effects()
        listed = listed.iloc[np.argsort(-np.abs(evidence), kind="stable")[:max_rows]]
        contents |= {"subject": "edges", "total": len(edges)}
        if len(edges):
            hubs = queries.hubs(edges, 10, "out_degree").query("out_degree > 0")
            shown = [
                "out_degree",
                "out_excitatory",
                "out_inhibitory",
                "in_degree",
                "rate",
                "region",
            ]
            contents["hubs"] = _table(hubs.filter(shown).reset_index())
    else:
        if "ks_qvalue" in nodes:
            findings["nodes that reject the model at q ≤ 0.05"] = (
                f"{(nodes['ks_qvalue'] <= 0.05).sum():,}"
            )
            nodes = nodes.sort_values("ks_pvalue")
        listed = nodes.head(max_rows).reset_index()
        contents |= {"subject": "nodes", "total": len(nodes)}
    settings = {name: value for name, value in result.attrs.items() if name != "warnings"}
    return contents | {
        "findings": findings,
        "notes": notes,
        "table": _table(listed.drop(columns="significant", errors="ignore")),
        "pictures": list(_pictures(result)) if find_spec("matplotlib") else None,
        "settings": [(printable(name), _shortened(settings[name])) for name in sorted(settings)],
    }


def _edge_findings(edges: EdgeSelection, notes: list[str]) -> dict[str, str]:
    result, effects = edges.result, edges.effects()
    findings = {"edges": f"{len(edges):,}"}
    if effect_name(result) == "weight":
        findings["excitatory"] = f"{(effects > 0).sum():,}"
        findings["inhibitory"] = f"{(effects < 0).sum():,}"
    if "significant" in result:
        findings["pairs tested"] = f"{len(EdgeSelection(result, significant_only=False)):,}"
        if "fdr" in result.attrs:
            findings["false discovery rate"] = f"{100 * result.attrs['fdr']:g}%"
    if "weight" in result and "baseline" in result and result.attrs.get("link") in (None, "null"):
        radius = queries.spectral_radius(result)
        findings["spectral radius"] = f"{radius:.2f}"
        if radius >= 1:
            notes.append(f"The spectral radius is {radius:.3g}, so this model cannot be simulated.")
    return findings


def _shortened(value: object) -> str:
    text = printable(value)
    return text if len(text) <= _LONGEST_SETTING else text[:_LONGEST_SETTING] + " …"


def _table(frame: pd.DataFrame) -> Table:
    numeric = {name: frame[name].dtype.kind in "iuf" for name in frame.columns}
    columns = [
        (printable(name), describe(name).get("long_name", ""), numeric[name]) for name in numeric
    ]
    cells = [[_cell(value, numeric[name]) for value in frame[name].tolist()] for name in numeric]
    return Table(columns, list(zip(*cells, strict=True)))


def _cell(value: Any, numeric: bool) -> tuple[str, str]:
    if not numeric:
        return printable(value), ""
    if isinstance(value, int):
        return str(value), str(value)
    return "–" if np.isnan(value) else f"{value:.3g}", json.dumps(value)


def _pictures(result: xr.Dataset) -> Iterator[tuple[str, str]]:
    """The caption and the base-64 SVG of each picture that the result allows."""
    plot = Plots(result)
    if "edge" in result.dims:
        yield "The edges as a matrix. Red is positive and blue is negative.", _svg(plot.matrix)
        yield "The strongest edges as a graph.", _svg(plot.graph)
        if "ci_lower" in result:
            caption = "Edges that are picked for being large tend to be overestimated."
            yield f"The largest weights. {caption}", _svg(plot.intervals)
        if "pvalue" in result:
            caption = "Pairs that are not edges should follow the diagonal, or lie below it."
            yield f"Calibration of the p-values. {caption}", _svg(plot.calibration)
    if "rescaled_quantile" in result and np.isfinite(result["rescaled_quantile"].values).any():
        yield "Under the right model, the rescaled intervals follow the diagonal.", _svg(plot.qq)


def _svg(draw: Callable[..., Any]) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    # The browser draws the text, with fonts that matplotlib may lack.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(6, 5), layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return base64.b64encode(buffer.getvalue()).decode()
