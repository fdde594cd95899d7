"""The derivative-informed loss."""

import torch
from torch import Tensor

from dinoed.surrogate.data import TrainingData
from dinoed.surrogate.networks import Network
from dinoed.surrogate.settings import LossSettings


def draw_probes(outputs: int, count: int | None, generator: torch.Generator) -> Tensor:
    """Z (count, outputs) with E[ZᵀZ] = I, so that ‖Z A‖² estimates ‖A‖² without bias; I if that is no larger."""
    if count is None or count >= outputs:
        return torch.eye(outputs)
    return torch.linalg.qr(torch.randn(outputs, count, generator=generator))[0].T * (outputs / count) ** 0.5


def sample_losses(network: Network, batch: TrainingData, settings: LossSettings, generator: torch.Generator) -> Tensor:
    """Per sample, ‖ΔF‖/‖F‖ + λ ‖ΔJ‖/‖J‖; or, with no scaling, the paper's ‖ΔF‖² + λ ‖ΔJ‖²."""

    def scaled(squares: Tensor, norms: Tensor) -> Tensor:
        return squares if settings.scaling == "none" else (squares / norms + 1e-14).sqrt()

    probes = None
    if settings.jacobian_weight:
        probes = draw_probes(batch.outputs.shape[1], settings.probes, generator).to(batch.outputs)
    outputs, rows = network(batch.inputs, probes)
    losses = scaled((outputs - batch.outputs).square().sum(1), batch.value_norms)
    if probes is None:
        return losses
    misfit = (rows - probes @ batch.jacobians).square().sum((1, 2))
    return losses + settings.jacobian_weight * scaled(misfit, batch.jacobian_norms)
