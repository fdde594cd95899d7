"""Settings of `run`."""

from typing import Any

from dinoed.schema import Count, Positive, Schema, Several

TRAINING: dict[str, dict[str, Any]] = {  # where `run` differs from `train`; conf/run.yaml says the same
    "network": {"family": "local", "width": 128, "activation": "shifted_softplus"},
    "trainer": {"learning_rate": 0.01},
}


class RunSettings(Schema):
    minutes: Positive = 15.0
    solves: Count | None = None
    first_samples: Several = 128
    first_steps: Count = 400
    reuse: bool = True
