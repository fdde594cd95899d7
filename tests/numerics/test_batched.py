"""The linear algebra that serves both arrays and tensors."""

import numpy as np
import pytest
import torch

from dinoed.numerics.linalg.batched import as_array, cholesky, divided, solved


@pytest.mark.parametrize("kind", [np.array, torch.tensor])
@pytest.mark.parametrize(
    ("batch", "size", "columns"), [((1,), 7, 3), ((9,), 3, 2), ((2, 4), 2, 5), ((3,), 1, 2), ((2,), 0, 2)]
)
def test_triangular_solves_undo_the_products(kind, batch, size, columns):
    rng = np.random.default_rng(0)
    root = np.tril(rng.standard_normal((*batch, size, size)), -1) + 2 * np.eye(size)
    table = rng.standard_normal((*batch, size, columns))
    np.testing.assert_allclose(as_array(divided(kind(root), kind(root @ table))), table, atol=1e-12)
    np.testing.assert_allclose(as_array(solved(kind(root), kind(root @ root.mT @ table))), table, atol=1e-11)


@pytest.mark.parametrize("kind", [np.array, torch.tensor])
def test_a_matrix_with_no_factor_costs_the_others_nothing(kind):
    roots, failed = cholesky(kind(np.array([[[4.0, 2], [2, 2]], [[1, 2], [2, 1]]])))
    assert failed.tolist() == [False, True]
    np.testing.assert_allclose(as_array(roots)[0], [[2, 0], [1, 1]])
