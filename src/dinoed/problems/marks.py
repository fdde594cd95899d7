"""Digests of what a prior or a model computes, for those whose definition cannot be read."""

import numpy as np

from dinoed.arrays import Array, digest
from dinoed.models.physics.protocol import ForwardModel
from dinoed.models.priors.protocol import Prior


def fingerprint(*arrays: Array) -> str:
    """A digest of computed numbers that ignores their last digits, which differ between machines."""
    rng, marks = np.random.default_rng(0), []
    for array in map(np.ravel, arrays):
        marks.append([array.size, f"{np.linalg.norm(array):.5e}", f"{rng.random(array.size) @ np.abs(array):.5e}"])
        marks.append([f"{rng.random(array.size) @ (array + np.abs(array).max()):.5e}"])
    return digest(marks)


def prior_mark(prior: Prior) -> str:
    image = prior.covariance(np.random.default_rng(0).standard_normal((len(prior.mean), 1)))
    return fingerprint(prior.mean, image, *getattr(prior, "hidden_scales", ()))


def _test_parameter(prior: Prior) -> Array:
    return prior.mean + 0.1 * prior.fluctuations(np.random.default_rng(0), 1)[:, 0]


def values_mark(model: ForwardModel, prior: Prior) -> str:
    return fingerprint(model.solve(_test_parameter(prior)).values)


def behaviour(model: ForwardModel, prior: Prior) -> str:
    """A digest of the values, the tangent and the adjoint, in which a reading in small units counts as any other."""
    rng, solution = np.random.default_rng(1), model.solve(_test_parameter(prior))
    slopes = solution.tangent(prior.fluctuations(rng, 4))
    sizes = np.linalg.norm(slopes, axis=1)
    sizes = sizes + (1e-9 * sizes.max() or 1.0)  # the rounding errors of a reading that never varies must not count
    weights = rng.standard_normal(len(sizes)) / sizes
    scaled = np.arcsinh(solution.values / sizes), np.log(sizes / sizes.max()), slopes / sizes[:, None]
    return fingerprint(*scaled, sizes, solution.adjoint(weights[:, None]))
