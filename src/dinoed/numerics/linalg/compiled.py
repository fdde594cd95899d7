"""Compiling loops with numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Other threads run meanwhile, and the machine code is kept for the next process."""
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
    try:
        return njit(cache=True, **options)(kernel)
    except RuntimeError:  # numba can write neither beside the source nor in the home, so each process compiles anew
        return njit(**options)(kernel)
