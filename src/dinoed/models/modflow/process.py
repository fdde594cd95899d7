"""The child process that holds MODFLOW's library. Bad input ends it, and it can hold only one simulation."""

import math
import operator
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from dinoed.errors import DinoedError, SolveError
from dinoed.models.modflow.inputs import SimulationInput
from dinoed.models.physics.functions.isolation import Isolated

Result = TypeVar("Result")
_LOG = "printed.log"
_COMPLAINT = re.compile(r"ERROR REPORT:|Fortran runtime error:")
_LONGEST_COMPLAINT = 700
_GUIDE = "See docs/guides/modflow.md."


def find_library(configured: Path | None, root: Path) -> Path:
    """The configured one, or that beside `mf6` on the PATH, or that of `make modflow`."""
    if missing := [name for name in ("flopy", "xmipy") if find_spec(name) is None]:
        raise DinoedError(f"problem=modflow needs {' and '.join(missing)}. Install dinoed's extra modflow. {_GUIDE}")
    if configured:
        if not configured.is_file():
            raise DinoedError(f"problem.library={configured} is not a file. It must be MODFLOW's libmf6.")
        return configured
    program = shutil.which("mf6")
    folders = [Path(program).parent, Path(program).resolve().parent] if program else []
    folders += [folder / ".modflow/bin" for folder in (root, Path(__file__).parents[4])]
    for folder in folders:
        for path in (place / f"libmf6.{kind}" for place in (folder, folder.parent / "lib") for kind in ("so", "dylib")):
            if path.is_file():
                return path.absolute()
    where = f"is not beside {program}" if program else "was not found, nor is mf6 on the PATH"
    raise DinoedError(f"MODFLOW's library libmf6 {where}. Run `make modflow`, or set problem.library. {_GUIDE}")


def _work_in(folder: str, task: Callable[..., Result], *arguments: Any) -> Result:
    """In the child."""
    with chdir(folder), open(_LOG, "wb") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
        return task(*arguments)


def _complaint(folder: Path) -> str:
    """MODFLOW's own words on why it stopped, if it left any."""
    printed = (folder / _LOG).read_text(errors="replace") if (folder / _LOG).exists() else ""
    found = _COMPLAINT.search(printed)
    words = " ".join(printed[found.end() :].partition("Error termination")[0].split()) if found else ""
    return words if len(words) <= _LONGEST_COMPLAINT else f"{words[:500]} … {words[-200:]}"


class Child:
    """It starts with the first task, and again after one that ended it."""

    def __init__(self) -> None:
        self._run = Isolated(operator.call, _work_in, math.inf)

    @contextmanager
    def on_a_copy(self, simulation: SimulationInput) -> Iterator[tuple[Path, Callable[..., Any]]]:
        """A new folder with the files, and what runs a task there in the child."""
        with tempfile.TemporaryDirectory(prefix="dinoed-") as scratch:
            simulation.write(folder := Path(scratch))
            try:
                yield folder, lambda task, *arguments: self._run(scratch, task, *arguments)
            except SolveError as error:
                if words := _complaint(folder):
                    raise SolveError(f"MODFLOW stopped, saying: {simulation.in_users_names(words)}") from error
                raise

    def run(self, simulation: SimulationInput, task: Callable[..., Result], *arguments: Any) -> Result:
        with self.on_a_copy(simulation) as (_, in_child):
            return in_child(task, *arguments)
