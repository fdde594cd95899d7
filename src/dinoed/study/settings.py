"""Settings of the stages. `conf/` repeats the defaults with comments; a test keeps the two equal."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from dinoed.models.regions import Region
from dinoed.problems.settings import FullPath
from dinoed.schema import Count, Fraction, Natural, NonNegative, Positive, Schema
from dinoed.surrogate.settings import LossSettings, NetworkSettings, TrainerSettings

Several = Annotated[Count, Field(ge=2)]  # enough for a standard error


class DataSettings(Schema):
    train: Several = 1024
    validation: Count = 64
    test: Natural = 1024
    basis: Count = 64
    seed: Natural = 0
    hippyflow: FullPath | None = None


class _Reducer(Schema):
    kind: str
    rank: Count | None = None
    tolerance: Fraction = 0.003
    file: FullPath | None = None

    @model_validator(mode="after")
    def _file_with_its_kind(self) -> Self:
        if (self.kind == "file") != (self.file is not None):
            raise ValueError("kind=file and file=PATH go together")
        return self


class InputReducer(_Reducer):
    kind: Literal["dis", "kle", "file", "hippyflow_as", "hippyflow_kle"] = "dis"


class OutputReducer(_Reducer):
    kind: Literal["dos", "pca", "none", "file", "hippyflow_pod"] = "dos"


class ReducerSettings(Schema):
    input: InputReducer = InputReducer()
    output: OutputReducer = OutputReducer()


class TrainSettings(Schema):
    reducer: ReducerSettings = ReducerSettings()
    network: NetworkSettings = NetworkSettings()
    loss: LossSettings = LossSettings()
    trainer: TrainerSettings = TrainerSettings()
    seed: Natural = 0

    def outcome_keys(self) -> dict[str, Any]:
        """All that decides the trained network, and so names its stored progress and its study."""
        return self.model_dump(mode="json", exclude={"trainer": {"resume", "devices", "accelerator"}})


class NoiseSettings(Schema):
    std: Positive | None = None
    kernel: Literal["exponential", "matern32", "gaussian"] | None = None
    length: Positive | None = None
    nugget: Annotated[float, Field(ge=0, le=1)] = 0.0
    covariance: FullPath | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.kernel is None) != (self.length is None):
            raise ValueError("noise.kernel and noise.length go together")
        if self.covariance and (self.kernel or self.std):
            raise ValueError("noise.covariance is the whole noise model; leave out noise.std and noise.kernel")
        return self


class AccuracySettings(Schema):
    cases: Natural = 32
    sensors: Count | None = None
    projection: bool = False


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
