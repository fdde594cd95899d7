"""torch, imported when it is first used. That takes seconds, and a first-order design or a table needs none of it."""

import gc
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dinoed.resources import limit_torch_threads


@cache
def load_torch() -> ModuleType:
    """Call it before other threads start work that may need torch: SciPy fails in them while it is half imported."""
    is_collecting = gc.isenabled()
    gc.disable()  # the import makes a million objects that live to the end
    try:
        import torch
    finally:
        if is_collecting:
            gc.enable()
    limit_torch_threads()
    return torch


class _Torch:
    def __getattr__(self, name: str) -> Any:
        return getattr(load_torch(), name)


if TYPE_CHECKING:
    import torch
else:
    torch = _Torch()

__all__ = ["load_torch", "torch"]
