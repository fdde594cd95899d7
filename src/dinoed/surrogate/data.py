"""Samples in reduced coordinates, and a network's errors on them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array
from dinoed.reduction.bases import OutputBasis
from dinoed.surrogate.networks import Network


class TrainingData(NamedTuple):
    """With input basis Ψ (rank r) and output basis Φ (rank s)."""

    inputs: Tensor  # β, (count, r)
    outputs: Tensor  # Φᵀ(F − mean), (count, s)
    jacobians: Tensor  # Φᵀ J Ψ, (count, s, r)
    value_norms: Tensor  # ‖F‖²
    jacobian_norms: Tensor  # ‖Φᵀ J Ψ‖²


class HeldOutData(NamedTuple):
    """What it takes to measure errors in the full spaces. V holds a few draws from the prior, per sample."""

    reduced: TrainingData
    value_rest: Tensor  # the part of ‖F − mean‖² outside Φ
    directions: Tensor  # the coordinates of V, (count, r, q)
    slopes: Tensor  # Φᵀ J V, (count, s, q)
    slope_rest: Tensor  # the part of ‖J V‖² outside Φ


def _tensor(array: Array) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32))


def training_data(batches: Iterable[Mapping[str, Array]], rank: int, basis: OutputBasis) -> TrainingData:
    """Project stored samples (coordinates, values, jacobian), a shard at a time."""
    project, parts = basis.vectors.T.astype(np.float32), []
    for batch in batches:
        jacobians = project @ batch["jacobian"][..., :rank]
        outputs = (batch["values"] - basis.mean) @ basis.vectors
        norms = (batch["values"] ** 2).sum(axis=1), (jacobians**2).sum(axis=(1, 2))
        parts.append([_tensor(array) for array in (batch["coordinates"][:, :rank], outputs, jacobians, *norms)])
    return TrainingData(*map(torch.cat, zip(*parts, strict=True)))


def held_out_data(batch: Mapping[str, Array], rank: int, basis: OutputBasis) -> HeldOutData:
    centred, slopes = batch["values"] - basis.mean, basis.vectors.T @ batch["slopes"]
    return HeldOutData(
        training_data([batch], rank, basis),
        _tensor(((centred - centred @ basis.vectors @ basis.vectors.T) ** 2).sum(axis=1)),
        _tensor(batch["directions"][:, :rank]),
        _tensor(slopes),
        _tensor(((batch["slopes"] - basis.vectors @ slopes) ** 2).sum(axis=(1, 2))),
    )


def relative_errors(outputs: Tensor, jacobians: Tensor, data: HeldOutData) -> dict[str, float]:
    """Mean relative errors of predictions in reduced coordinates.

    `observable_error` is that of F at all candidates, and `jacobian_error` that of the reduced Jacobian.
    `full_jacobian_error` is ‖(J − Ĵ) V‖ / ‖J V‖, which counts what both bases leave out.
    """

    def squares(tensor: Tensor) -> Tensor:
        return tensor.square().flatten(1).sum(1)

    reduced = data.reduced
    ratios = {
        "observable_error": (squares(outputs - reduced.outputs) + data.value_rest, reduced.value_norms),
        "jacobian_error": (squares(jacobians - reduced.jacobians), reduced.jacobian_norms),
        "full_jacobian_error": (
            squares(jacobians @ data.directions - data.slopes) + data.slope_rest,
            squares(data.slopes) + data.slope_rest,
        ),
    }
    return {name: float((error / size.clamp_min(1e-37)).sqrt().mean()) for name, (error, size) in ratios.items()}


def network_errors(network: Network, data: HeldOutData) -> dict[str, float]:
    identity = torch.eye(data.reduced.outputs.shape[1], device=network.output_scale.device)
    with torch.no_grad():
        parts = [network(inputs.to(identity), identity) for inputs in data.reduced.inputs.split(32)]
    outputs, jacobians = (torch.cat(tensors).cpu() for tensors in zip(*parts, strict=True))
    return relative_errors(outputs, jacobians, data)


def selection_error(errors: Mapping[str, float]) -> float:
    """The one number that ranks runs. It is comparable across loss weights, reducers and ranks."""
    return errors["observable_error"] + errors["full_jacobian_error"]
