"""Intervals, node tables, covariates and pairs, as people save them."""

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.cli import files
from hawkesdask.events.clock import Clock
from hawkesdask.terms.covariates import covariate_signal
from tests.readers.writers import TABLE, TIMES


def covariates_record(table):
    return covariate_signal(table, Clock(0.0, 0.0)).stated[:2]


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "side.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "side.csv"

    return save


@pytest.fixture
def read(tmp_path):
    TABLE.to_parquet(tmp_path / "events.parquet")
    return lambda **options: hd.read(tmp_path / "events.parquet", **options)


@pytest.mark.parametrize(
    "content",
    [
        "0,20\n30.5,50.25\n",
        "Trial;Start, stop\nStart;Stop (ms);Trial\n0;20000;1\n30500;50250;2",
        "onset\tduration\ttrial_type\n0\t20\tgo\n30,5\t19,75\tstop\n",
        "t_start,t_end\nmin,s\n0,20\n0.508333333333333333,50.25\n",
        ",a,b\n0,0,20\n1,30.5,50.25\n",
        "start,end\n0:00:00,0:00:20\n0:00:30.5,0:00:50.25\n",
        '{"start": 0, "stop": 20}\n{"start": 30.5, "stop": 50.25}\n',
    ],
)
def test_intervals(read, save, content):
    np.testing.assert_allclose(read(intervals=save(content)).intervals, [[0, 20], [30.5, 50.25]])


def test_intervals_that_are_unclear_or_aborted(read, save):
    aborted = save("start,stop\n0,20\n30,\n")
    with pytest.raises(hd.InputError, match=r"side.csv: line 3 has nothing in column 'stop'"):
        read(intervals=aborted)
    assert read(intervals=aborted, skip_invalid=True).duration == 20
    with pytest.raises(hd.InputError, match="decimal="):
        read(intervals=save("start (ms)\tstop (ms)\n0\t20,000\n"))
    assert read(intervals=save("start (ms)\tstop (ms)\n0\t20,000\n"), decimal=".").duration == 20
    with pytest.raises(hd.InputError, match="counts samples or frames"):
        read(intervals=save("start_frame,stop_frame\n0,600\n"))


def test_units_in_the_header_of_a_dataframe(read):
    assert read().restrict(pd.DataFrame({"Start (ms)": [5000], "End (ms)": [9000]})).duration == 4
    table = pd.DataFrame({"Time (ms)": [0, 500, 900], "speed": [1, 2, 3]})
    for given in (table, table.set_index("Time (ms)"), table.iloc[[0, 2, 1]]):
        assert covariates_record(given)[0]["covariate_time"].tolist() == [0, 0.5, 0.9]


@pytest.mark.parametrize(
    "content",
    [
        "Name,Rat 12\nUnit,depth,good,area\n2.0,1.5,TRUE,CA1\n7.0,,false,CA3\n300.0,1200,True,\n",
        "which;depth;good;area\n2;1,5;true;CA1\n# moved\n7;NaN;false;CA3\n300;1 200;true",
        ",cluster,depth,good,area\n0,2,1.5,True,CA1\n1,7,,False,CA3\n2,300,1200,True,\n".encode(
            "utf-16"
        ),
    ],
)
def test_node_tables(read, save, content):
    nodes = read(node_table=save(content)).nodes.drop(columns=["count", "rate"])
    expected = {
        "depth": [1.5, np.nan, 1200],
        "good": [True, False, True],
        "area": ["CA1", "CA3", None],
    }
    pd.testing.assert_frame_equal(nodes, pd.DataFrame(expected, pd.Index([2, 7, 300], name="node")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("node,depth\n2,1\n7,2\n300,deep\n", "kept as text.*line 4 has 'deep'"),
        ("node,depth\n2,1\n7,2\n300,3\nTotal,6\n", "Left out 1 row"),
        ("node,area\n2,Gro\xdf\n7,a\n300,b\n".encode("cp1252"), "encoding="),
    ],
)
def test_nothing_in_a_node_table_is_lost_in_silence(read, save, content, message):
    with pytest.warns(hd.HawkesWarning, match=message):
        assert read(node_table=save(content)).n_nodes == 3


def test_one_workbook_holds_the_events_and_their_tables(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "a.xlsx") as sheets:
        TABLE.to_excel(sheets, sheet_name="spikes", index=False)
        pd.DataFrame({"unit": [2, 7, 300], "x": [1.5, 2, 3]}).to_excel(sheets, sheet_name="units")
        pd.DataFrame({"start": [0], "stop": [TIMES[-1] + 1]}).to_excel(sheets, sheet_name="trials")
    events = hd.read(book, node_table=book, intervals=book)
    assert (events.nodes["x"].tolist(), events.intervals[0, 0]) == ([1.5, 2, 3], 0)


def test_a_parquet_node_table_keeps_its_index(tmp_path):
    pd.DataFrame({"x": [1.5, 2.5]}).rename_axis("unit").to_parquet(tmp_path / "nodes.parquet")
    (tmp_path / "events.csv").write_text("time,node\n1,1\n2,0\n")
    assert hd.read(tmp_path).nodes["x"].to_dict() == {0: 1.5, 1: 2.5}


@pytest.mark.parametrize(
    "content",
    [
        "Date,Monday\nspeed;time_ms\n0,5;0\n1,25;20500\n",
        ",Time,speed\n,ms,cm/s\n0,0,0.5\n1,20500,1.25\n",
        "Time (s),0\n0,0.5\n20.5,1.25\n",
        "0 0.5\n20.5 1.25\n",
    ],
)
def test_covariates(save, content):
    coords, values = covariates_record(save(content))
    assert coords["covariate_time"].tolist() == [0, 20.5]
    assert values["covariate_value"].tolist() == [[0.5], [1.25]]


@pytest.mark.parametrize(
    "content",
    [
        "Edges of day 2\n\nTarget;Weight;SOURCE\n#2;0,5;a\n;;\na;-0,25;#2",
        "pre post weight\na #2 0.5\n#2 a -0.25\n",
        "a,#2,0.5\n#2,a,-0.25\n",
    ],
)
def test_pairs(save, content):
    pairs = files.read_pairs(str(save(content)), "NETWORK")
    assert pairs.to_dict("list") == {
        "source": ["a", "#2"],
        "target": ["#2", "a"],
        "weight": [0.5, -0.25],
    }


def test_pairs_are_labelled_like_the_nodes_and_whole(save):
    with pytest.warns(hd.HawkesWarning, match="no header"):
        assert len(files.read_candidates(str(save("a,b\nb,c\n")))) == 2
    pairs = files.read_candidates(str(save("source,target\n1.0,2\n2.0,1\n")))
    assert files.with_labels(pairs).to_numpy().tolist() == [[1, 2], [2, 1]]
    for content, message in (("source,target\n1,2\n3,\n", "line 3 lacks"), ("x,y\n1,2\n", "needs")):
        with pytest.raises(hd.InputError, match=message):
            files.read_candidates(str(save(content)))
