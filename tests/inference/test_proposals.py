"""Proposals for posteriors that are narrow and bent, against quadrature."""

import numpy as np
import torch
from scipy import stats

from dinoed.inference.nested.proposals import Ridge
from dinoed.models.sensing.noise import Noise

STRONG, WEAK, BEND = 300.0, 3.0, 0.3


class Bent:
    """Four pairs (x, u) with the readings STRONG (x + BEND u²) and WEAK u. A step in u throws the first far off."""

    size, batch_rows, rounding, thread_safe = 8, 10**6, np.finfo(float).eps, True
    tensor = staticmethod(torch.tensor)

    def covariance(self, rows):
        return rows

    def linearise(self, points, sensors=None):
        x, u = points[:, :4], points[:, 4:]
        rows = torch.diag(torch.tensor([STRONG] * 4 + [WEAK] * 4)).double().repeat(len(points), 1, 1)
        rows[:, :4, 4:] = torch.diag_embed(2 * STRONG * BEND * u)
        return torch.cat([STRONG * (x + BEND * u**2), WEAK * u], dim=1), rows


def log_evidence(data):
    """x is integrated in closed form, and u on a grid."""
    u, step = np.linspace(-6, 6, 4001, retstep=True)
    strong = stats.norm.pdf(data[:4, None], STRONG * BEND * u**2, np.hypot(STRONG, 1))
    return np.log((strong * stats.norm.pdf(data[4:, None], WEAK * u) * stats.norm.pdf(u)).sum(axis=1) * step).sum()


def test_the_weights_give_the_evidence_and_reach_the_truth():
    rng, model = np.random.default_rng(0), Bent()
    truths = torch.tensor(rng.standard_normal((20, 8)))
    data = model.linearise(truths)[0].numpy() + rng.standard_normal((20, 8))
    white = torch.cat([truths[:, None], torch.tensor(rng.standard_normal((20, 256, 8)))], dim=1)
    kept = (torch.arange(257) == 0).expand(20, -1)
    points, log_ratio = Ridge.find(model, Noise(np.ones(8)), np.arange(8), data).propose(white, kept)
    values = model.linearise(points.flatten(0, 1))[0].reshape(20, 257, 8).numpy()
    log_weights = log_ratio.numpy() + stats.norm.logpdf(data[:, None] - values).sum(axis=2)
    exact = np.array([log_evidence(row) for row in data])
    np.testing.assert_allclose(points[:, 0], truths, atol=1e-9)
    np.testing.assert_allclose(np.log(np.exp(log_weights[:, 1:]).mean(axis=1)), exact, atol=0.15)
    np.testing.assert_allclose(log_weights[:, 0], exact, atol=3)
