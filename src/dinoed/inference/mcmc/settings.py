"""The `inference.*` keys."""

from typing import Annotated, Literal

from pydantic import Field

from dinoed.schema import Count, Positive, Schema, Several


class InferenceSettings(Schema):
    method: Literal["laplace", "mcmc", "particles"] = "laplace"
    forecast_samples: Several = 256
    chains: Annotated[Several, Field(le=256)] = 4
    starts: Annotated[Several, Field(le=1024)] = 16
    ess: Count = 400
    rhat: Annotated[float, Field(gt=1)] = 1.01
    minutes: Positive = 30.0
    solves: Count | None = None
