"""Any spelling of a table gives what it holds, and any text gives a result or an InputError."""

import csv
import io

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hawkesdask as hd
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.tables import side_tables
from hawkesdask.readers.tables.cells import TimeParser

#: Tenths of a millisecond, so that every time has four decimals and a comma cannot be grouping.
STEPS = st.lists(st.integers(1, 10**7), min_size=2, max_size=12, unique=True)
LABELS = st.sampled_from(["007", "Ch1.18", "unit 3", "a,b", "é;ü", 'the "best"', "12x"])
SPELLINGS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "titles": st.lists(
            st.sampled_from([["Rat 12 on day 3"], ["Rate", "30000"], []]), max_size=2
        ),
        "blank": st.integers(0, 12),
        "reverse": st.booleans(),
    }
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


def write(file, header, rows, spelling):
    def spelled(cell):
        return cell if isinstance(cell, str) else f"{cell:.4f}".replace(".", spelling["decimal"])

    body = [list(map(spelling["case"], header)), *(list(map(spelled, row)) for row in rows)]
    body.insert(spelling["blank"], [""] * len(header))
    text = io.StringIO()
    dialect = {"delimiter": spelling["delimiter"], "quoting": spelling["quoting"]}
    writer = csv.writer(text, lineterminator=spelling["newline"], **dialect)
    writer.writerows([*spelling["titles"], *(row[:: 1 - 2 * spelling["reverse"]] for row in body)])
    file.write_bytes(text.getvalue().encode(spelling["encoding"]))
    return file


@given(STEPS, st.data(), SPELLINGS)
def test_events_in_any_spelling(file, steps, data, spelling):
    rows = [(step / 1e4, data.draw(LABELS)) for step in steps]
    table = hd.read(write(file, ["time", "node"], rows, spelling)).to_dataframe()
    assert list(table.itertuples(index=False, name=None)) == sorted(rows)


@given(STEPS, SPELLINGS)
def test_intervals_and_covariates_in_any_spelling(file, steps, spelling):
    rows = np.reshape(sorted(steps)[: len(steps) // 2 * 2], (-1, 2)) / 1e4
    write(file, ["start (ms)", "stop (ms)"], rows, spelling)
    assert np.array_equal(side_tables.read_intervals(file, ReadOptions(), []), rows / 1000)
    table = side_tables.read_covariates(write(file, ["time", "speed"], rows, spelling))
    assert np.array_equal(table.reset_index(), rows)


@given(st.lists(LABELS, min_size=2, unique=True), SPELLINGS)
def test_node_tables_and_pairs_in_any_spelling(file, labels, spelling):
    depths = {label: index / 16 for index, label in enumerate(labels)}
    write(file, ["node", "depth"], depths.items(), spelling)
    assert side_tables.read_node_table(file, ReadOptions(), []).iloc[:, 0].to_dict() == depths
    pairs = [[source, target] for source, target in zip(labels, labels[::-1], strict=True)]
    write(file, ["source", "target"], pairs, spelling)
    assert side_tables.read_pairs(file).to_numpy().tolist() == pairs


@given(STEPS, st.sampled_from(" ,;\t"), st.booleans())
def test_a_train_to_a_line(file, steps, delimiter, labelled):
    trains = [np.sort(steps) / 1e4, 0.5 + np.arange(9), np.array(steps[:1]) / 1e4]
    lines = [[f"u{n}"] * labelled + [f"{t:.4f}" for t in train] for n, train in enumerate(trains)]
    file.write_text("".join(delimiter.join(line) + "\n" for line in lines))
    table = hd.read(file, layout="rows").to_dataframe()
    assert [own.tolist() for _, own in table.groupby("node")["time"]] == list(map(list, trains))


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1), st.sampled_from(["", " ", "'", "\u202f", "other"])
)
def test_numbers_with_any_grouping(numbers, group):
    for decimal, other in (".,", ",."):
        marks = str.maketrans({".": decimal, ",": other if group == "other" else group})
        cells = pa.array([f"{number:,.2f}".translate(marks) for number in numbers])
        expected = [float(f"{number:.2f}") for number in numbers]
        assert TimeParser(None, None).parse(cells).tolist() == expected


PIECES = ["time", "node", "start", "stop", "source", "target", "well", "(ms)", "NaN", "1", "0.5"]
PIECES += [*',;\t "#{}[:-é\0', "\n", "\n", "\n", "1e999", "2024-01-01"]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_gives_a_result_or_a_reason(file, text):
    file.write_text(text, encoding="utf-8")
    for read in (
        hd.read,
        side_tables.read_covariates,
        side_tables.read_pairs,
        lambda file: side_tables.read_intervals(file, ReadOptions(), []),
        lambda file: side_tables.read_node_table(file, ReadOptions(), []),
    ):
        try:
            read(file)
        except hd.InputError as error:
            assert "is damaged" not in str(error), "the parser failed, rather than gave a reason"
