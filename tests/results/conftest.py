import json

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.results.assemble import Assembly, result_attrs
from hawkesdask.results.store import save_result

KERNEL = hd.Exponential(0.01)


@pytest.fixture(scope="session")
def result():
    """A tested result, written out by hand. Node "e" is silent."""
    nodes = pd.DataFrame(
        {
            "count": [9, 9, 9, 9, 0],
            "rate": [1.0, 2, 3, 4, 0],
            "region": ["V2", "V1", "V2", "V1", ""],
        },
        index=list("dbcae"),
    )
    rows = [
        (0, 0, 0.25, 1e-9),
        (1, 0, 0.4, 1e-30),
        (0, 1, 0.1, 1e-8),
        (3, 1, 0.01, 0.6),
        (1, 2, -0.2, 1e-12),
        (1, 3, 0.05, 4e-3),
        (2, 3, np.nan, np.nan),
    ]
    block = dict(
        zip(
            ["source", "target", "weight", "pvalue"],
            map(np.array, zip(*rows, strict=True)),
            strict=True,
        )
    )
    weight = block["weight"]
    block |= {"ci_lower": weight - 0.03, "ci_upper": weight + 0.03, "zscore": weight / 0.015}
    block |= {"node": np.arange(5), "baseline": np.ones(5)}
    attrs = {"kernel": KERNEL.to_json(), "fdr": 0.05, "level": 0.95, "screened": True}
    attrs["warnings"] = json.dumps(["Node <b>e</b> is silent."])
    return Assembly([block], nodes, fdr=0.01, warn=print).in_memory(result_attrs("infer", attrs))


@pytest.fixture(scope="session")
def stored(result, tmp_path_factory):
    """The same, lazy and in several chunks."""
    return save_result(result, tmp_path_factory.mktemp("stored") / "net.zarr").chunk(edge=2)


@pytest.fixture(scope="session")
def awkward():
    """A chain whose labels and regions look like formulas, markup, numbers and mathematics."""
    labels = [
        "=1+1",
        "'=1+1",
        "-2+3",
        " @SUM(A1)",
        "007",
        "1-2",
        "#N/A",
        'a,"b"\r\n\tc',
        "<img src=x onerror=\"document.title='run'\">",
        "</td></script>&amp;",
        "{{ 7*7 }}",
        "$\\frac$",
        "_x0041_",
        "神経 é",
        "bell\x07",
    ]
    nodes = pd.DataFrame({"region": labels}, index=labels)
    return hd.network("chain", nodes=nodes, weight=0.2, kernel=KERNEL, rate=1)


@pytest.fixture(scope="session")
def evidenced(result):
    """The same as a default result: with curves, delays, positions, and b → a flagged."""
    bins = np.arange(-5, 6)
    effect = np.outer(np.nan_to_num(result["weight"]) * 100, bins == 2)
    background = np.outer(np.arange(30, 37), np.ones(len(bins)))
    by_bin = ("edge", "bin")
    choices = json.dumps(["Lags up to <i>5 ms</i> were searched."])
    return (
        result.assign(
            flag=("edge", np.array(["", "", "", "", "", "synchrony", ""], dtype=object)),
            delay=("edge", [0.001, 0.002, 0.004, 0.001, 0.003, 0.001, np.nan]),
            bin_width=("edge", [0.001, 0.001, 0.002, 0.001, 0.001, 0.001, 0.001]),
            correlogram=(by_bin, background + effect + bins % 2),
            correlogram_background=(by_bin, background),
            correlogram_effect=(by_bin, effect),
            autocorrelogram=(("node", "own_lag"), np.outer(result["rate"], [0, 1, 2])),
            rate_course=(("node", "period"), np.outer(result["rate"], [1.5, 0.5])),
            depth_um=("node", [0.0, 30, 70, 200, np.nan]),
        )
        .assign_coords(bin=bins, own_lag=[0.001, 0.002, 0.003], period=[0.0, 50.0])
        .assign_attrs(choices=choices, decoy_edges=0)
    )
