"""Does a model's Jacobian agree with its values?"""

from dataclasses import dataclass

import numpy as np

from dinoed.physics.protocol import ForwardModel
from dinoed.priors.protocol import Prior

STEPS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
TOLERANCE = 1e-4


@dataclass(frozen=True)
class JacobianCheck:
    """Relative errors: of J·v against central differences, by step; and of wᵀ(J v) against (Jᵀw)ᵀv."""

    finite_differences: dict[float, float]
    adjoint: float

    @property
    def tangent_passed(self) -> bool:
        return min(self.finite_differences.values()) < TOLERANCE

    @property
    def passed(self) -> bool:
        return self.tangent_passed and self.adjoint < TOLERANCE


def check_jacobian(model: ForwardModel, prior: Prior, seed: int = 0) -> JacobianCheck:
    """Test at a prior sample, along another."""
    rng = np.random.default_rng(seed)
    offset, direction = prior.fluctuations(rng, 2).T
    point = prior.mean + offset
    solution = model.solve(point)
    weights = rng.standard_normal(len(solution.values))
    tangent, adjoint = solution.tangent(direction[:, None])[:, 0], solution.adjoint(weights[:, None])[:, 0]
    size = max(float(np.linalg.norm(tangent)), 1e-300)
    errors = {}
    for step in STEPS:
        slope = (model.solve(point + step * direction).values - model.solve(point - step * direction).values) / (
            2 * step
        )
        errors[step] = float(np.linalg.norm(slope - tangent) / max(size, float(np.linalg.norm(slope))))
    return JacobianCheck(errors, abs(float(weights @ tangent - adjoint @ direction)) / size)
