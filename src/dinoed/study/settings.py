"""Settings of a design. `conf/` repeats the defaults with comments; a test keeps the two equal."""

from typing import Literal, Self

from pydantic import model_validator

from dinoed.geometry.regions import Region
from dinoed.problems.settings import FullPath
from dinoed.schema import Count, Fraction, Natural, NonNegative, Positive, Schema, Several


class DesignSettings(Schema):
    budget: Count | None = None
    criterion: Literal["A", "A_trace", "D", "EIG", "A_goal"] = "D"
    goal: Region | None = None
    target: Fraction | None = None
    method: Literal["search", "prior_mean", "prior_samples", "spread", "random"] = "search"
    installed: list[int | str] = []
    forbidden: list[int | str] = []
    forbidden_regions: list[Region] = []
    min_spacing: NonNegative = 0.0
    max_cost: Positive | None = None
    own: list[int | str] | FullPath | None = None
    samples: Several = 128
    shortlist: Count | None = 16
    swap_loops: Natural = 3
    swap_tolerance: NonNegative = 0.01
    verify: bool = True
    verify_samples: Several = 64
    random_designs: Natural = 200
    pde_random_designs: Natural = 8
    eig_outer: Natural = 2048
    eig_inner: Several = 4096
    hippylib_cases: Natural = 3
    device: Literal["auto", "cpu", "gpu"] = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.criterion == "A_goal") != (self.goal is not None):
            raise ValueError("design.criterion=A_goal and design.goal=REGION go together")
        if self.target and self.criterion not in ("A_trace", "A_goal"):
            raise ValueError("design.target is a share of the variance, so set design.criterion=A_trace or A_goal")
        if self.target and self.method in ("spread", "random"):
            raise ValueError(f"design.method={self.method} cannot aim at design.target; give design.budget")
        return self
