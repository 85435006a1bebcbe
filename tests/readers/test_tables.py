"""Tables as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.readers.common import limits, text
from tests.readers.writers import TABLE, assert_recording

ROWS = [(0.5, 1), (1.25, 12), (1234.5, 1)]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        file = tmp_path / "spikes.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return hd.read(file, **options)

    return read


def rows(events):
    return list(events.to_dataframe().itertuples(index=False, name=None))


CLEAN = "time,node\n0.5,1\n1.25,12\n1234.5,1\n"


@pytest.mark.filterwarnings("error", "ignore:Events keep only .* '(amp|note)' was left out")
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.strip(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        "Time (µs);Node\n500000;1\n1250000;12\n1234500000;1\n".encode("cp1252"),
        "sep=;\nTime;Unit\n0,5;1\n1,25;12\n1.234,5;1\n",
        'time,node\n"0,5",1\n"1,25",12\n"1234,5",1\n',
        'time,node\n0.5,1\n1.25,12\n"1,234.5",1\n',
        "Rat 12, day 3\nRate,30000\n\nTIME , NEURON\n\n0.5, 1\n,\n1.25 ,12\n# pause\n1234.5,1\n\n",
        "Cluster ID\tSpike Time (ms)\tamp\n1\t500\t.1\n12\t1250\t\n1\t1234500\t.3\n",
        "unit,time in ms since start\n1,500\n12,1250\n1,1234500\n",
        "unit,spikeTimeMs\n1,500\n12,1250\n1,1234500\n",
        "time (ms) node\n500 1\n1250 12\n1234500 1\n",
        "time,node\nms,-\n500,1\n1250,12\n1234500,1\n",
        "time,node\n-,-\n0.5,1.0\n1.25,12.0\n1234.5,1.0\n",
        "# t   unit\n   0.5   1\n  1.25\t12\n1234.5   1\n",
        "1|0.5\n12|1.25\n1|1234.5\n",
        "0,5 1\n1,25 12\n1234,5 1\n",
        "5E-01,1E+00\n1.25E+00,1.2E+01\n1.2345E+03,1E+00\n",
        ",when,who\n0,0.5,1\n1,1.25,12\n2,1234.5,1\n",
        '"time" "node"\n"1" 0.5 1\n"2" 1.25 12\n"3" 1234.5 1\n',
        "time,node\n0.5,1\n\ufefftime,node\n1.25,12\n1234.5,1\n",
        'time,node,note\n0.5,1,"two\nlines"\n1.25,12,caf\xe9\n1234.5,1\n'.encode("cp1252"),
        "time,node\n0:00:00.5,1\n0:00:01.25,12\n00:20:34.5,1\n",
        "time,node\n1970-01-01T00:00:00.5Z,1\n1970-01-01 01:00:01.25+01:00,12\n"
        "1970-01-01 00:20:34.500,1\n",
        "1,12\n0.5,1.25\n1234.5,NaN\n",
    ],
)
def test_an_ordinary_file_reads_like_a_clean_one(read, content):
    assert rows(read(content)) == ROWS


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("500,1\n1250,12\n1234500,1\n", "time= and node=", {"time": 0, "time_unit": "ms"}),
        ("sample,node\n2,1\n5,12\n4938,1\n", "sample_rate=", {"sample_rate": 4}),
        ("t (a.u.),node\n0.5,1\n1.25,12\n1234.5,1\n", "time_unit=", {"time_unit": "s"}),
        ("time,unit,channel\n0.5,1,3\n1.25,12,3\n1234.5,1,3\n", "node=", {"node": "Unit"}),
        ("time_ms\tnode\n500\t1\n1,250\t12\n1,234,500\t1\n", "decimal=", {"decimal": "."}),
        ("time_ms;node\n500;1\n1.250;12\n1.234.500;1\n", "decimal=", {"decimal": ","}),
        ("1,12\n1234.5,1.25\n0.5,\n", "layout='wide'", {"layout": "wide"}),
        (CLEAN + "NaN,7\n", "line 5 has the time 'NaN'", {"skip_invalid": True}),
        (CLEAN + "\n\ninf,7\n", "line 7 has the time 'inf'", {"skip_invalid": True}),
        (CLEAN + "#REF!,7\n", "line 5 has the time '#REF!'", {"skip_invalid": True}),
        (CLEAN + "1300", "line 5 .* cut off", {"skip_invalid": True}),
        (CLEAN + "1300,NA\n", "line 5 has no node", {"skip_invalid": True}),
        (CLEAN + "1236.25,Total\n", "line 5 .* total", {"skip_invalid": True}),
        (CLEAN + "1300,5,1\n", "line 5 has 3 cells", {"skip_invalid": True}),
        ("x,7\n" + CLEAN[10:], "line 1 has the time 'x'", {"skip_invalid": True}),
    ],
)
@pytest.mark.filterwarnings("ignore:Skipped 1 invalid row", "ignore:.*'channel' was left out")
def test_an_unclear_file_names_the_option_that_settles_it(read, content, message, options):
    with pytest.raises(hd.InputError, match=message):
        read(content)
    events = read(content, **options)
    assert (rows(events), events.n_nodes) == (ROWS, 2)
    assert len(events.notes) == ("skip_invalid" in options or "channel" in content)


def test_no_row_of_data_is_taken_for_a_title_or_a_header(read):
    content = "0.5,a,x,y\n1.25,b,x,y\n1234.5,a,1,y\n"
    assert read(content, time=0, node=1).n_events == 3
    with pytest.raises(hd.InputError, match="line 1 has the time 'NaN'"):
        read("NaN,a\n0.5,b\n1.25,a\n")


def test_labels_stay_as_they_are_written(read):
    assert list(read("time,node\n1,007\n2,7\n").nodes.index) == ["007", "7"]
    assert list(read("time,node\n1,1.10\n2,1.1\n").nodes.index) == ["1.1", "1.10"]
    assert list(read("time,node\n1,NA\n2,#4\n3,%x\n").nodes.index) == ["#4", "%x", "NA"]
    assert list(read("time,node\n1,e\u0301\n2,\xe9\n").nodes.index) == ["é"]
    both = read("time,unit,channel\n1,1,3\n2,1,4\n", node=["channel", "unit"])
    assert list(both.nodes.index) == ["3_1", "4_1"]
    legacy = "time,node\n1,ä\n2,ö\n".encode("cp1252")
    with pytest.raises(hd.InputError, match="encoding="):
        read(legacy)
    assert list(read(legacy, encoding="cp1252").nodes.index) == ["ä", "ö"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,node\n30000,1\n9000000,2\n", "samples or milliseconds"),
        ("date,node\n45352.1,1\n45353.7,2\n", "spreadsheet's dates"),
        ("trial,time,node\n1,0.1,1\n1,0.9,1\n2,0.2,1\n2,0.8,1\n", "restart in each trial"),
        ("time,node\n1,1\n2,2\n3,3\n4,#N/B\n", "not '#N/B'"),
        ("0.1,1\ntime,node\n0.5,1\n0.7,2\n", "Line 1 looks like data"),
    ],
)
def test_a_doubtful_file_gets_a_warning(read, content, message):
    with pytest.warns(hd.HawkesWarning, match=message):
        read(content)


def test_a_last_line_cut_inside_a_number_is_noticed(read):
    whole = TABLE[["node", "time"]].to_csv(index=False, float_format="%.5f")
    assert_recording(read(whole[:-1]))
    with pytest.raises(hd.InputError, match=r"line 91 .* cut off"):
        read(whole[:-3])
    with pytest.raises(hd.InputError, match=r"line 91 .* cut off"):
        read(TABLE.assign(node=300, size=1).to_csv(index=False)[:-4])


def test_a_ragged_table_needs_no_last_newline(read):
    trains = {"a": pd.Series(np.arange(400) + 0.5), "b": pd.Series(np.arange(350) + 0.25)}
    whole = pd.DataFrame(trains).to_csv(index=False).rstrip()
    assert read(whole).n_events == read(whole.replace(",\n", "\n").rstrip(",")).n_events == 750


def test_trains_that_rise_both_ways_are_asked_about(read):
    content = "".join(" ".join(f"{t + n / 4:.2f}" for t in range(1, 10)) + "\n" for n in (1, 2, 3))
    with pytest.raises(hd.InputError, match="layout='rows'"):
        read(content)
    assert (read(content, layout="rows").n_nodes, read(content, layout="wide").n_nodes) == (3, 9)


@pytest.mark.parametrize("block", [1, 50, 700])
def test_block_boundaries_change_nothing(read, monkeypatch, block):
    monkeypatch.setattr(text, "BLOCK", block)
    notes = ["a\nb" if row % 9 == 0 else "c" for row in range(90)]
    content = "Title\n\n" + TABLE.assign(note=notes).to_csv(index=False)
    assert_recording(read(content))
    with pytest.raises(hd.InputError, match="line 104 has the time 'x'"):
        read(content + "x,1,c\n")


def test_a_stray_quote_swallows_no_rows(read):
    for rest in ("1.25,12,b\n1234.5,1,c\n", '1.25,12,b\n1234.5,1,"c\n'):
        with pytest.raises(hd.InputError, match=r"line 2 .*quote"):
            read('time,node,note\n0.5,1,"a\n' + rest, intervals=[(0, 2000)])


def test_a_workbook_with_several_tables_asks_which(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        TABLE[:5].to_excel(book, sheet_name="day 1")
        TABLE.to_excel(book, sheet_name="day 2")
    with pytest.raises(hd.InputError, match="'day 1', 'day 2'; pass one as variable="):
        hd.read(tmp_path / "a.xlsx")
    assert_recording(hd.read(tmp_path / "a.xlsx", variable="day 2"))


def test_text_limits(read, monkeypatch):
    with pytest.raises(hd.InputError, match="line 2 has more than 16,777,216 characters"):
        read(gzip.compress(b"time,node\n" + b"1" * 2**25, compresslevel=1))
    monkeypatch.setattr(limits, "SMALL", 2**18)
    with pytest.raises(hd.InputError, match="more than 500 times its size"):
        read(gzip.compress(b"time,node\n" + b"1,1\n" * 2**18))
    monkeypatch.setattr("hawkesdask.events.nodes.MAX_NODES", 1)
    with pytest.raises(hd.InputError, match="more than 1 nodes"):
        read(CLEAN)
