"""A criterion from a user's Python file, for the command line."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dinoed.errors import DinoedError
from dinoed.files.opening import file_digest, require_file
from dinoed.inference.criteria.base import Criterion
from dinoed.models.physics.user_code import blaming, run_build

if TYPE_CHECKING:
    from torch import Tensor

    from dinoed.arrays import Array
    from dinoed.inference.criteria.cases import Cases, Update


class FileCriterion(Criterion):
    """What the file's `build()` returns. Errors name its lines, and a worker loads it from the file again."""

    def __init__(self, path: Path) -> None:
        self._path, self._own = path, run_build(path)
        if not isinstance(self._own, Criterion):
            raise DinoedError(f"{path}: build() must return a dinoed.Criterion, not {type(self._own).__name__}.")
        self.name, self.meaning = getattr(self._own, "name", path.stem), self._own.meaning
        self.is_variance, self.needs_goal = self._own.is_variance, self._own.needs_goal

    def __reduce__(self) -> tuple[Any, ...]:
        return load_criterion, (self._path,)

    def value(self, cases: Cases) -> Tensor | Array:
        with blaming(self._path):
            return self._own.value(cases)

    def updated(self, update: Update) -> Tensor | Array:
        with blaming(self._path):
            return self._own.updated(update)


@cache
def _loaded(path: Path, content: str) -> FileCriterion:
    return FileCriterion(path)


def load_criterion(path: Path) -> FileCriterion:
    return _loaded(path, file_digest(require_file(path, "criterion file")))
