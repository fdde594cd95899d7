"""Networks that return chosen combinations of their Jacobian's rows.

The rows are pulled back from the output as a chain of matrix products. Nothing relies on autograd, so the
Jacobian is right in inference mode too, and k rows cost about k forward passes.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from dinoed.surrogate.networks.settings import NetworkSettings

Pullback = Callable[[Tensor], Tensor]
Activation = Callable[[Tensor], tuple[Tensor, Tensor]]  # the value and the slope


def _gelu(z: Tensor) -> tuple[Tensor, Tensor]:
    gate = 0.5 + 0.5 * torch.erf(z * math.sqrt(0.5))
    return z * gate, torch.addcmul(gate, z, torch.exp(-0.5 * z * z), value=1 / math.sqrt(2 * math.pi))


def _silu(z: Tensor) -> tuple[Tensor, Tensor]:
    gate = torch.sigmoid(z)
    value = z * gate
    return value, gate + value * (1 - gate)


def _tanh(z: Tensor) -> tuple[Tensor, Tensor]:
    value = torch.tanh(z)
    return value, 1 - value * value


def _sigmoid(z: Tensor) -> tuple[Tensor, Tensor]:
    value = torch.sigmoid(z)
    return value, value * (1 - value)


def _softplus(z: Tensor) -> tuple[Tensor, Tensor]:
    return nn.functional.softplus(z), torch.sigmoid(z)


def _shifted_softplus(z: Tensor) -> tuple[Tensor, Tensor]:
    """Zero at zero, so that a chain of skips does not drift."""
    value, slope = _softplus(z)
    return value - math.log(2), slope


ACTIVATIONS: dict[str, Activation] = {
    "gelu": _gelu,
    "silu": _silu,
    "tanh": _tanh,
    "sigmoid": _sigmoid,
    "softplus": _softplus,
    "shifted_softplus": _shifted_softplus,
}


class Dense(nn.Module):
    """h ↦ σ(W h + b)."""

    def __init__(self, inputs: int, outputs: int, activation: str) -> None:
        super().__init__()
        self.linear, self.activation = nn.Linear(inputs, outputs), ACTIVATIONS[activation]

    def forward(self, hidden: Tensor) -> tuple[Tensor, Pullback]:
        value, slope = self.activation(self.linear(hidden))
        return value, lambda rows: (rows * slope[:, None]) @ self.linear.weight


class Residual(nn.Module):
    """h ↦ h + W σ(Z h + b)."""

    def __init__(self, width: int, activation: str) -> None:
        super().__init__()
        self.inner, self.outer = Dense(width, width, activation), nn.Linear(width, width, bias=False)

    def forward(self, hidden: Tensor) -> tuple[Tensor, Pullback]:
        value, pull = self.inner(hidden)
        return hidden + self.outer(value), lambda rows: rows + pull(rows @ self.outer.weight)


class Skip(nn.Module):
    """h ↦ h + σ(W h + b)."""

    def __init__(self, width: int, activation: str) -> None:
        super().__init__()
        self.inner = Dense(width, width, activation)

    def forward(self, hidden: Tensor) -> tuple[Tensor, Pullback]:
        value, pull = self.inner(hidden)
        return hidden + value, lambda rows: rows + pull(rows)


class Network(nn.Module):
    """Hidden layers and a linear head, between fixed diagonal scalings.

    `mlp` has `depth` dense layers. `resnet` has a dense layer and `depth` residual blocks. `paper` is the ResNet
    of Go and Chen: a tanh layer, `depth` residual blocks with `activation`, and tanh again before the head.

    `local` has `depth` − 1 skips between two dense layers, the first of which starts as the field at single points.
    With softplus a skip can form log(eᵃ + eᵇ), which is how log-conductances combine, in parallel or in series.
    """

    input_scale: Tensor
    output_scale: Tensor

    def __init__(self, settings: NetworkSettings, inputs: int, outputs: int) -> None:
        super().__init__()
        self.settings = settings
        width, depth, activation = settings.width, settings.depth, settings.activation
        layers: list[nn.Module] = [Dense(inputs, width, "tanh" if settings.family == "paper" else activation)]
        if settings.family == "mlp":
            layers += [Dense(width, width, activation) for _ in range(depth - 1)]
        elif settings.family == "local":
            layers += [*(Skip(width, activation) for _ in range(depth - 1)), Dense(width, width, activation)]
        else:
            layers += [Residual(width, activation) for _ in range(depth)]
        if settings.family == "paper":
            layers.append(Squash())
        self.layers, self.head = nn.ModuleList(layers), nn.Linear(width, outputs)
        self.register_buffer("input_scale", torch.ones(inputs))
        self.register_buffer("output_scale", torch.ones(outputs))

    def features(self, inputs: Tensor) -> tuple[Tensor, Pullback]:
        """The last hidden layer (B, width), and the map from rows (B, k, width) over it to rows over the inputs."""
        hidden, pulls = inputs * self.input_scale, []
        for layer in self.layers:
            hidden, pull = layer(hidden)
            pulls.append(pull)

        def pullback(rows: Tensor) -> Tensor:
            for pull in reversed(pulls):
                rows = pull(rows)
            return rows * self.input_scale

        return hidden, pullback

    def forward(self, inputs: Tensor, probes: Tensor | None = None) -> tuple[Tensor, Tensor | None]:
        """Outputs (B, outputs), and probes (k, outputs) or (B, k, outputs) · Jacobian as (B, k, inputs)."""
        hidden, pullback = self.features(inputs)
        rows = None if probes is None else pullback((probes * self.output_scale) @ self.head.weight)
        return self.head(hidden) * self.output_scale, rows


class Squash(nn.Module):
    def forward(self, hidden: Tensor) -> tuple[Tensor, Pullback]:
        value, slope = _tanh(hidden)
        return value, lambda rows: rows * slope[:, None]
