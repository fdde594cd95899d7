"""The direct solver, the eigensolver and the bases against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse
from scipy.spatial import KDTree

import dinoed
from dinoed.numerics.geometry.mesh import unit_mesh
from dinoed.numerics.linalg.direct import factorise
from dinoed.surrogate.bases import inputs, outputs
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis, choose_rank
from dinoed.surrogate.bases.places import field_probes


@given(st.integers(1, 400), st.integers(1, 3), st.integers(0, 999), st.booleans(), st.booleans())
def test_direct_solver(size, dim, seed, transpose, symmetric):
    rng = np.random.default_rng(seed)
    points = rng.random((size, dim)).round(rng.integers(1, 4))
    near = KDTree(points).query(points, list(range(1, min(size, 6) + 1)))[1]
    entries = rng.standard_normal(near.size), (np.arange(near.size) // near.shape[1], near.ravel())
    matrix = sparse.csr_array(entries, (size, size)) + 12 * sparse.eye_array(size)
    matrix = matrix + matrix.T if symmetric else matrix
    rhs = rng.standard_normal((size, 3)) * (rng.random((size, 1)) < 0.2)
    dense = matrix.toarray().T if transpose else matrix.toarray()
    solution = factorise(matrix, points, symmetric).solve(rhs, transpose)
    np.testing.assert_allclose(solution, np.linalg.solve(dense, rhs), atol=1e-11)


@pytest.fixture(scope="module")
def prior():
    return dinoed.MaternPrior.from_coefficients(unit_mesh(2, 10), 0.1, 0.5)


@pytest.mark.parametrize("kind", ["dis", "kle"])
def test_input_bases_solve_their_eigenproblems(prior, kind):
    jacobians = np.random.default_rng(0).standard_normal((4, 5, 121))
    precision = prior.precision(np.eye(121))
    if kind == "dis":
        basis = inputs.derivative_informed(prior, lambda: [jacobians[:1], jacobians[1:]], 10)
        operator = np.einsum("sdi,sdj->ij", jacobians, jacobians) / 4
    else:
        basis, operator = inputs.karhunen_loeve(prior, 10), prior.mass.toarray()
    exact = linalg.eigh(operator, (precision + precision.T) / 2, eigvals_only=True)[::-1]
    np.testing.assert_allclose(basis.spectrum, exact[:10], rtol=1e-6)
    np.testing.assert_allclose(
        basis.vectors.T @ operator @ basis.vectors, np.diag(basis.spectrum), atol=1e-8 * exact[0]
    )
    np.testing.assert_allclose(basis.vectors.T @ precision @ basis.vectors, np.eye(10), atol=1e-8)
    np.testing.assert_allclose(basis.duals, precision @ basis.vectors, atol=1e-7)


def test_probes_go_to_the_parameters_that_matter_whatever_their_units():
    units, spectrum = np.logspace(-6, 6, 5), np.array([1.0, 9.0, 0.0, 4.0, 16.0])
    probes = field_probes(InputBasis(np.diag(units), np.diag(1 / units), spectrum), 8)
    np.testing.assert_allclose(probes, np.eye(5)[[4, 1, 3, 0]])


def test_output_bases_are_singular_vectors():
    rng = np.random.default_rng(0)
    values, jacobians = rng.standard_normal((30, 12)) + 5, rng.standard_normal((30, 12, 7))
    for basis, columns in (
        (outputs.principal_components(values, 4), (values - values.mean(axis=0)).T),
        (outputs.derivative_informed(values, lambda: [jacobians], 4), np.hstack(jacobians)),
    ):
        vectors, singular, _ = np.linalg.svd(columns, full_matrices=False)
        np.testing.assert_allclose(basis.spectrum, singular[:4] ** 2 / 30)
        np.testing.assert_allclose(np.abs(basis.vectors.T @ vectors[:, :4]), np.eye(4), atol=1e-8)


def test_rank_by_tolerance():
    basis = OutputBasis(np.zeros(5), np.eye(5), np.array([1.0, 1e-2, 1e-4, 1e-6, 0.0]))
    assert [choose_rank(basis, None, tolerance, "rank") for tolerance in (0.2, 0.02, 0.002, 1e-9)] == [1, 2, 3, 4]
    with pytest.raises(dinoed.DinoedError, match="rank=5 is above the rank that the data supports, 4"):
        choose_rank(basis, 5, 0.1, "rank")
