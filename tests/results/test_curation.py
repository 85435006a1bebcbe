"""Marks, as a person or a spreadsheet hands them back."""

import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.results.curation import result_id

MARKS = pd.DataFrame(
    {
        "source": ["b", "a", "b"],
        "target": ["d", "b", "c"],
        "mark": ["rejected", "Accepted ", "unsure"],
        "note": ["NA", "two\nlines; é", None],
    }
)


def found(result, **options):
    edges = result.hawkes.edges(**options)
    return (edges["source"] + edges["target"]).tolist()


@pytest.mark.parametrize(
    "saved",
    [None, {}, {"sep": ";", "encoding": "utf-8-sig"}, {"sep": "\t", "encoding": "utf-16"}, "xlsx"],
)
def test_edges_follow_the_marks_and_the_test_stays(stored, saved, tmp_path):
    table = MARKS.assign(result=result_id(stored))
    if saved == "xlsx":
        table.to_excel(table := tmp_path / "marks.xlsx", index=False)
    elif saved is not None:
        table.to_csv(table := tmp_path / "marks.csv", index=False, **saved)
    curated = stored.hawkes.curate(table)
    assert found(stored) == ["bd", "db", "bc"]
    assert found(curated) == found(curated, fdr=0.001) == ["db", "ab", "bc"]
    assert curated["significant"].equals(stored["significant"])
    assert curated.hawkes.to_sparse().nnz == 3
    notes = curated["curation_note"].values.tolist()
    assert notes == ["", "NA", "", "two\nlines; é", "", "", ""]


def test_marks_add_up_and_pass_between_a_result_and_its_parts(result):
    result = result.assign_attrs(fingerprint="abc")
    part = result.hawkes.sel(node=["b", "d"])
    assert found(part.hawkes.curate(MARKS.assign(result=result_id(result)))) == ["db"]
    first = result.hawkes.curate(MARKS[:1].assign(result=result_id(part)))
    assert found(first.hawkes.curate(MARKS[1:])) == ["db", "ab", "bc"]
    assert found(first.hawkes.curate(MARKS[:0])) == found(first)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (MARKS.assign(result="result-0"), "another result"),
        (MARKS.assign(source="z"), "'z' to 'd', which has no row"),
        (MARKS.assign(mark="good"), "not 'good'"),
        (MARKS.assign(source="b", target="d"), "two ways"),
        (MARKS.drop(columns="mark"), "one column each"),
        ("absent.csv", "Cannot read"),
    ],
)
def test_wrong_marks_are_refused(result, table, message):
    with pytest.raises(hd.InputError, match=message):
        result.hawkes.curate(table)


def test_other_events_options_or_weights_are_another_result(result):
    run = result.assign_attrs(fingerprint="abc")
    others = [run, run.assign_attrs(fingerprint="abd"), run.assign_attrs(options='{"fdr": 0.1}')]
    others += [result, result.assign(weight=result["weight"] * 2)]
    assert len(set(map(result_id, others))) == len(others)
