"""Compiling loops with numba."""

from collections.abc import Callable
from functools import cached_property
from typing import Any


class compiled:
    """A kernel. Other threads run meanwhile, and the machine code is kept for the next process.

    numba is slow to import, and many commands run no kernel, so it waits for the first call.
    """

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = kernel

    @cached_property
    def _dispatcher(self) -> Any:
        from numba import njit

        options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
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
