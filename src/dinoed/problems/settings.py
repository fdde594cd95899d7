"""The settings that determine a problem."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dinoed.errors import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.schema import Count, NonNegative, Positive, Schema

FullPath = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str | int) else given or ())
]
Outside = Literal["refuse", "skip"]  # what becomes of a table's points that are not in the mesh


class ProblemSettings(Schema):
    name: Literal[
        "diffusion", "cdr2d", "cdr3d", "plume", "plume_transient", "site", "python", "arrays", "hippylib", "pest",
        "runs", "leak", "helmholtz", "modflow",
    ]  # fmt: skip
    file: FullPath | None = None
    prior: FullPath | None = None
    ensemble: FullPath | None = None
    library: FullPath | None = None
    parameters: Names = ()
    forecasts: Names = ()
    outputs: Names = ()


class MeshSettings(Schema):
    cells: Annotated[Count, Field(ge=2)] | None = None
    coarse_cells: Annotated[Count, Field(ge=2)] | None = None
    velocity_cells: Annotated[Count, Field(ge=12)] = 12

    def coarse(self, cells: int) -> int:
        """The cells of the coarse model, where the problem has these."""
        if self.coarse_cells and self.coarse_cells >= cells:
            raise DinoedError(f"mesh.coarse_cells={self.coarse_cells} must be below the mesh's {cells} cells.")
        return self.coarse_cells or min(max(cells // 2, 2), 32)


class SensorSettings(Schema):
    candidates: FullPath | None = None
    outside: Outside = "refuse"


class NoiseSettings(Schema):
    std: Positive | None = None
    relative: Positive | None = None
    kernel: Literal["exponential", "matern32", "gaussian"] | None = None
    length: Positive | None = None
    time_length: Positive | None = None
    nugget: Annotated[float, Field(ge=0, le=1)] = 0.0
    covariance: FullPath | None = None

    @classmethod
    def of(cls, noise: float | Mapping[str, Any] | None) -> Self:
        """From Python: a standard deviation, or the keys."""
        return cls.parse(noise if isinstance(noise, Mapping) else {"std": noise}, "noise")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.kernel is None) != (self.length is None):
            raise ValueError("noise.kernel and noise.length go together")
        if self.covariance and (self.kernel or self.std or self.time_length or self.relative):
            raise ValueError(
                "noise.covariance is the whole noise model; leave out noise.std, noise.relative, noise.kernel and "
                "noise.time_length"
            )
        return self


class BackendSettings(Schema):
    name: Literal["skfem", "fenics"] = "skfem"
    python: str | None = None
    hippyflow: FullPath | None = None
    timeout: Positive = 3600.0


class LimitSettings(Schema):
    """In gigabytes; by default, what is free."""

    memory: Positive | None = None
    disk: Positive | None = None


class ReportSettings(Schema):
    times: Annotated[list[NonNegative], Field(min_length=1, max_length=12)] | None = None  # of the plume's maps


class Recipe(Schema):
    """All that a worker needs to build a problem."""

    problem: ProblemSettings
    root: FullPath
    mesh: MeshSettings = MeshSettings()
    sensors: SensorSettings = SensorSettings()
    noise: NoiseSettings = NoiseSettings()
    backend: BackendSettings = BackendSettings()
    files: FileSettings = FileSettings()
    limits: LimitSettings = LimitSettings()
    report: ReportSettings = ReportSettings()


class FieldRecipe(Recipe):
    """Of the problem whose outputs are the whole state of that one."""

    @classmethod
    def of(cls, recipe: Recipe) -> Self:
        return cls(**{key: getattr(recipe, key) for key in Recipe.model_fields})


class MeasuredRecipe(Recipe):
    """Of that problem with the places of these measurements among its candidates."""

    measured: FullPath
