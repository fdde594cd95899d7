"""Random features: the hidden layers stay as they start, and only the head is fitted, to the values."""

import torch

from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.surrogate.networks.arithmetic import TORCH
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.training.job import TrainingJob
from dinoed.surrogate.training.progress import Progress
from dinoed.surrogate.training.start import LinearFit


def _spread_out(network: Network, inputs: torch.Tensor, seed: int) -> None:
    """The first layer's units bend at all scales and places of the samples, since nothing will move them there."""
    generator, (weight, bias) = torch.Generator().manual_seed(seed), network.layers[0].parameters()
    weight.normal_(generator=generator)
    spread = (network.entering(TORCH)(inputs)[0] @ weight.T).std(0) + 1e-30
    weight.mul_((torch.empty_like(bias).uniform_(0.1, 1.5, generator=generator) / spread)[:, None])
    bias.normal_(generator=generator)


@torch.no_grad()
def fit_head(job: TrainingJob) -> Progress:
    if job.network.target is not None:
        raise DinoedError("trainer.optimizer=least_squares fits the head of one of our networks, and yours has none.")
    watch, network = Stopwatch(), job.new_network()
    _spread_out(network, job.data.inputs, job.seed)
    fit = LinearFit.of(network.features(job.data.inputs)[0], job.data.outputs / network.output_scale)
    network.head.weight.copy_(fit.slope)
    network.head.bias.copy_(fit.offset)
    return Progress([{"epoch": 1}], watch.cpu, best_weights=network.state_dict())
