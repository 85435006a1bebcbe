"""Following the advice in a reader's message reads the file right."""

import ast
import inspect
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import hawkesdask as hd
from tests.readers import writers
from tests.readers.writers import (
    NODES,
    RATE,
    SAMPLES,
    TABLE,
    TIMES,
    TRAINS,
    WIDE,
    assert_recording,
    nwb_arrays,
    write_hdf5,
)

RNG = np.random.default_rng(0)
COUNTS = RNG.integers(1, 4, (4, 600)) * (RNG.random((4, 600)) < 0.05)
STACK = COUNTS.reshape(4, 3, 200)
LONG = np.sort(RNG.choice(6_000_000, 300, replace=False))
TRACES = 100 + RNG.normal(0, 1, (3, 900)) + 30 * (RNG.random((3, 900)) < 0.02)


def csv(table, **options):
    return lambda path: pd.DataFrame(table).to_csv(path, index=False, **options)


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


def hdf5(arrays):
    return lambda path: write_hdf5(path, arrays)


def npy(array):
    return lambda path: np.save(path, array)


def npz(**arrays):
    return lambda path: np.savez(path, **arrays)


def without(write, name):
    return lambda path: (write(path) / name).unlink()


def with_node_table(folder):
    folder.mkdir()
    csv(TABLE)(folder / "events.csv")
    csv({"node": list(TRAINS), "area": "Aé"}, encoding="cp1252")(folder / "nodes.csv")


def labelled(*labels):
    return partial(assert_recording, labels=labels)


def has_times(times):
    return lambda events: np.testing.assert_allclose(events.to_dataframe()["time"], np.sort(times))


def has_counts(counts, duration=None):
    def check(events):
        assert events.nodes["count"].tolist() == list(counts)
        assert duration is None or events.duration == pytest.approx(duration)

    return check


def has_clock(resolution, n_events):
    def check(events):
        assert (events.resolution, events.n_events) == (pytest.approx(resolution), n_events)

    return check


def is_the_raster(events):
    found = events.bin(0.1).values
    np.testing.assert_array_equal(found, COUNTS)


def has_amplitudes(events):
    sums = events.to_dataframe().groupby("node")["amplitude"].sum()
    assert sums.tolist() == COUNTS.sum(axis=1).tolist()


def by_frame(name):
    nodes, frames = np.indices(COUNTS.shape).reshape(2, -1)
    return {"unit": nodes, "time": frames / 10, name: COUNTS.ravel()}


def observed(*intervals):
    return nwb_arrays(
        **{
            "units/obs_intervals": np.array(intervals, float),
            "units/obs_intervals_index": [1, 2, 3],
        }
    )


def cells(grid):
    array = np.empty(len(grid) * len(grid[0]), object)
    array[:] = [each for row in grid for each in row]
    return lambda path: savemat(path, {"spikes": array.reshape(len(grid), -1)})


def mcs(*streams):
    kind = [("TimeStampEntityID", "i4"), ("Label", "S8"), ("Exponent", "i4")]
    arrays = {}
    for number, trains in enumerate(streams):
        group = f"Data/Recording_0/TimeStampStream/Stream_{number}"
        arrays[f"{group}/InfoTimeStamp"] = np.array([(n, f"e{n}", -6) for n in trains], kind)
        arrays |= {
            f"{group}/TimeStampEntity_{n}": np.rint(t * 1e6)[None] for n, t in trains.items()
        }
    return hdf5(arrays)


def series(**matrices):
    arrays = {}
    for name, matrix in matrices.items():
        group = f"processing/ophys/Fluorescence/{name}"
        arrays |= {f"{group}/data": matrix.T, f"{group}/rois": np.arange(len(matrix))}
        arrays[f"{group}/timestamps"] = np.arange(matrix.shape[1]) / 10
    return hdf5(arrays)


ROWS = "".join(f"{t},{n}\n" for t, n in zip(TIMES, NODES, strict=True))
ACCENTED = TABLE.assign(node=[f"é{node}" for node in NODES])
ACCENTS = labelled("é2", "é7", "é300")
UNNAMED = {"a": TIMES, "b": NODES, "c": NODES + 1}
SQUARE = np.arange(1, 11)[:, None] * 0.013 + np.arange(1, 13) ** 1.5
TRIALS = np.arange(12)[:, None] * 5.0 + [0, 1]
IN_TRIALS = TIMES // 5 * 5 + TIMES % 5 / 5
IN_RUNS = np.repeat(COUNTS[:, ::3] > 0, 8, axis=1)
CLASSES = {"cluster_class": np.c_[np.where(NODES == 2, 0, NODES), TIMES * 1000]}
UNEVEN = np.repeat(RNG.uniform(0, 60, 100), 2)
SUMS, PER_NODE = COUNTS.sum(axis=1), [len(train) for train in TRAINS.values()]
RASTER, RECORDING = {"sample_rate": 10}, assert_recording

