import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from hawkesdask.numerics.solvers.spectral import spectral_radius


@given(st.integers(1, 80), st.floats(0.5, 4), st.booleans(), st.integers(0, 999))
def test_small_matrices_match_dense_eigenvalues(size, degree, signed, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.uniform(-signed, 1, (size, size)) * (rng.random((size, size)) < degree / size)
    wanted = np.abs(np.linalg.eigvals(matrix)).max()
    assert spectral_radius(matrix) == pytest.approx(wanted, rel=1e-8)
    assert spectral_radius(matrix, floor=0.7) == pytest.approx(max(wanted, 0.7), rel=1e-8)


@pytest.mark.parametrize(("low", "tolerance"), [(0, 1e-8), (-1, 2e-3)])
def test_a_large_random_component(low, tolerance):
    rng = np.random.default_rng(0)
    matrix = rng.uniform(low, 1, (650, 650)) * (rng.random((650, 650)) < 0.02)
    wanted = np.abs(np.linalg.eigvals(matrix)).max()
    assert spectral_radius(matrix) == pytest.approx(wanted, rel=tolerance)


def test_a_long_chain_is_nilpotent():
    assert spectral_radius(5 * sparse.eye_array(100_000, k=1)) == 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [300, 3000])
def test_a_ring_has_the_geometric_mean_of_its_weights(size, sign):
    weights, nodes = np.geomspace(0.1, 5, size), np.arange(size)
    weights[0] *= sign
    ring = sparse.csr_array((weights, (nodes, np.roll(nodes, 1))))
    tolerance = 1e-3 if size > 600 and sign < 0 else 1e-9
    assert spectral_radius(ring) == pytest.approx(np.sqrt(0.5), rel=tolerance)


@pytest.mark.parametrize("size", [200, 5000])
def test_a_chain_with_weak_feedback_is_far_from_normal(size):
    rng = np.random.default_rng(0)
    forward, back = rng.uniform(1, 3, size - 1), rng.uniform(0.005, 0.02, size - 1)
    chain = sparse.diags_array([forward, back], offsets=[1, -1])
    wanted = linalg.eigvalsh_tridiagonal(np.zeros(size), np.sqrt(forward * back)).max()
    assert spectral_radius(chain) == pytest.approx(wanted, rel=1e-9)
