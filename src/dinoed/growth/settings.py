"""Settings of `run`."""

from dinoed.schema import Count, Positive, Schema, Several


class RunSettings(Schema):
    minutes: Positive = 15.0
    solves: Count | None = None
    first_samples: Several = 128
    first_steps: Count = 400
    reuse: bool = True
