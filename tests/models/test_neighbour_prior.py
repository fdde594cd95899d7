"""The sparse Matérn prior of scattered points, against the dense covariance that it stands for."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import kv

from dinoed.models.priors.neighbours import NeighbourPrior, Patch

GRID = np.indices((30, 20)).reshape(2, -1).T * 250.0 + [5e5, 4e6]
REFINED = np.vstack([GRID, GRID[300] + np.random.default_rng(0).uniform(-100, 100, (200, 2))])


def _prior(*patches):
    count = sum(len(patch.points) for patch in patches)
    return NeighbourPrior(patches, np.zeros(count), np.ones(count))


@pytest.mark.parametrize("points", [GRID, REFINED, GRID[:20], GRID[:1]], ids=["grid", "refined", "line", "point"])
@pytest.mark.parametrize(("lengths", "angle"), [(300.0, 0), (2000.0, 0), (1e5, 0), ([4000.0, 1000.0], 30)])
def test_it_has_materns_covariance_up_to_the_edge(points, lengths, angle):
    turn = np.radians(angle)
    along, across = points @ [np.cos(turn), np.sin(turn)], points @ [-np.sin(turn), np.cos(turn)]
    scaled = np.column_stack([along, across]) * 8**0.5 / lengths
    distances = cdist(scaled, scaled) + 1e-12
    covariance = _prior(Patch(points, 0.7, lengths, angle)).covariance(np.eye(len(points)))
    np.testing.assert_allclose(covariance / 0.49, distances * kv(1, distances), atol=0.03)
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, 0.7, rtol=0.01)


def test_its_draws_and_its_precision_belong_to_that_covariance():
    prior = _prior(Patch(GRID[:50], 0.5, 900.0), Patch(GRID[:0], 1.0, 1.0), Patch(GRID[:40], 2.0, 3000.0))
    covariance = prior.covariance(np.eye(90))
    np.testing.assert_allclose(prior.precision(covariance), np.eye(90), atol=1e-9)
    white = np.linalg.solve(np.linalg.cholesky(covariance), prior.fluctuations(np.random.default_rng(0), 10_000))
    np.testing.assert_allclose(np.cov(white), np.eye(90), atol=0.05)
