"""xarray's own operations on results, checked against dicts by pair."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from hawkesdask.results.pair_index import with_pair_index
from hawkesdask.results.pairs import Pairs, pair_labels

FIRST = {("a", "b"): 1.0, ("b", "c"): 2.0, ("c", "a"): 4.0, ("a", "c"): 8.0}
SECOND = {("a", "c"): 16.0, ("d", "a"): 32.0, ("a", "b"): 64.0, ("b", "c"): 128.0}


def bare(weights):
    ends = np.array(list(weights), dtype=object).reshape(-1, 2).T
    coords = {"source": ("edge", ends[0]), "target": ("edge", ends[1])}
    coords["node"] = np.array(list("abcd"), dtype=object)
    values = np.array(list(weights.values()), dtype=float)
    return xr.Dataset({"weight": ("edge", values), "rate": ("node", [1.0, 2, 3, 4])}, coords)


def by_pair(array):
    pairs = zip(array["source"].values, array["target"].values, strict=True)
    return dict(zip(pairs, array.values.tolist(), strict=True))


def by_name(array):
    return {tuple(name.split("->")): value for name, value in array.to_series().items()}


@pytest.fixture(params=["memory", "dask"])
def make(request):
    if request.param == "memory":
        return lambda weights: with_pair_index(bare(weights))
    return lambda weights: with_pair_index(bare(weights).chunk(edge=3))


WEIGHTS = st.dictionaries(st.tuples(*[st.sampled_from("abcd")] * 2), st.integers(1, 99))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(WEIGHTS, WEIGHTS)
def test_arithmetic_and_joins_go_by_pair(first, second):
    a = with_pair_index(bare(first))
    b = with_pair_index(bare(second))
    expected = {pair: first[pair] - second[pair] for pair in first if pair in second}
    assert by_pair(a["weight"] - b["weight"]) == expected
    assert by_pair((a - b)["weight"]) == expected
    both = xr.concat([a, b], "day", join="outer", coords="different", compat="equals")
    totals = {pair: first.get(pair, 0) + second.get(pair, 0) for pair in first | second}
    assert by_name(both["weight"].sum("day")) == totals
    assert by_pair(with_pair_index(both.sum("day"))["weight"]) == totals


def test_different_pairs_are_not_an_exact_match(make):
    with pytest.raises(ValueError, match="exact"):
        xr.align(make(FIRST), make(SECOND), join="exact")


def test_a_pair_with_two_rows_is_refused(make):
    twice = xr.concat([make(FIRST)["weight"], make(SECOND)["weight"]], "edge")
    assert twice.values.tolist() == [*FIRST.values(), *SECOND.values()]
    with pytest.raises(ValueError, match="several rows"):
        twice - make(FIRST)["weight"]


def test_the_index_follows_the_rows(make):
    result = make(FIRST)
    weight = result["weight"]
    for moved in (
        weight[::-1],
        weight[[3, -3]][1:],
        weight[np.array([True, False, True, True])],
        weight.sortby("target"),
        weight.roll(edge=1, roll_coords=True),
        weight.where((weight > 1).compute(), drop=True),
        weight.groupby("source").map(lambda group: group),
        weight.drop_sel(edge="a->b"),
        weight.drop_isel(edge=0),
        weight.copy(deep=True).compute(),
        pickle.loads(pickle.dumps(weight)),
    ):
        assert by_name(moved) == by_pair(moved)
        assert by_pair(moved).items() <= FIRST.items()
        assert set((moved - weight).values) == {0}


def test_selecting_by_pair_or_position(make):
    weight = make(FIRST)["weight"]
    for wanted in ("c->a", ("c", "a"), 2):
        assert weight.sel(edge=wanted).values == 4
    assert weight.sel(edge=[("a", "c"), ("a", "b")]).values.tolist() == [8, 1]
    assert weight.sel(edge=slice(1, 3)).values.tolist() == [2, 4]
    assert weight.compute().idxmax().item() == "a->c"
    with pytest.raises(KeyError):
        weight.sel(edge=("b", "a"))


def test_source_and_target_stay_ordinary_coordinates(make):
    result = make(FIRST)
    weight = result["weight"]
    assert weight.to_dataframe()["source"].tolist() == list("abca")
    assert weight.groupby("source").sum().values.tolist() == [9, 2, 4]
    assert weight.set_index(edge=["source", "target"]).unstack().sel(source="c", target="a") == 4
    assert weight.swap_dims(edge="source").sel(source="b") == 2
    assert weight.rename(edge="pair").sel(pair="b->c") == 2
    assert "source" not in weight.drop_vars("source").coords
    per_event = weight / result["rate"].sel(node=result["target"])
    assert per_event.values.tolist() == [1 / 2, 2 / 3, 4, 8 / 3]
    made = xr.DataArray([0, 1], coords={"edge": ["c->a", "a->b"]})
    assert by_pair(weight * made) == by_pair(made * weight) == {("a", "b"): 1, ("c", "a"): 0}
    assert result.assign(made=made)["made"].fillna(9).values.tolist() == [1, 9, 0, 9]


@pytest.mark.filterwarnings("ignore:.*object", "ignore:.*onsolidated")
@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_a_saved_copy_aligns_in_plain_xarray(make, tmp_path, suffix):
    path = tmp_path / f"copy.{suffix}"
    make(SECOND).to_zarr(path) if suffix == "zarr" else make(SECOND).to_netcdf(path)
    expected = {pair: FIRST[pair] - SECOND[pair] for pair in FIRST if pair in SECOND}
    with xr.open_dataset(path, engine="zarr" if suffix == "zarr" else None) as copy:
        assert by_pair(make(FIRST)["weight"] - copy["weight"]) == expected
        assert by_pair(-copy["weight"] + make(FIRST)["weight"]) == expected
        xr.testing.assert_equal(copy, make(SECOND))


def test_nothing_is_read_or_spelt_out_before_it_is_needed(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("This should have stayed lazy.")

    monkeypatch.setattr(Pairs, "labels", refuse)
    first, second = (with_pair_index(bare(each).chunk(edge=3)) for each in (FIRST, SECOND))
    with monkeypatch.context() as patch:
        patch.setattr(dask, "compute", refuse)
        fresh = with_pair_index(bare(FIRST).chunk(edge=3))
        assert (fresh["weight"] * fresh["weight"]).isel(edge=[0, 1]).chunks
    assert (first["weight"] - second["weight"]).values.tolist() == [-63, -126, -8]


def test_no_two_pairs_share_a_name():
    labels = ["a", "a->", "->a", "a-", ">a", "a\\", "\\>a", "", "-", "a->a"]
    pairs = pd.MultiIndex.from_product([labels, labels])
    assert len(set(pair_labels(pairs.get_level_values(0), pairs.get_level_values(1)))) == len(pairs)
