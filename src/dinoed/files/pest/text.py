"""What PEST's text files share: their lines, Fortran's numbers, and names of files that were typed on Windows."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dinoed.errors import DinoedError
from dinoed.files.opening import read_text, require_file
from dinoed.models.sensing.listing import listed

_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
_COMMENT = re.compile(r"(^|\s)#.*")
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)


def fortran_number(text: str) -> float:
    """Also 1.0D-3, and 1.0-103 as Fortran writes an exponent of three digits. NaN if it is no number."""
    found = _FORTRAN.fullmatch(text)
    return float(f"{found[1]}e{found[2] or found[3] or 0}") if found else math.nan


def finite_number(text: str, what: str, where: str) -> float:
    if not math.isfinite(number := fortran_number(text)):
        raise DinoedError(f"{where}: {what} is {text[:40]!r}, which is not a number. Write it as 1.5 or 1.5E-3.")
    return number


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    text: str

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.number}"

    @property
    def words(self) -> list[str]:
        """Quotes keep a file's name together."""
        return ["".join(groups) for groups in _WORD.findall(self.text)]


def read_lines(path: Path, what: str, encoding: str | None) -> list[Line]:
    """Without comments and blank lines."""
    text, _ = read_text(require_file(path, what), encoding)
    bare = (_COMMENT.sub("", line) if "#" in line else line for line in re.split(r"\r\n?|\n", text))
    return [Line(path, number, line.strip()) for number, line in enumerate(bare, start=1) if line.strip()]


def in_any_case(folder: Path, name: str) -> Path:
    """The file of this name, or else the only one whose name differs from it in case alone."""
    exact = folder / name
    if exact.exists() or not folder.is_dir():
        return exact
    alike = [path for path in folder.iterdir() if path.name.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else exact


def beside(source: Path, name: str) -> Path:
    """Where a file that `source` names would be: relative to its folder, with either kind of slash, and in any case."""
    path = source.parent
    for part in Path(name.replace("\\", "/")).parts:
        path = in_any_case(path, part)
    return path


def named_by(source: Path, name: str) -> Path:
    """The file that `source` names, which must exist."""
    if not (path := beside(source, name)).is_file():
        raise DinoedError(f"{source} names the file {name}, but there is no {path}. Put it there, or correct the name.")
    return path


def require_unique(names: Sequence[str], what: str, path: Path) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise DinoedError(f"{path} has more than one {what} called {listed(twice)}. Give each a name of its own.")
