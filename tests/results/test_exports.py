import csv
import errno

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from openpyxl.utils.escape import unescape

import hawkesdask as hd
from hawkesdask.results import exports, spreadsheets

READERS = {
    "csv": pd.read_csv,
    "tsv": lambda path: pd.read_csv(path, sep="\t"),
    "parquet": pd.read_parquet,
    "xlsx": pd.read_excel,
}


@pytest.mark.parametrize("suffix", READERS)
def test_tables_read_back(stored, tmp_path, suffix):
    options = {"significant_only": False, "self_edges": True, "node_columns": ["region"]}
    stored.hawkes.export(tmp_path / f"edges.{suffix}", **options)
    table = READERS[suffix](tmp_path / f"edges.{suffix}")
    pd.testing.assert_frame_equal(table, stored.hawkes.edges(**options), rtol=1e-14, atol=0)


@pytest.mark.parametrize("suffix", READERS)
def test_no_edges_still_give_a_header(result, tmp_path, suffix):
    result.hawkes.sel(source="e").hawkes.export(tmp_path / f"edges.{suffix}")
    table = READERS[suffix](tmp_path / f"edges.{suffix}")
    assert table.empty
    assert table.columns[:3].tolist() == ["source", "target", "weight"]


def test_a_result_without_edges_gives_its_nodes(result, tmp_path):
    result.drop_dims("edge").hawkes.export(tmp_path / "nodes.csv")
    assert pd.read_csv(tmp_path / "nodes.csv")["node"].tolist() == list("dbcae")


def test_graphml_reads_back(result, tmp_path):
    unbounded = result.assign(ci_upper=result["ci_upper"] * np.inf)
    unbounded.hawkes.export(tmp_path / "net.graphml", significant_only=False)
    graph = nx.read_graphml(tmp_path / "net.graphml")
    assert graph.is_directed()
    assert list(graph) == list("dbcae")
    assert graph.nodes["b"] == result.hawkes.to_networkx().nodes["b"]
    assert graph.edges["b", "c"] == unbounded.hawkes.to_networkx().edges["b", "c"]
    assert "weight" not in graph.edges["c", "a"]


def test_netcdf_reads_back(result, stored, tmp_path):
    stored.hawkes.export(tmp_path / "net.nc")
    with xr.open_dataset(tmp_path / "net.nc") as back:
        pd.testing.assert_frame_equal(back.hawkes.edges(), result.hawkes.edges())
        assert back.attrs == result.attrs
        assert back["baseline"].attrs["units"] == "Hz"


def test_no_csv_cell_starts_a_formula(awkward, tmp_path):
    with pytest.warns(hd.HawkesWarning, match="apostrophe before 4 labels"):
        awkward.hawkes.export(tmp_path / "edges.csv", node_columns=["region"])
    with open(tmp_path / "edges.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    labels = awkward["node"].values.tolist()
    wanted = ["'" + label for label in labels[:4]] + labels[4:]
    assert [row["source"] for row in rows] == [row["source_region"] for row in rows] == wanted[:-1]
    assert [row["target"] for row in rows] == wanted[1:]


def test_negative_integer_labels_are_left_alone(tmp_path):
    hd.network([(-1, 5, -0.5)], kernel=hd.Triangle(1), baseline=1).hawkes.export(tmp_path / "e.csv")
    assert (tmp_path / "e.csv").read_text() == "source,target,weight\n-1,5,-0.5\n"


def test_workbook_cells_are_text(awkward, tmp_path):
    awkward.hawkes.export(tmp_path / "net.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "net.xlsx")["nodes"]["A"][1:]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [unescape(cell.value) for cell in cells] == awkward["node"].values.tolist()


def test_other_formats_keep_labels(awkward, tmp_path):
    labels = awkward["node"].values.tolist()
    awkward.hawkes.export(tmp_path / "net.parquet")
    assert pd.read_parquet(tmp_path / "net.parquet")["target"].tolist() == labels[1:]
    awkward.hawkes.export(tmp_path / "net.nc")
    assert xr.load_dataset(tmp_path / "net.nc")["node"].values.tolist() == labels
    with pytest.warns(hd.HawkesWarning, match="control characters"):
        awkward.hawkes.export(tmp_path / "net.graphml")
    assert list(nx.read_graphml(tmp_path / "net.graphml")) == [*labels[:-1], "bell\\x07"]


def test_a_file_is_replaced_only_on_request_and_only_when_whole(result, tmp_path, monkeypatch):
    def fill_the_disk(table, path, delimiter):
        path.write_text("source,tar")
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "edges.csv"
    result.isel(edge=[0]).hawkes.export(path)
    first = path.read_text()
    with pytest.raises(hd.StoreError, match="overwrite"):
        result.hawkes.export(path)
    with monkeypatch.context() as patch, pytest.raises(hd.StoreError, match="No space"):
        patch.setattr(exports, "write_delimited", fill_the_disk)
        result.hawkes.export(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == [first]
    result.hawkes.export(path, overwrite=True)
    assert len(pd.read_csv(path)) == 3


def test_bad_exports_are_refused(result, tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "MAX_SHEET_ROWS", 2)
    for name, message in [("e.doc", ".csv"), ("no/e.csv", "does not exist"), ("e.xlsx", "2 rows")]:
        with pytest.raises(hd.InputError, match=message):
            result.hawkes.export(tmp_path / name)
    assert not list(tmp_path.iterdir())
