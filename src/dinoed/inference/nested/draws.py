"""Draws of the field with their outputs. Here every channel is centred and divided by its noise."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.models.sensing.channels import Channels
from dinoed.models.sensing.noise import Noise

_SINGLE_PRECISION_UP_TO = 100.0  # in noise standard deviations; squared distances are found by cancellation


@dataclass(frozen=True, eq=False)
class Pool:
    """M draws that serve as everyone's inner samples."""

    points: Tensor  # (M, r), where the prior is N(0, I)
    outputs: Tensor  # (M, channels)
    log_weights: Tensor  # (M,): log(prior / proposal / M)

    def given_measured(self, units: "Units") -> Tensor:
        """The log weights times the likelihood of the measurements so far."""
        measured = units.channels.measured
        residuals = units.scaled(measured.values, measured.readings) - self.outputs[:, measured.readings]
        return (self.log_weights - units.misfits(residuals, measured.readings)).nan_to_num(-1e30)


@dataclass(frozen=True, eq=False)
class Outer:
    """N draws of the truth, with the data that each gives."""

    points: Tensor  # (N, r)
    truth: Tensor  # (N, channels), with no noise
    modelled: Tensor  # the same by the model of the inner samples, which may be another
    data: Tensor
    in_pool: bool = False  # whether draw i is also the pool's draw i, which it must then leave out

    def __len__(self) -> int:
        return len(self.points)

    def take(self, which: Tensor | slice) -> "Outer":
        return Outer(self.points[which], self.truth[which], self.modelled[which], self.data[which], self.in_pool)


@dataclass(frozen=True, eq=False)
class Units:
    """Between the channels' own units and those used here."""

    channels: Channels
    centre: Array
    precision: torch.dtype

    @classmethod
    def around(cls, values: Array, channels: Channels) -> "Units":
        """From some samples (count, channels)."""
        spread = (values.std(axis=0) / channels.noise.std)[channels.table[channels.table >= 0]]
        single = spread.max(initial=0) < _SINGLE_PRECISION_UP_TO and not channels.measured
        return cls(channels, values.mean(axis=0), torch.float32 if single else torch.float64)

    @property
    def noise(self) -> Noise:
        return self.channels.noise

    def tensor(self, array: Array | Tensor) -> Tensor:
        return torch.as_tensor(array).to("cpu", self.precision)

    def scaled(self, values: Array | Tensor, channels: Indices | slice = slice(None)) -> Tensor:
        exact = torch.as_tensor(values).to("cpu", torch.float64)
        return self.tensor((exact - torch.tensor(self.centre[channels])) / torch.tensor(self.noise.std[channels]))

    def unscaled(self, outputs: Tensor) -> Array:
        return self.centre + outputs.double().numpy() * self.noise.std

    def whitener(self, channels: Indices) -> Tensor:
        return self.tensor(self.noise.whitener(channels) * self.noise.std[channels])

    def misfits(self, residuals: Tensor, channels: Indices) -> Tensor:
        """Minus the log-likelihood, but for a constant, of residuals (…, k) at these channels."""
        return 0.5 * (residuals @ self.whitener(channels).T).square().sum(-1)

    def outer(self, points: Tensor, values: Array, rng: np.random.Generator) -> Outer:
        """Data for these draws, whose outputs are `values`."""
        data, truth = self.channels.noisy(values, rng), self.scaled(values)
        return Outer(self.tensor(points), truth, truth, self.scaled(data))
