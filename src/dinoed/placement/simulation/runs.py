"""Solved draws as they are handed on, and the linear model that their covariance implies."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.files.archive.shards import Batch


class LinearModels(NamedTuple):
    """N linear models in a subspace where the prior is N(0, I)."""

    values: Array  # at the origin, (N, channels)
    rows: Array  # (N, channels, r)
    vectors: Array  # (n, r)


@dataclass(frozen=True, eq=False)
class SolvedDraws:
    """Draws of the unknowns with their outputs. Those at which the model failed are left out."""

    batches: Callable[[], Iterable[Batch]]  # of `values`, and any `coordinates` and `jacobian`. Each call reads anew
    shifts: Callable[[slice], Array]  # of some of them: the unknowns less the prior's mean, (count, n)
    family: Indices  # draws that are related have the same

    def __len__(self) -> int:
        return len(self.family)

    @property
    def values(self) -> Array:
        return np.concatenate([batch["values"] for batch in self.batches()])


def ensemble_model(values: Array, unknowns: Array) -> LinearModels:
    """It has the mean and the covariance of these runs' values (count, channels) and unknowns (count, n)."""
    joint = np.hstack([values, unknowns])
    root = (joint - joint.mean(axis=0)) / np.sqrt(len(joint) - 1)
    if len(root) > root.shape[1]:
        root = np.linalg.qr(root, mode="r")
    rows, vectors = np.split(root.T, [values.shape[1]])
    return LinearModels(values.mean(axis=0)[None], rows[None], vectors)
