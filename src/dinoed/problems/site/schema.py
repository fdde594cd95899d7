"""The keys of a site file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from dinoed.geometry.regions import Region
from dinoed.schema import Count, Positive, Schema

PerZone = float | dict[str, float]


def _form(value: Any) -> str:
    """Picks the member of a union, so that a complaint is about that one. Messages leave out tags in brackets."""
    if isinstance(value, dict | Schema):
        return "(keys)"
    return "(points)" if isinstance(value, list) else "(file)"


File = Annotated[Path, Tag("(file)")]
Points = Annotated[list[tuple[float, float]], Field(min_length=3), Tag("(points)")]
Shape = Annotated[File | Points | Annotated[Region, Tag("(keys)")], Discriminator(_form)]


class Refinement(Schema):
    where: Shape
    cell_size: Positive


class OutlineMesh(Schema):
    outline: Shape
    cell_size: Positive
    holes: list[Shape] = []
    zones: dict[str, Shape] = {}
    refine: list[Refinement] = []


MeshSource = Annotated[
    File | Annotated[OutlineMesh, Tag("(keys)")],
    Discriminator(_form, custom_error_type="mesh", custom_error_message="Give a file, or outline with cell_size"),
]


class Boundary(Schema):
    """u = value; or an inflow `flux` per unit of boundary; or, with `exchange` α, an inflow α (value − u)."""

    where: Region | None = None  # without it, the boundary's name is that of a group of the mesh
    value: float | None = None
    flux: float | None = None
    exchange: Positive | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.value is None) == (self.flux is None) or (self.exchange and self.value is None):
            raise ValueError("give value, or flux, or value with exchange")
        return self

    @property
    def kind(self) -> Literal["value", "flux", "exchange"]:
        if self.value is None:
            return "flux"
        return "exchange" if self.exchange else "value"


class PointSource(Schema):
    at: list[float]
    rate: float


class SitePrior(Schema):
    mean: PerZone = 0.0
    std: Positive
    correlation_length: Positive | list[Positive]
    angle: float = 0.0
    robin: bool = True


class Site(Schema):
    mesh: MeshSource
    facets: Path | None = None
    tags: str | None = None
    crs: str | None = None
    equation: Literal["diffusion", "reaction"] = "diffusion"
    coefficient: Positive | dict[str, Positive] = 1.0
    velocity: list[float] | None = None
    source: PerZone = 0.0
    point_sources: list[PointSource] = []
    boundaries: dict[str, Boundary] = {}
    prior: SitePrior
    candidates: Path | None = None
    noise_std: Positive = 0.1
    budget: Count = 5
