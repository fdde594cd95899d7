"""Settings of the network, the loss and the training. Kept apart so that reading them does not import torch."""

from typing import Annotated, Literal

from pydantic import Field

from dinoed.schema import Count, NonNegative, Positive, Schema


class NetworkSettings(Schema):
    family: Literal["mlp", "resnet", "paper", "local"] = "mlp"
    width: Count = 160
    depth: Count = 4
    activation: Literal["gelu", "silu", "tanh", "sigmoid", "softplus", "shifted_softplus"] = "silu"


class LossSettings(Schema):
    jacobian_weight: NonNegative = 1.0
    scaling: Literal["relative", "none"] = "relative"
    probes: Count | None = 12
    shared_probes: bool = True


class TrainerSettings(Schema):
    steps: Count = 3200
    max_epochs: Count | None = None
    batch_size: Count = 32
    optimizer: Literal["soap", "adam"] = "soap"
    learning_rate: Positive = 5e-3
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.9
    schedule: Literal["linear", "constant"] = "linear"
    weight_decay: NonNegative = 0.0
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: Count = 1
    resume: bool = True

    def batches(self, samples: int) -> int:
        return -(-samples // self.batch_size)

    def epochs(self, samples: int) -> int:
        """`max_epochs`, or else enough epochs for `steps` updates."""
        return self.max_epochs or -(-self.steps // self.batches(samples))
