"""Samples in reduced coordinates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.deferred import torch
from dinoed.numerics.linalg.batched import Values
from dinoed.surrogate.bases.bases import OutputBasis

if TYPE_CHECKING:
    from dinoed.surrogate.networks.network import Network


class TrainingData(NamedTuple):
    """With input basis Ψ (rank r), and output basis Φ (rank s) of the readings divided by their scale."""

    inputs: Values  # β, (count, r)
    outputs: Values  # Φᵀ(F − mean), (count, s)
    jacobians: Values  # Φᵀ J Ψ, (count, s, r); or (count, s, 0) for a model with no derivatives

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
    directions: Array  # the coordinates of V, (count, r, q)
    slopes: Array  # J V, (count, d, q)
    forecasts: int = 0  # how many of the d outputs, the last ones, are not readings


class Prediction(NamedTuple):
    """In reduced coordinates."""

    outputs: Array
    jacobians: Array


def _derivatives(batch: Mapping[str, Array], name: str) -> Array:
    return batch.get(name, np.empty((*batch["values"].shape, 0), np.float32))


def reduced_samples(batches: Iterable[Mapping[str, Array]], rank: int, basis: OutputBasis) -> TrainingData:
    """Project stored samples (coordinates, values, jacobian), a shard at a time, to arrays in single precision."""
    encoder, parts = basis.encoder, []
    for batch in batches:
        jacobians = encoder.T.astype(np.float32) @ _derivatives(batch, "jacobian")[..., :rank]
        outputs = (batch["values"] - basis.mean) @ encoder
        parts.append([batch["coordinates"][:, :rank], outputs, jacobians])
    return TrainingData(*(np.concatenate(arrays, dtype=np.float32) for arrays in zip(*parts, strict=True)))


def training_data(batches: Iterable[Mapping[str, Array]], rank: int, basis: OutputBasis) -> TrainingData:
    """The same as tensors."""
    return TrainingData(
        *(torch.from_numpy(np.ascontiguousarray(each)) for each in reduced_samples(batches, rank, basis))
    )


def held_out_data(batch: Mapping[str, Array], rank: int, basis: OutputBasis, forecasts: int = 0) -> HeldOutData:
    reduced, slopes = reduced_samples([batch], rank, basis), _derivatives(batch, "slopes").astype(float)
    directions = batch["directions"][:, :rank] if reduced.has_jacobians else np.empty((len(slopes), 0, 0))
    return HeldOutData(reduced, basis, batch["values"], directions, slopes, forecasts)


def predict(network: Network, inputs: Values) -> Prediction:
    identity = torch.eye(len(network.output_scale)).to(network.output_scale)
    with torch.no_grad():
        parts = [network(some.to(identity), identity) for some in torch.as_tensor(inputs).split(32)]
    return Prediction(*(torch.cat(tensors).cpu().numpy() for tensors in zip(*parts, strict=True)))
