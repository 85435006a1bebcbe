import numpy as np
import pytest
from scipy import integrate

import hawkesdask as hd
from hawkesdask.model.links import check_link, link_from_json
from hawkesdask.numerics.solvers.links import link_terms

X = np.linspace(-6, 6, 25)


def test_the_links_of_lyu_wang_and_lin():
    np.testing.assert_allclose(hd.Arctan(0, 8)(X), 4 + 8 / np.pi * np.arctan(X))
    np.testing.assert_allclose(hd.Sigmoid(1, 5)(X), 1 + 4 * np.exp(X) / (1 + np.exp(X)))
    np.testing.assert_allclose(hd.Arctan().scaled(3)(X), 3 * (1 + 2 * np.arctan(X) / np.pi))
    assert hd.Sigmoid(1, 5).scaled(30) == hd.Sigmoid(1, 5) != hd.Arctan(1, 5)


@pytest.mark.parametrize("link", [hd.Sigmoid(1, 5), hd.Arctan(0.5, 8), hd.Softplus(), hd.Exp()])
def test_loops_match_quadrature_and_differences(link):
    integral, value, slope = link_terms(*link.parameters, X)
    np.testing.assert_allclose(value, link(X), rtol=1e-13)
    np.testing.assert_allclose(slope, (link(X + 1e-5) - link(X - 1e-5)) / 2e-5, rtol=1e-7)
    areas = [integrate.quad(link, x, x + 0.5)[0] for x in X[:-1]]
    np.testing.assert_allclose(np.diff(integral), areas, rtol=1e-11)
    np.testing.assert_allclose(link.inverse(value), X, atol=1e-10)
    assert np.isfinite(link_terms(*link.parameters, np.array([-1e4, 700.0]))).all()
    assert link_from_json(link.to_json()) == link


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hd.Sigmoid(1), "both low and high"),
        (lambda: hd.Sigmoid(5, 1), "below its high"),
        (lambda: hd.Arctan(-1, 1), "zero or more"),
        (lambda: hd.Arctan()(0.0), "no bounds"),
        (lambda: check_link("exp"), r"hd.Exp\(\)"),
        (lambda: link_from_json("[]"), "does not describe"),
    ],
)
def test_bad_links_are_refused(build, message):
    with pytest.raises(hd.InputError, match=message):
        build()
