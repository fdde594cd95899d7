"""A user's class or function in the settings: the object itself, `package.Name` or `file.py:Name`.

Reading the settings imports nothing. Only `load` does, and no name from a checkpoint is ever given to it.
"""

import importlib.util
import inspect
import json
import os
import pkgutil
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import AfterValidator, PlainSerializer

from dinoed.arrays import digest
from dinoed.errors import DinoedError
from dinoed.files.opening import file_digest, require_file
from dinoed.models.physics.user_code import blaming
from dinoed.problems.marks import code_mark


def full_name(code: Any) -> str:
    if isinstance(code, str):
        return code
    named = code if hasattr(code, "__qualname__") else type(code)
    return f"{named.__module__}.{named.__qualname__}"


def short_name(code: Any) -> str:
    return re.split("[.:]", full_name(code))[-1]


def well_named(code: Any) -> Any:
    """With the full path of a file, which workers need."""
    if not isinstance(code, str):
        if not callable(code):
            raise ValueError("give a class, package.Class or file.py:Class")
        return code
    if found := re.fullmatch(r"(.+\.py):(\w+)", code):
        return f"{Path(found[1]).expanduser().absolute()}:{found[2]}"
    if not re.fullmatch(r"\w+(\.\w+)+", code) or code.endswith(".py"):
        raise ValueError("write package.Class or file.py:Class")
    return code


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(options))
    except TypeError:
        raise ValueError("options are stored, so they must be numbers, text, lists or dictionaries") from None


Code = Annotated[Any, AfterValidator(well_named), PlainSerializer(full_name, when_used="json")]
Options = Annotated[dict[str, Any], AfterValidator(_plain)]


@cache
def _module_of(path: Path, content: str) -> ModuleType:
    """It does not stay in `sys.modules`, so that workers are sent its classes whole, and need not import them."""
    module = ModuleType(f"dinoed_code_{digest(str(path), content)}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        with blaming(path):
            exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


def load(code: Any) -> Any:
    """A package that is not installed is looked for in the working folder."""
    if not isinstance(code, str):
        return code
    file, _, name = code.rpartition(":")
    try:
        if file:
            path = require_file(Path(file), "Python file")
            return getattr(_module_of(path, file_digest(path)), name)
        if not importlib.util.find_spec(code.partition(".")[0]) and os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        return pkgutil.resolve_name(code)
    except DinoedError:
        raise
    except Exception as error:  # whatever its module raises
        reason = f"the file has no {name}" if file else f"{type(error).__name__}: {error}"
        raise DinoedError(f"Cannot load {code} ({reason}).") from error


def _file(code: Any) -> Path | None:
    if isinstance(code, str) and ":" in code:
        return require_file(Path(code.rpartition(":")[0]), "Python file")
    loaded = load(code)
    with suppress(TypeError, OSError):
        path = Path(inspect.getfile(loaded if hasattr(loaded, "__qualname__") else type(loaded)))
        return path if path.is_file() else None
    return None


def source_mark(code: Any) -> str:
    """A digest of its file; or, for a class from a notebook, of what its methods compile to."""
    if path := _file(code):
        return file_digest(path)
    loaded = load(code)
    members = vars(loaded).values() if inspect.isclass(loaded) else [loaded]
    return digest([code_mark(member) for member in members if inspect.isfunction(member)])


@contextmanager
def blaming_code(*codes: Any) -> Iterator[None]:
    """Report an exception in named code by its line. Who has passed the object itself sees the exception as it is."""
    try:
        yield
    except DinoedError:
        raise
    except Exception as error:
        files = {str(_file(code)) for code in codes if isinstance(code, str)}
        if not (frames := [each for each in traceback.extract_tb(error.__traceback__) if each.filename in files]):
            raise
        where = f"{frames[-1].filename}, line {frames[-1].lineno}"
        raise DinoedError(f"{where}: {type(error).__name__}: {error}") from error


def build(code: Any, kind: type, call: str, /, *arguments: Any, **options: Any) -> Any:
    """An instance of `kind`. `call` shows the arguments, for messages."""
    made_as = f"{short_name(code)}({call})"
    try:
        with blaming_code(code):
            made = load(code)(*arguments, **options)
    except TypeError as error:
        raise DinoedError(f"{full_name(code)} cannot be built as {made_as}: {error}.") from error
    if not isinstance(made, kind):
        raise DinoedError(f"{made_as} must give a {kind.__name__}, not a {type(made).__name__}.")
    return made
