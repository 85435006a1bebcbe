import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import hawkesdask as hd

KERNEL = hd.Exponential(0.01)
BY_SOURCE = np.array([[0, 0.3, 0], [0, 0.1, -0.2], [0, 0, 0]])
TUPLES = [("a", "b", 0.3), ("b", "c", -0.2), ("b", "b", 0.1)]
LABELS = list("abc")


def build(edges, **options):
    return hd.network(edges, **{"kernel": KERNEL, "baseline": 1} | options)


@pytest.mark.parametrize(
    ("edges", "options"),
    [
        (TUPLES, {}),
        ({edge[:2]: edge[2] for edge in TUPLES}, {}),
        (pd.DataFrame(TUPLES, columns=["source", "target", "weight"]), {}),
        (dict(zip(["source", "target", "weight"], zip(*TUPLES, strict=True), strict=True)), {}),
        (BY_SOURCE, {"rows": "source", "nodes": LABELS}),
        (BY_SOURCE.T.tolist(), {"rows": "target", "nodes": LABELS}),
        (sparse.csc_matrix(BY_SOURCE.T), {"rows": "target", "nodes": LABELS}),
        (pd.DataFrame(BY_SOURCE, LABELS, LABELS), {"rows": "source"}),
        (xr.DataArray(BY_SOURCE.T, {"target": LABELS, "source": LABELS}), {}),
    ],
)
def test_every_form_gives_the_same_direction(edges, options):
    matrix = build(edges, **options).hawkes.matrix()
    assert matrix.dims == ("source", "target")
    assert matrix["source"].values.tolist() == LABELS
    np.testing.assert_array_equal(matrix, BY_SOURCE)


def test_named_structures():
    def wiring(name, **options):
        return build(name, n_nodes=5, **options).hawkes.matrix().values

    assert not wiring("independent").any()
    np.testing.assert_array_equal(wiring("chain", weight=0.3), 0.3 * np.eye(5, k=1))
    same_block = np.equal.outer(np.arange(5) // 3, np.arange(5) // 3)
    np.testing.assert_array_equal(wiring("block", weight=1, block_size=3), same_block - np.eye(5))
    np.testing.assert_array_equal(wiring("random", weight=1, sources=4), 1 - np.eye(5))


def test_random_networks():
    options = {"n_nodes": 400, "weight": lambda rng, n: rng.uniform(0.01, 0.02, n)}
    network = build("random", sources=7, inhibitory=0.25, **options)
    degrees = network.hawkes.degrees()
    assert (degrees["in_degree"] == 7).all()
    assert degrees["out_degree"].var() == pytest.approx(7, rel=0.3)
    assert not (degrees["out_excitatory"] * degrees["out_inhibitory"]).any()
    assert 97 <= (degrees["out_inhibitory"] > 0).sum() <= 100
    assert network.identical(build("random", sources=7, inhibitory=0.25, **options))
    assert not network.equals(build("random", sources=7, inhibitory=0.25, seed=1, **options))
    dense = build("random", density=0.05, **options)
    assert dense.sizes["edge"] == pytest.approx(0.05 * 400 * 399, rel=0.04)


def test_wanted_rates_set_the_baselines():
    rates = {"c": 2.0, "a": 4.0, "b": 5.0}
    network = build(TUPLES, baseline=None, rate=rates)
    np.testing.assert_allclose(network["baseline"], [4, 5 - 1.2 - 0.5, 2 + 1])
    with pytest.warns(hd.HawkesWarning, match="above the rate wanted"):
        network = build([(0, 1, 0.5)], baseline=None, rate=[10, 1])
    assert network["baseline"].values.tolist() == [10, 0]
    assert network["rate"].values.tolist() == [10, 5]


@pytest.mark.parametrize("link", [hd.Sigmoid(), hd.Arctan(1, 20), hd.Softplus(), hd.Exp()])
def test_wanted_rates_are_met_under_a_link_with_weak_edges(link):
    network = hd.network([(0, 1, 0.01)], kernel=hd.Triangle(1), rate=[8, 3], link=link)
    np.testing.assert_allclose(hd.simulate(network, 4000, seed=0).nodes["rate"], [8, 3], rtol=0.04)


def test_a_basis_has_a_coefficient_for_each_component():
    network = build("chain", n_nodes=3, kernel=hd.Steps([0, 1, 2]), weight=[0.3, -0.1])
    assert network["coefficient"].values.tolist() == [[0.3, -0.1]] * 2
    np.testing.assert_allclose(network["weight"], 0.2)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (BY_SOURCE, {}, "direction"),
        (BY_SOURCE.tolist(), {}, "direction"),
        (BY_SOURCE[:2], {"rows": "source"}, "square"),
        (BY_SOURCE, {"rows": "source", "n_nodes": 4}, "3 rows for 4"),
        (xr.DataArray(BY_SOURCE), {}, "source and target"),
        ("ring", {"n_nodes": 3}, "one of"),
        ("chain", {"weight": 1}, "n_nodes"),
        ("chain", {"n_nodes": 3}, "no weights"),
        ("chain", {"n_nodes": 3, "weight": 1, "sources": 2}, "no meaning"),
        ("random", {"n_nodes": 3, "weight": 1}, "either sources"),
        ("random", {"n_nodes": 3, "weight": 1, "sources": 3}, "at most 2"),
        ("random", {"n_nodes": 10**5, "weight": 1, "density": 0.5}, "limit"),
        ([], {}, "no edges"),
        ([(0, 1, 0.1), (0, 1, 0.2)], {}, "from 0 to 1 is given twice"),
        ([(0, 1, np.nan)], {}, "finite"),
        ([(0, 1, 0.1), (1, 0)], {}, "every edge"),
        ([(0, 5, 0.1)], {"n_nodes": 3}, "names 5"),
        (TUPLES, {"weight": 0.1}, "no meaning"),
        (TUPLES, {"kernel": hd.Steps([0, 1, 2])}, "needs 2 weight"),
        (TUPLES, {"rate": 2}, "not both"),
        (TUPLES, {"baseline": [1, 2]}, "one number or 3"),
        (TUPLES, {"baseline": {"a": 1}}, "node 'b'"),
        (TUPLES, {"link": hd.Sigmoid()}, "Give rate="),
        (TUPLES, {"link": hd.Sigmoid(1, 5), "baseline": None, "rate": 6}, "outside"),
    ],
)
def test_bad_networks_are_refused(edges, options, message):
    with pytest.raises(hd.InputError, match=message):
        build(edges, **options)
