"""The derivative-informed loss."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from dinoed.errors import DinoedError
from dinoed.surrogate.networks.data import TrainingData
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.own_code import build, load
from dinoed.surrogate.networks.settings import LossSettings

Loss = Callable[[Tensor, Tensor], Tensor]  # of the predicted and the true
_SPREADS = 3.0  # balances the errors of F and of J; chosen on the validation samples of another data.seed


def draw_probes(outputs: int, count: int | None, generator: torch.Generator) -> Tensor:
    """Z (count, outputs) with E[ZᵀZ] = I, so that ‖Z A‖² estimates ‖A‖² without bias; I if that is no larger."""
    if count is None or count >= outputs:
        return torch.eye(outputs)
    return torch.linalg.qr(torch.randn(outputs, count, generator=generator))[0].T * (outputs / count) ** 0.5


def own_probes(probes: Tensor, samples: int, generator: torch.Generator) -> Tensor:
    """(samples, count, outputs): each sample flips its own columns of Z, so a batch sees all of the outputs at once."""
    return probes * (2 * torch.randint(2, (samples, 1, probes.shape[1]), generator=generator) - 1)


class SquaredNorms(NamedTuple):
    """What the relative loss divides by, squared, per sample."""

    values: Tensor
    jacobians: Tensor

    @classmethod
    def of(cls, data: TrainingData) -> "SquaredNorms":
        """For J, its own norm. For F, its spread over all samples, in proportion to that: an offset hides no error."""
        spread = data.outputs.square().sum(1).mean().clamp_min(1e-37)
        if not data.has_jacobians:
            return cls(spread.repeat(len(data.outputs)), torch.ones(len(data.outputs)))
        norms = torch.cat([some.square().sum((1, 2)) for some in data.jacobians.split(256)])
        norms = norms.clamp_min(1e-4 * norms.median() + 1e-37)  # a nearly zero J would get a nearly infinite weight
        return cls(_SPREADS**2 * spread * (norms / norms.mean()), norms)


def own_loss(settings: LossSettings) -> Loss | None:
    if settings.target is None:
        return None
    if isinstance(code := load(settings.target), type):
        return build(settings.target, object, "**loss.options", **settings.options)
    return partial(code, **settings.options)


def _per_sample(loss: Loss, predicted: Tensor, truth: Tensor) -> Tensor:
    """A loss may give the batch's mean, or values for each sample."""
    try:
        values = loss(predicted, truth)
    except TypeError as error:
        raise DinoedError(f"loss._target_ cannot be called as loss(predicted, true): {error}.") from error
    if not isinstance(values, Tensor) or not values.requires_grad or values.shape[:1] not in ((), truth.shape[:1]):
        raise DinoedError("loss._target_ must give a tensor with a gradient: one number, or a row for each sample.")
    return values.reshape(len(truth), -1).mean(1) if values.ndim else values.expand(len(truth))


def sample_losses(
    network: Network,
    batch: TrainingData,
    sizes: SquaredNorms,
    settings: LossSettings,
    generator: torch.Generator,
    own: Loss | None = None,
) -> Tensor:
    """Per sample, ‖ΔF‖/size + λ ‖ΔJ‖/size; or, with no scaling, the paper's ‖ΔF‖² + λ ‖ΔJ‖².

    A user's loss replaces the norm in both terms.
    """

    def term(predicted: Tensor, truth: Tensor, norms: Tensor) -> Tensor:
        if own is not None:
            unit = 1.0 if settings.scaling == "none" else norms.sqrt()[:, None]
            return _per_sample(own, predicted.flatten(1) / unit, truth.flatten(1) / unit)
        squares = (predicted - truth).square().flatten(1).sum(1)
        return squares if settings.scaling == "none" else (squares / norms + 1e-14).sqrt()

    probes = None
    if settings.jacobian_weight and batch.has_jacobians:
        probes = draw_probes(batch.outputs.shape[1], settings.probes, generator)
        if not settings.shared_probes:
            probes = own_probes(probes, len(batch.inputs), generator)
        probes = probes.to(batch.outputs)
    outputs, rows = network(batch.inputs, probes)
    losses = term(outputs, batch.outputs, sizes.values)
    if probes is None:
        return losses
    return losses + settings.jacobian_weight * term(rows, probes @ batch.jacobians, sizes.jacobians)
