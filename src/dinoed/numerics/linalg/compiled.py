"""Compiling loops with numba."""

from collections.abc import Callable
from functools import cached_property
from typing import Any


class compiled:
    """A kernel. Other threads run meanwhile, and the machine code is kept for the next process.

    numba is slow to import, and many commands run no kernel, so it waits for the first call.
    """

    _fastmath: bool | set[str] = {"contract"}

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = kernel

    @cached_property
    def _dispatcher(self) -> Any:
        from numba import njit

        options: dict[str, Any] = {"fastmath": self._fastmath, "error_model": "numpy", "nogil": True}
        try:
            return njit(cache=True, **options)(self._kernel)
        except RuntimeError:  # numba can write neither beside the source nor in the home, so each process compiles anew
            return njit(**options)(self._kernel)

    @property
    def _numba_type_(self) -> Any:
        """By which other kernels call this one."""
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)


class vectorised(compiled):
    """A kernel whose sums may be reordered for SIMD. None of its numbers may be infinite or NaN."""

    _fastmath = True