#: A file's name, its writer, the first options, what is then said, the advice, and its check.
CASES = [
    ("a.csv", csv(UNNAMED), {}, "which column", {"time": "a", "node": "b"}, RECORDING),
    ("a.csv", csv(WIDE.iloc[::-1]), {}, "which column", {"layout": "wide"}, RECORDING),
    ("a.npz", npz(**UNNAMED), {}, "which of its arrays", {"time": "a", "node": "b"}, RECORDING),
    ("a.npz", npz(a=TIMES, b=0.5), {}, "single numbers", {"layout": "wide"}, has_counts([90, 1])),
    ("a.npy", npy(np.c_[TIMES, NODES, NODES]), {}, "a matrix", {"time": 0, "node": 1}, RECORDING),
    ("a.npy", npy(WIDE), {}, "a matrix", {"layout": "wide"}, labelled(0, 1, 2)),
    ("a.npy", npy(WIDE.T), {}, "a matrix", {"layout": "rows"}, labelled(0, 1, 2)),
    ("a.npy", npy(COUNTS), {}, "a matrix", RASTER, is_the_raster),
    ("a.npy", npy(COUNTS), {"format": "raster"}, "how fast", RASTER, is_the_raster),
    ("a.npy", npy(COUNTS.T), RASTER, "read as 600 nodes", {"transpose": True}, is_the_raster),
    (
        "a.npy",
        npy(TRACES.T),
        RASTER,
        "usable frames",
        {"transpose": True},
        lambda e: e.n_nodes == 3,
    ),
    (
        "a.npy",
        npy(TRACES.clip(0, 125)),
        RASTER,
        "saturated",
        {"saturation": 1},
        lambda e: e.nodes["count"].all(),
    ),
    (
        "a.npy",
        npy(IN_RUNS),
        RASTER,
        "stays active",
        {"onsets": True},
        has_counts((np.diff(1 * IN_RUNS, prepend=0) > 0).sum(axis=1)),
    ),
    (
        "a.npy",
        npy(STACK),
        {},
        "for each trial",
        RASTER | {"axes": "node,trial,time"},
        has_counts(SUMS, 60),
    ),
    ("a.npy", npy(STACK), RASTER, "Read it as", {"axes": "node,trial,time"}, has_counts(SUMS, 60)),
    (
        "a.mat",
        cells([[TIMES[:9], TIMES[9:29]], [TIMES[29:59], TIMES[59:]]]),
        {},
        "each cell is a node",
        {"layout": "wide"},
        has_counts([9, 30, 20, 31]),
    ),
    (
        "a.txt",
        partial(np.savetxt, X=SQUARE),
        {},
        "rise both",
        {"layout": "rows"},
        has_counts([12] * 10),
    ),
    (
        "a.txt",
        partial(np.savetxt, X=SQUARE),
        {},
        "rise both",
        {"layout": "wide"},
        has_counts([10] * 12),
    ),
    ("a.csv", csv(by_frame("S")), {}, "row for every frame", {"amplitude": "S"}, has_amplitudes),
    ("a.npz", npz(**by_frame("size")), {}, "every frame", {"amplitude": "size"}, has_amplitudes),
    # Units and clocks
    (
        "a.csv",
        csv({"sample": SAMPLES, "node": NODES}),
        {},
        "in samples",
        {"sample_rate": RATE},
        RECORDING,
    ),
    ("a.csv", csv(TABLE), {"sample_rate": RATE}, "not whole", {"time_unit": "s"}, RECORDING),
    (
        "a.csv",
        csv({"time (shakes)": TIMES * 1000, "node": NODES}),
        {},
        "no known unit",
        {"time_unit": "ms"},
        RECORDING,
    ),
    (
        "a.csv",
        csv({"time": LONG, "node": 1}),
        {},
        "no stated unit",
        {"time_unit": "ms"},
        has_times(LONG / 1000),
    ),
    (
        "a.csv",
        csv({"time": LONG, "node": 1}),
        {},
        "no stated unit",
        {"sample_rate": RATE},
        has_times(LONG / RATE),
    ),
    (
        "a.csv",
        csv({"time": LONG, "node": 1}),
        {},
        "no stated unit",
        {"time_unit": "s"},
        has_times(LONG),
    ),
    (
        "a.xlsx",
        lambda path: pd.DataFrame({"date": 45_000 + TIMES / 600, "node": NODES}).to_excel(
            path, index=False
        ),
        {},
        "spreadsheet's dates",
        {"time_unit": "d"},
        lambda e: np.isclose(e.duration, np.ptp(TIMES) * 144),
    ),
    (
        "phy",
        without(writers.write_phy, "params.py"),
        {},
        "params.py",
        {"sample_rate": RATE},
        RECORDING,
    ),
    (
        "rat",
        without(writers.write_neurosuite, "rat.1.xml"),
        {},
        "samplingRate",
        {"sample_rate": RATE},
        labelled("s1c2", "s1c7", "s10c300"),
    ),
    (
        "a.npz",
        npz(time=np.float32(9000 + TIMES), node=NODES),
        {},
        "float32",
        {"resolution": 0.002},
        has_clock(0.002, 90),
    ),
    (
        "a.csv",
        csv({"time": UNEVEN, "node": [0, 1] * 100}),
        {},
        "no single clock",
        {"resolution": 0},
        has_clock(0, 200),
    ),
    (
        "a.csv",
        csv({"time": UNEVEN, "node": [0, 1] * 100}),
        {},
        "no single clock",
        {"resolution": 1e-4},
        has_clock(1e-4, 200),
    ),
    (
        "a.csv",
        csv({"time": [0.1, 0.2, 0.3, 0.9], "node": 1}),
        {"onsets": True},
        "clock of frames",
        {"resolution": 0.1},
        has_times([0.1, 0.9]),
    ),
    # Observed time
    (
        "a.csv",
        csv({"time": [3.5], "node": 1}),
        {},
        "is unknown",
        {"intervals": [(0, 9)]},
        has_counts([1], 9),
    ),
    (
        "a.nwb",
        hdf5(observed((0, 60), (0, 50), (0, 60))),
        {},
        "different times",
        {"intervals": [(0, 60)]},
        has_counts(PER_NODE, 60),
    ),
    (
        "a.nwb",
        hdf5(observed((0, 20), (30, 60), (0, 60))),
        {},
        "no time at which",
        {"intervals": [(0, 60)]},
        has_counts(PER_NODE, 60),
    ),
    (
        "a.nwb",
        hdf5(
            {
                "units/id": [0],
                "units/spike_times": np.r_[IN_TRIALS, IN_TRIALS[:60] * (1 - 1e-9)],
                "units/spike_times_index": [150],
                "intervals/trials/start_time": TRIALS[:, 0],
                "intervals/trials/stop_time": TRIALS[:, 1],
            }
        ),
        {},
        "between the trials",
        {"intervals": "trials"},
        has_counts([150], 12),
    ),
    (
        "a.csv",
        csv({"time": np.r_[np.zeros(60), TIMES], "node": np.r_[NODES[:60], NODES]}),
        {},
        "time 0 exactly",
        {"intervals": [(1e-6, 60)]},
        RECORDING,
    ),
    (
        "a.npz",
        npz(samples=np.int32(np.int64(LONG * 500)), node=LONG % 2),
        {"sample_rate": RATE},
        "32-bit",
        {"intervals": [(0, 2**31 / RATE)]},
        has_times(LONG[LONG * 500 < 2**31] * 500 / RATE),
    ),
    (
        "a.csv",
        csv(TABLE),
        {"intervals": [(0, 60_000)]},
        "all that silence",
        {"intervals": [(0, 60)]},
        has_counts(PER_NODE, 60),
    ),
    # Text
    (
        "a.csv",
        text(f"time,node\n{ROWS}oops,7\n"),
        {},
        "Correct it",
        {"skip_invalid": True},
        RECORDING,
    ),
    (
        "a.csv",
        text(f"time,node\n{ROWS}{ROWS}"),
        {},
        "count them once",
        {"merge_duplicates": True},
        RECORDING,
    ),
    (
        "a.csv",
        text("time\tnode\n1,234\ta\n2,500\ta\n"),
        {},
        "decimals or thousands",
        {"decimal": ","},
        has_times([1.234, 2.5]),
    ),
    (
        "a.csv",
        text("time\tnode\n1,234\ta\n2,500\ta\n"),
        {},
        "decimals or thousands",
        {"decimal": "."},
        has_times([1234, 2500]),
    ),
    ("a.csv", csv(ACCENTED, encoding="cp1252"), {}, "not UTF-8", {"encoding": "cp1252"}, ACCENTS),
    (
        "a.csv",
        csv(TABLE, encoding="utf-32-le"),
        {"format": "csv"},
        "zero byte",
        {"encoding": "utf-32-le"},
        RECORDING,
    ),
    (
        "a.jsonl",
        text(ACCENTED.to_json(orient="records", lines=True, force_ascii=False), "cp1252"),
        {},
        "not UTF-8",
        {"encoding": "cp1252"},
        ACCENTS,
    ),
    (
        "rat",
        with_node_table,
        {},
        "were lost",
        {"encoding": "cp1252"},
        lambda e: set(e.nodes["area"]) == {"Aé"},
    ),
    (
        "a.csv",
        csv(TABLE.rename(columns={"time": "PAR1 time"})),
        {"time": 0},
        "format=",
        {"format": "csv"},
        RECORDING,
    ),
    # Several of a kind
    (
        "a.h5",
        hdf5({"spikes/v1/timestamps": TIMES * 1000, "spikes/v1/node_ids": NODES}),
        {"variable": "v2"},
        "populations",
        {"variable": "v1"},
        RECORDING,
    ),
    (
        "a.h5",
        mcs({1: TIMES}, TRAINS),
        {},
        "streams",
        {"variable": "Data/Recording_0/TimeStampStream/Stream_1"},
        labelled("e2", "e7", "e300"),
    ),
    (
        "a.nwb",
        hdf5(nwb_arrays("a/units") | nwb_arrays("b/units")),
        {},
        "tables of units",
        {"variable": "b/units"},
        RECORDING,
    ),
    (
        "a.nwb",
        series(Red=COUNTS[::-1], Green=COUNTS),
        {},
        "in the series",
        {"variable": "Green"},
        is_the_raster,
    ),
    (
        "a.npz",
        npz(red=COUNTS[::-1], green=COUNTS),
        RASTER | {"format": "raster"},
        "raster among",
        {"variable": "green"},
        is_the_raster,
    ),
    (
        "a.h5",
        hdf5({"estimates/S": "NoneType", "estimates/C": COUNTS}),
        RASTER | {"threshold": 0},
        "CaImAn",
        {"variable": "estimates/C"},
        has_counts((COUNTS > 0).sum(axis=1)),
    ),
    ("a.xlsx", writers.write_two_sheets, {}, "pass one", {"variable": "late"}, RECORDING),
    (
        "a.npz",
        npz(t=TIMES, d=NODES, start=[0], end=[60], type=["Tsd"]),
        {},
        "pynapple's Tsd",
        {"time": "t", "node": "d"},
        RECORDING,
    ),
    (
        "a.mat",
        lambda path: savemat(path, CLASSES),
        {},
        "class 0",
        {"keep_noise": True},
        labelled(0, 7, 300),
    ),
]


