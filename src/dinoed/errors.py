"""The errors a user can act on. The command line prints them without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class DinoedError(Exception):
    """Bad input or an unusable environment; the message names the cause and the remedy."""


class SolveError(DinoedError):
    """One PDE solve failed. Sampling counts it and goes on."""


class DamagedFileError(DinoedError):
    """A stored file is truncated or corrupt. A cache entry is rebuilt; anything else is reported."""


@contextmanager
def about(path: Path | str) -> Iterator[None]:
    """Errors in the block name this file."""
    try:
        yield
    except DinoedError as error:
        raise DinoedError(f"{path}: {error}") from error
