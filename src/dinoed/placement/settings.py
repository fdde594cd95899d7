"""Settings of a design. `conf/` repeats the defaults with comments; a test keeps the two equal."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.registry import CRITERIA
from dinoed.numerics.geometry.regions import Region
from dinoed.problems.settings import FullPath
from dinoed.schema import Count, Fraction, Natural, NonNegative, Positive, Schema, Several


class Goal(Region):
    """A region, or else `parameters: [names]`."""

    parameters: Annotated[list[str], Field(min_length=1)] | None = None

    def require_one_shape(self) -> None:
        if self.parameters is None:
            super().require_one_shape()
        elif len(self.model_dump(exclude_none=True)) > 1:
            raise ValueError("give either parameters or a region")


def _known_criterion(reference: Any) -> str | Criterion | None:
    if isinstance(reference, Criterion | None) or (
        isinstance(reference, str) and (reference in CRITERIA or reference.endswith(".py"))
    ):
        return reference
    raise ValueError(f"input should be {', '.join(map(repr, CRITERIA))}, a Python file or a dinoed.Criterion")


class DesignSettings(Schema):
    budget: Count | None = None
    criterion: Annotated[Any, AfterValidator(_known_criterion)] = None
    goal: Goal | None = None
    forecast: int | str | None = None
    estimator: Literal["laplace", "sampling"] | None = None
    target: Fraction | None = None
    method: Literal["search", "prior_mean", "prior_samples", "ensemble", "spread", "random"] = "search"
    each_time: bool = False
    repeats: bool = False
    stages: Count | None = None
    installed: list[int | str] = []
    forbidden: list[int | str] = []
    forbidden_regions: list[Region] = []
    min_spacing: NonNegative = 0.0
    max_cost: Positive | None = None
    own: list[int | str] | FullPath | None = None
    samples: Several | None = None
    shortlist: Count | None = 16
    swap_loops: Natural = 3
    swap_tolerance: NonNegative = 0.01
    restarts: Natural = 3
    race_samples: Natural = 4096
    outer: Several = 2048
    inner: Annotated[Count, Field(ge=16)] = 32768
    pde_draws: Annotated[Count, Field(ge=16)] = 2048
    verify_draws: Several = 4096
    cheap_factor: Count = 8
    verify: bool = True
    verify_samples: Several = 256
    stop_early: bool = True
    rivals: Natural = 1
    random_designs: Natural = 200
    pde_random_designs: Natural = 8
    eig_outer: Natural = 2048
    eig_inner: Several = 4096
    hippylib_cases: Natural = 0
    device: Literal["auto", "cpu", "gpu"] = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.each_time and self.min_spacing:
            raise ValueError("design.min_spacing cannot go with design.each_time, whose choices share their places")
        if self.repeats and self.min_spacing:
            raise ValueError("design.min_spacing cannot go with design.repeats, which share their places")
        if self.repeats and not self.budget and (self.target or self.max_cost):
            raise ValueError("with design.repeats, give design.budget as the most readings that there may be")
        if self.target and self.method in ("spread", "random"):
            raise ValueError(f"design.method={self.method} cannot aim at design.target; give design.budget")
        return self
