"""torch, imported when it is first used. That takes seconds, and a first-order design or a table needs none of it."""

from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dinoed.resources import limit_torch_threads


@cache
def _imported() -> ModuleType:
    import torch

    limit_torch_threads()
    return torch


class _Torch:
    def __getattr__(self, name: str) -> Any:
        return getattr(_imported(), name)


if TYPE_CHECKING:
    import torch
else:
    torch = _Torch()

__all__ = ["torch"]
