"""Input bases of a prior with named scalars: their unit vectors come first, and the others span only the fields."""

from collections.abc import Callable

import numpy as np

from dinoed.arrays import Array
from dinoed.models.priors.parameters import scalars_of
from dinoed.models.priors.protocol import Prior
from dinoed.surrogate.bases.bases import InputBasis


class _Fields:
    """The prior of all but the scalars, which are its last entries."""

    def __init__(self, whole: Prior, size: int) -> None:
        self._whole, self._size = whole, size
        self.mean, self.mass = whole.mean[:size], whole.mass[:size, :size]

    def _padded(self, vectors: Array) -> Array:
        return np.concatenate([vectors, np.zeros((len(self._whole.mean) - self._size, *vectors.shape[1:]))])

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        return self._whole.fluctuations(rng, count)[: self._size]

    def covariance(self, vectors: Array) -> Array:
        return self._whole.covariance(self._padded(vectors))[: self._size]

    def precision(self, vectors: Array) -> Array:
        return self._whole.precision(self._padded(vectors))[: self._size]


def scalars_first(prior: Prior, of_fields: Callable[[Prior], InputBasis]) -> InputBasis:
    """The first coordinates are then the scalars' normal scores. In the spectrum they stand level with the largest."""
    count = len(scalars_of(prior))
    size = len(prior.mean) - count
    if not count:
        return of_fields(prior)
    if not size:
        return InputBasis(np.eye(count), np.eye(count), np.empty(0))
    fields = of_fields(_Fields(prior, size))
    vectors, duals = (
        np.block([[np.zeros((size, count)), part], [np.eye(count), np.zeros((count, fields.rank))]])
        for part in (fields.vectors, fields.duals)
    )
    leading = np.full(count, fields.spectrum[0] or 1.0) if len(fields.spectrum) else np.empty(0)
    return InputBasis(vectors, duals, np.concatenate([leading, fields.spectrum]))


def uniform_places(prior: Prior) -> tuple[int, ...]:
    """The coordinates of the scalars that are uniform, or whose logarithm is."""
    kinds = [scalar.distribution.dist.name for scalar in scalars_of(prior)]
    return tuple(place for place, kind in enumerate(kinds) if kind in ("uniform", "loguniform", "reciprocal"))