def attempt(path, options):
    """The events, if any, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hd.HawkesWarning)
        try:
            return hd.read(path, **options), [str(each.message) for each in caught]
        except hd.InputError as error:
            return None, [str(error)]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("advice") / name for name, *_ in CASES]
    for path, (_, write, *_) in zip(paths, CASES, strict=True):
        write(path)
    return paths


@pytest.mark.parametrize("number", range(len(CASES)), ids=[f"{c[3]}-{c[4]}" for c in CASES])
def test_following_the_advice_reads_the_file_right(number, files):
    _, _, first, words, advice, check = CASES[number]
    said = [each for each in attempt(files[number], first)[1] if words in each]
    assert said, attempt(files[number], first)[1]
    assert f"{next(iter(advice))}=" in said[0]
    events, after = attempt(files[number], first | advice)
    assert events is not None, after
    assert check(events) in (None, True)


def advice_in_the_source():
    """Each text that says to pass an option of `read`, as a pattern."""
    options = "|".join(inspect.signature(hd.read).parameters)
    package = Path(hd.__file__).parent
    for path in [*package.glob("readers/**/*.py"), package / "events/sorting.py"]:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        parts = [each.values for each in nodes if isinstance(each, ast.JoinedStr)]
        inner = {id(part) for each in parts for part in each}
        parts += [
            [each] for each in nodes if isinstance(each, ast.Constant) and id(each) not in inner
        ]
        for each in parts:
            pieces = [str(part.value) for part in each if isinstance(part, ast.Constant)]
            if re.search(rf"\b([Pp]ass|[Gg]ive) [^.;]*\b({options})=", " ".join(pieces)):
                yield ".*".join(map(re.escape, pieces))


def test_no_advice_goes_untried(files):
    said = [
        text for path, case in zip(files, CASES, strict=True) for text in attempt(path, case[2])[1]
    ]
    patterns = list(advice_in_the_source())
    assert len(patterns) > 40
    untried = [each for each in patterns if not re.search(each, "\n".join(said))]
    assert not untried, "\n".join(untried)
