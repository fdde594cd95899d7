"""An anisotropic prior is the isotropic one on a stretched domain."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dinoed.models.priors.matern import MaternPrior
from dinoed.numerics.geometry.assembly import mass_matrix, stiffness_matrix
from dinoed.numerics.geometry.mesh import Mesh, unit_mesh


def covariance(prior):
    return prior.covariance(np.eye(len(prior.mean)))


@pytest.mark.parametrize("robin", [True, False])
@pytest.mark.parametrize("angle", [0, 25])
@pytest.mark.parametrize("lengths", [[400, 20], [400, 150, 20]])
def test_it_equals_the_isotropic_prior_on_the_stretched_mesh(lengths, angle, robin):
    dim = len(lengths)
    unit = unit_mesh(dim, 4)
    jitter = np.random.default_rng(0).uniform(-0.04, 0.04, unit.points.shape)
    turn = Rotation.from_euler("z", angle, degrees=True).as_matrix()[:dim, :dim]
    isotropic = Mesh(unit.points + jitter, unit.cells)
    stretched = Mesh((isotropic.points * lengths) @ turn.T + 5000, unit.cells)
    np.testing.assert_allclose(
        covariance(MaternPrior.from_statistics(stretched, 0.5, lengths, angle=angle, robin=robin)),
        covariance(MaternPrior.from_statistics(isotropic, 0.5, 1.0, robin=robin)),
        rtol=1e-8,
    )


def test_coefficients_keep_the_plain_robin_term():
    mesh, tensor = unit_mesh(2, 3), np.diag([4.0, 0.25])
    expected = 2 * stiffness_matrix(mesh, tensor) + 8 * mass_matrix(mesh) + 4 / 1.42 * mass_matrix(mesh, mesh.outline)
    prior = MaternPrior.from_coefficients(mesh, 2, 8, anisotropy=tensor, robin=True)
    np.testing.assert_allclose(prior.operator.toarray(), expected.toarray())
    assert prior.former is None


def test_only_a_corrected_prior_has_a_former_one():
    mesh = unit_mesh(2, 3)
    assert MaternPrior.from_statistics(mesh, 1, [0.5, 0.5], angle=30).former is None
    assert MaternPrior.from_statistics(mesh, 1, [1, 0.25], robin=False).former is None
    decay = np.sqrt(8) / 0.5
    gamma = 1 / (np.sqrt(4 * np.pi) * decay)
    plain = MaternPrior.from_coefficients(mesh, gamma, gamma * decay**2, anisotropy=np.diag([4, 0.25]), robin=True)
    np.testing.assert_allclose(covariance(MaternPrior.from_statistics(mesh, 1, [1, 0.25]).former), covariance(plain))
