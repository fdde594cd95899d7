"""Samples in reduced coordinates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.deferred import torch
from dinoed.surrogate.bases.bases import OutputBasis

if TYPE_CHECKING:
    from torch import Tensor

    from dinoed.surrogate.networks.network import Network


class TrainingData(NamedTuple):
    """With input basis Ψ (rank r), and output basis Φ (rank s) of the readings divided by their scale."""

    inputs: Tensor  # β, (count, r)
    outputs: Tensor  # Φᵀ(F − mean), (count, s)
    jacobians: Tensor  # Φᵀ J Ψ, (count, s, r); or (count, s, 0) for a model with no derivatives

    @property
    def has_jacobians(self) -> bool:
        return self.jacobians.shape[2] > 0


class HeldOutData(NamedTuple):
    """What it takes to measure errors in the full spaces. V holds q draws from the prior, per sample.

    With no derivatives, `directions` is (count, 0, 0) and `slopes` is (count, d, 0).
    """

    reduced: TrainingData
    basis: OutputBasis
    values: Array  # F, (count, d)
    directions: Tensor  # the coordinates of V, (count, r, q)
    slopes: Array  # J V, (count, d, q)
    forecasts: int = 0  # how many of the d outputs, the last ones, are not readings


class Prediction(NamedTuple):
    """In reduced coordinates."""

    outputs: Tensor
    jacobians: Tensor


def _tensor(array: Array) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32))


def _derivatives(batch: Mapping[str, Array], name: str) -> Array:
    return batch.get(name, np.empty((*batch["values"].shape, 0), np.float32))


def training_data(batches: Iterable[Mapping[str, Array]], rank: int, basis: OutputBasis) -> TrainingData:
    """Project stored samples (coordinates, values, jacobian), a shard at a time."""
    encoder, parts = basis.encoder, []
    for batch in batches:
        jacobians = encoder.T.astype(np.float32) @ _derivatives(batch, "jacobian")[..., :rank]
        outputs = (batch["values"] - basis.mean) @ encoder
        parts.append([_tensor(array) for array in (batch["coordinates"][:, :rank], outputs, jacobians)])
    return TrainingData(*map(torch.cat, zip(*parts, strict=True)))


def held_out_data(batch: Mapping[str, Array], rank: int, basis: OutputBasis, forecasts: int = 0) -> HeldOutData:
    reduced, slopes = training_data([batch], rank, basis), _derivatives(batch, "slopes").astype(float)
    directions = batch["directions"][:, :rank] if reduced.has_jacobians else np.empty((len(slopes), 0, 0))
    return HeldOutData(reduced, basis, batch["values"], _tensor(directions), slopes, forecasts)


def predict(network: Network, inputs: Tensor) -> Prediction:
    identity = torch.eye(len(network.output_scale)).to(network.output_scale)
    with torch.no_grad():
        parts = [network(some.to(identity), identity) for some in inputs.split(32)]
    return Prediction(*(torch.cat(tensors).cpu() for tensors in zip(*parts, strict=True)))
