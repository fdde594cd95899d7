"""The weights and scalings with which a network starts."""

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array
from dinoed.numerics.linalg.regression import LinearFit
from dinoed.surrogate.networks.arithmetic import TORCH
from dinoed.surrogate.networks.data import TrainingData
from dinoed.surrogate.networks.network import Network

_PROBE_GAIN = 1.3


def _output_scale(variance: Tensor) -> Tensor:
    variance = variance.clamp_min(1e-70)
    return variance.sum().sqrt() * (variance / variance.max()).clamp_min(1e-8) ** 0.25


def scale_to(network: Network, data: TrainingData) -> None:
    """Minor coordinates start with less influence."""
    network.output_scale.copy_(_output_scale(data.outputs.double().square().mean(0)))
    network.input_scale.copy_(1.5 * torch.arange(1, len(network.input_scale) + 1) ** -0.25)


def _weigh_inputs(network: Network, data: TrainingData) -> None:
    """By their slopes in a first fit. With few samples and no Jacobians, idle inputs would otherwise fit the rest.

    One with no trend may still matter, as through its square, so all such together weigh as much as the strongest.
    """
    inputs, _ = network.entering(TORCH)(data.inputs)
    slopes = (torch.tensor(LinearFit.of(inputs.numpy(), data.outputs).slope) * network.input_scale).norm(dim=0) + 1e-300
    weights = (slopes / slopes.max()).clamp_min(1 / len(slopes)).sqrt()
    network.input_scale.copy_(1.5 * weights / weights.norm().sqrt())


def start_from_regression(network: Network, data: TrainingData) -> None:
    """The shortcut starts as the linear fit, and the hidden layers are scaled to what that leaves."""
    _weigh_inputs(network, data)
    inputs, _ = network.entering(TORCH)(data.inputs)
    offset, slope, misses = map(torch.tensor, LinearFit.of(inputs.numpy(), data.outputs))
    rounding = 1e-12 * data.outputs.double().square().mean(0)
    network.output_scale.copy_(_output_scale(misses.square().mean(0) + rounding))
    network.head.weight.data[:, -inputs.shape[1] :] = slope / network.output_scale[:, None]
    network.head.bias.data[:] = offset / network.output_scale


def start_at_places(network: Network, probes: Array, seed: int) -> None:
    """The first layer's first units see these unit rows over the inputs."""
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (len(probes), 1))
    weight, bias = network.layers[0].parameters()
    weight.data[: len(signs)] = torch.tensor(_PROBE_GAIN * signs * probes) / network.input_scale
    bias.data[: len(signs)] = 0.0
