"""The keys of a site file, once each unknown has a value."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dinoed.numerics.geometry.regions import Region
from dinoed.schema import Count, NonNegative, Positive, Schema, not_boolean

PerZone = float | dict[str, float]
Number = Annotated[float, BeforeValidator(not_boolean)]
Quantity = Literal["head", "concentration"]


def _form(value: Any) -> str:
    """Picks the member of a union, so that a complaint is about that one. Messages leave out tags in brackets."""
    if isinstance(value, dict | Schema):
        return "(keys)"
    return "(points)" if isinstance(value, list) else "(file)"


File = Annotated[Path, Tag("(file)")]
Points = Annotated[list[tuple[float, float]], Field(min_length=3), Tag("(points)")]
Shape = Annotated[File | Points | Annotated[Region, Tag("(keys)")], Discriminator(_form)]


def _plurality(value: Any) -> str:
    return "(many)" if isinstance(value, dict | list) else "(one)"


OnePositive = Annotated[Positive, Tag("(one)")]
PositiveByZone = Annotated[OnePositive | Annotated[dict[str, Positive], Tag("(many)")], Discriminator(_plurality)]
ByQuantity = Annotated[dict[Quantity, Positive], Field(min_length=1), Tag("(many)")]
Schedule = Annotated[list[tuple[Number, Number]], Field(min_length=1), Tag("(many)")]
Initial = Annotated[
    Annotated[Number, Tag("(number)")] | Annotated[Literal["steady"], Tag("(word)")],
    Discriminator(lambda value: "(word)" if isinstance(value, str) and value.isalpha() else "(number)"),
]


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
    rate: Annotated[Annotated[float, Tag("(one)")] | Schedule, Discriminator(_plurality)]

    @property
    def rates(self) -> list[float]:
        return [rate for _, rate in self.rate] if isinstance(self.rate, list) else [self.rate]


class SoluteSource(Schema):
    where: Region
    concentration: NonNegative


class SiteLeak(Schema):
    at: list[Number]  # `within` a box has been turned into this
    radius: Positive
    rate: Positive
    start: NonNegative = 0.0


class Transport(Schema):
    porosity: PositiveByZone
    dispersivity: tuple[NonNegative, NonNegative] = (0.0, 0.0)
    diffusion: NonNegative = 0.0
    decay: NonNegative = 0.0
    sources: list[SoluteSource] = []
    leaks: dict[str, SiteLeak] = {}

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if not self.sources and not self.leaks:
            raise ValueError("give sources or leaks, for the solute to come from")
        return self


class SiteForecast(Schema):
    """A reading `at` a point, or what leaves through a `boundary`: water for a head, solute for a concentration."""

    at: list[Number] | None = None
    boundary: str | None = None
    quantity: Literal["head", "concentration", "water", "solute"] | None = None
    time: Number | None = None
    exceeds: Number | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.at is None) == (self.boundary is None):
            raise ValueError("give either at or boundary")
        if self.at is not None and self.quantity in ("water", "solute"):
            raise ValueError("at a point, the quantity is head or concentration")
        return self


class SitePrior(Schema):
    mean: PerZone = 0.0
    std: Positive
    correlation_length: Positive | list[Positive]
    angle: float = 0.0
    robin: bool = True


class Site(Schema):
    mesh: MeshSource
    coarse_mesh: MeshSource | None = None
    facets: Path | None = None
    tags: str | None = None
    crs: str | None = None
    equation: Literal["diffusion", "reaction"] = "diffusion"
    coefficient: Positive | dict[str, Positive] = 1.0
    velocity: list[float] | None = None
    source: PerZone = 0.0
    point_sources: list[PointSource] = []
    boundaries: dict[str, Boundary] = {}
    storage: PositiveByZone | None = None
    initial: Initial | None = None
    times: Annotated[list[Number], Field(min_length=1)] | None = None
    transport: Transport | None = None
    forecasts: dict[str, SiteForecast] = {}
    prior: SitePrior
    candidates: Path | None = None
    noise_std: Annotated[OnePositive | ByQuantity, Discriminator(_plurality)] = 0.1
    budget: Count = 5

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        """What sensors can read, the default first. The reaction's field has no name."""
        if self.equation == "reaction":
            return ()
        return ("concentration", "head") if self.transport else ("head",)
