"""The keys of a MODFLOW case file."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dinoed.numerics.geometry.regions import Region
from dinoed.problems.site.schema import File, Number
from dinoed.problems.site.unknowns import Distribution
from dinoed.schema import Count, Positive, Schema


class LayerPrior(Schema):
    std: Positive = Field(le=10)  # of the natural logarithm
    correlation_length: Positive | Annotated[list[Positive], Field(min_length=2, max_length=2)]
    angle: Number = 0.0


def _by_layer(given: Any) -> Any:
    return dict(enumerate(given, start=1)) if isinstance(given, list) else given


def _plurality(given: Any) -> str:
    is_numbered = isinstance(given, dict) and given and all(str(key).isdecimal() for key in given)
    return "(many)" if is_numbered or isinstance(given, list) else "(one)"


Priors = Annotated[
    Annotated[LayerPrior, Tag("(one)")] | Annotated[dict[int, LayerPrior], BeforeValidator(_by_layer), Tag("(many)")],
    Discriminator(_plurality),
]


class CellCandidates(Schema):
    """The active cells of these layers, or of all. With `spacing`, one in each square of that size."""

    layers: Annotated[list[Count], Field(min_length=1)] | None = None
    within: Region | None = None
    spacing: Positive | None = None


Candidates = Annotated[
    File | Annotated[CellCandidates, Tag("(keys)")],
    Discriminator(lambda given: "(keys)" if isinstance(given, dict | Schema) else "(file)"),
]


class CaseForecast(Schema):
    """The `head` at a point, or the `flow` from a package into the aquifer."""

    head: tuple[Number, Number] | None = None
    flow: str | None = None
    within: Region | None = None
    layer: Count | None = None
    time: Number | None = None
    exceeds: Number | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.head is None) == (self.flow is None):
            raise ValueError("give either head: [x, y] or flow: PACKAGE")
        if self.head and self.within:
            raise ValueError("within goes with flow, and not with head")
        return self


class Case(Schema):
    simulation: Path
    model: str | None = None
    crs: str | None = None
    prior: Priors
    factors: dict[str, Distribution] = {}
    candidates: Candidates | None = None
    times: Annotated[list[Number], Field(min_length=1)] | None = None
    forecasts: dict[str, CaseForecast] = {}
    noise_std: Positive = 0.1
    budget: Count = 5
