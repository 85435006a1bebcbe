import numpy as np
import pytest
import xarray as xr

import hawkesdask as hd


@pytest.fixture
def other(result):
    """The same without node "c", in another order, at twice the weights and another rate."""
    part = result.hawkes.sel(node=list("abde")).isel(edge=slice(None, None, -1), node=[3, 1, 0, 2])
    return part.assign(weight=2 * part["weight"]).assign_attrs(fdr=0.1)


def test_results_stack_by_pair_and_by_node(result, other):
    days = hd.stack({"mon": other, "tue": result}, "day")
    assert days["weight"].sel(edge=("b", "d")).values.tolist() == [0.8, 0.4]
    only_tuesday = days.sel(edge=("b", "c"), node="c")
    np.testing.assert_array_equal(only_tuesday["weight"], [np.nan, -0.2])
    for name in ("significant", "tested", "recorded"):
        assert only_tuesday[name].dtype == bool
        assert only_tuesday[name].values.tolist() == [False, True]
    assert only_tuesday["region"].item() == "V2"
    assert (only_tuesday["source"].item(), only_tuesday["target"].item()) == ("b", "c")
    assert days["day_fdr"].values.tolist() == [0.1, 0.05]
    assert "fdr" not in days.attrs
    assert days.hawkes.kernel_basis == result.hawkes.kernel_basis
    table = days.sel(day="mon").hawkes.edges(node_columns="region")
    assert table.set_index("source")["weight"].to_dict() == {"b": 0.8, "d": 0.2}


def test_a_node_column_that_differs_is_kept_for_each(result):
    moved = result.assign(region=("node", np.array(list("vwxyz"), dtype=object)))
    assert hd.stack([result, moved])["region"].sel(node="b").values.tolist() == ["V1", "w"]


def test_stored_results_stay_lazy_and_the_stack_saves(stored, other, tmp_path):
    days = hd.stack([other, stored])
    assert days["weight"].chunks
    assert days["weight"].groupby("source").sum().sel(source="d").values.tolist() == [0.7, 0.35]
    days.to_zarr(tmp_path / "days.zarr", consolidated=False)
    xr.testing.assert_equal(hd.open_result(tmp_path / "days.zarr"), days)


def test_curves_are_stacked_only_by_name(result):
    short, long = (
        result.assign(correlogram=(("edge", "bin"), np.ones((7, 2 * n + 1))), bin=range(-n, n + 1))
        for n in (1, 2)
    )
    assert "correlogram" not in hd.stack([short, long])
    curves = hd.stack([short, long], variables="correlogram")["correlogram"]
    assert curves.sum("bin").isel(edge=0).values.tolist() == [3, 5]


def test_bad_stacks_are_refused(result):
    numbered = hd.network([(0, 1, 0.1)], kernel=hd.Exponential(1), baseline=1)
    for call, message in [
        (lambda: hd.stack([]), "no results"),
        (lambda: hd.stack(result), "list or a dict"),
        (lambda: hd.stack([result, None]), "NoneType"),
        (lambda: hd.stack([result], "node"), "another dim"),
        (lambda: hd.stack([result], variables=["wait"]), "wait"),
        (lambda: hd.stack([result, numbered]), "one kind"),
        (lambda: hd.stack([result, result]).hawkes.edges(), r"sel\(recording=0\)"),
    ]:
        with pytest.raises(hd.InputError, match=message):
            call()
