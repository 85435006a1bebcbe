"""Handing a result to other tools."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hawkesdask.engine.guard import check_file
from hawkesdask.errors import InputError
from hawkesdask.results.assemble import without_truths
from hawkesdask.results.files import FilePath, optional, whole_file
from hawkesdask.results.graphml import write_graphml
from hawkesdask.results.queries import edge_table, node_table
from hawkesdask.results.selection import EdgeSelection, is_directed, node_labels
from hawkesdask.results.spreadsheets import write_delimited, write_workbook

SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx", ".graphml", ".nc")


def check_export_path(path: FilePath, overwrite: bool = False) -> str:
    """Refuse, before any work, a path that `export` would refuse. Returns its suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End it in {', '.join(SUFFIXES)}.")
    check_file(path, overwrite)
    if suffix == ".nc":
        optional("h5netcdf", "netcdf")
    return suffix


def export(
    result: xr.Dataset,
    path: FilePath,
    overwrite: bool,
    significant_only: bool,
    self_edges: bool,
    node_columns: Iterable[str],
) -> None:
    """Write the file. A result with no edge dimension gives its table of nodes."""
    suffix = check_export_path(path, overwrite)
    with whole_file(path, overwrite) as draft:
        if suffix == ".nc":
            _write_netcdf(result, draft)
            return
        tables = {}
        if "edge" in result.dims or suffix == ".graphml":
            edges = EdgeSelection(result, significant_only=significant_only, self_edges=self_edges)
            tables["edges"] = edge_table(edges, node_columns)
        if not tables or suffix == ".xlsx":
            tables["nodes"] = node_table(result).reset_index()
        main = next(iter(tables.values()))
        if suffix == ".graphml":
            write_graphml(node_table(result), main, draft, is_directed(result))
        elif suffix == ".xlsx":
            write_workbook(tables, draft)
        elif suffix == ".parquet":
            main.attrs = {name: _plain(value) for name, value in result.attrs.items()}
            main.to_parquet(draft, index=False)
        else:
            write_delimited(main, draft, "\t" if suffix == ".tsv" else ",")


def to_networkx(edges: EdgeSelection) -> Any:
    """A graph with node, edge and graph attributes."""
    networkx = optional("networkx", "graph")
    graph = networkx.DiGraph() if is_directed(edges.result) else networkx.Graph()
    graph.graph.update(edges.result.attrs)
    graph.add_nodes_from(
        zip(edges.labels.tolist(), _records(node_table(edges.result)), strict=True)
    )
    table = edge_table(edges)
    ends = table.pop("source").tolist(), table.pop("target").tolist()
    graph.add_edges_from(zip(*ends, _records(table), strict=True))
    return graph


def _records(table: pd.DataFrame) -> Iterable[dict[str, Any]]:
    names = table.columns.tolist()
    rows = zip(range(len(table)), *(table[name].tolist() for name in names), strict=True)
    return (dict(zip(names, row[1:], strict=True)) for row in rows)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    if any("\0" in str(label) for label in node_labels(result).tolist()):
        raise InputError("netCDF cannot hold a label with a NUL character. Export to .parquet.")
    # Read here, since the workers of an active cluster need not see this file.
    held = result.compute().drop_encoding()
    held.attrs = without_truths(held.attrs)
    held.to_netcdf(path, engine="h5netcdf")
