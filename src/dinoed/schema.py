"""Validated settings: unknown keys are refused, and every complaint names its key."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from dinoed.errors import DinoedError


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("input should be a number")
    return value


Positive = Annotated[float, Field(gt=0), BeforeValidator(not_boolean)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(not_boolean)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1), BeforeValidator(not_boolean)]
Several = Annotated[Count, Field(ge=2)]  # enough for a standard error
Natural = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(not_boolean)]


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence, with its leading space, that names the closest choice; empty if none is close."""
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f" Did you mean {close[0]}?" if close else ""


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str = "") -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in first["loc"] if not any(mark in str(part) for mark in "[("))
        reason = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            problem = f"Unknown key {key}." + suggest(key, cls.model_fields if "." not in key else ())
        elif first["type"] == "missing":
            problem = f"The key {key} is missing."
        elif isinstance(first["input"], Mapping):
            problem = f"{key or 'Settings'}: {reason}."
        else:
            problem = f"{key}={first['input']!r}: {reason[0].lower()}{reason[1:]}."
        raise DinoedError(f"{where}: {problem}" if where else problem)
