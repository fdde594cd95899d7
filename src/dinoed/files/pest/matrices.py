"""PEST's matrices with named rows and columns: binary ones, which pyEMU reads, and text."""

import contextlib
import io
import re
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.opening import require_file
from dinoed.files.pest.text import Line, finite_number, in_any_case, read_lines, require_unique
from dinoed.memory import available_memory

_HEADER = struct.Struct("<3i")
_UTF16 = re.compile(rb"\xff\xfe([^\0]\0){5}|\xfe\xff(\0[^\0]){5}")
_DIAGONAL = -1  # the code of a text matrix that lists only its diagonal


@dataclass(frozen=True, eq=False)
class Matrix:
    path: Path
    values: Array  # (rows, columns); or (rows,) if it is diagonal
    rows: list[str]
    columns: list[str]


def _pyemu() -> Any:
    """Importing pyEMU changes how the whole process words its warnings, which is undone."""
    wording = warnings.formatwarning
    try:
        with warnings.catch_warnings(action="ignore"):
            import pyemu
    except ImportError as error:
        raise DinoedError(f"problem=pest needs pyEMU ({error}). Install it: pip install 'pyemu>=1.4,<2'") from error
    finally:
        warnings.formatwarning = wording
    return pyemu


def _require_whole(path: Path, header: bytes) -> None:
    """The header gives the shape and the number of entries, and so the size of the file and of the dense matrix."""
    columns, rows, entries = _HEADER.unpack(header)
    if columns == 0 or (columns > 0 > rows):  # dense rows, or Fortran's records: their headers do not say
        return
    entry, column_name, row_name = (12, 12, 20) if columns < 0 else (16, 200, 200)
    expected = _HEADER.size + entries * entry + abs(columns) * column_name + abs(rows) * row_name
    if entries < 0 or path.stat().st_size < expected:
        raise DinoedError(f"{path} is cut short, or is not a binary matrix of PEST. Copy or compute it again.")
    needed, free = 2 * 8 * abs(rows * columns) + 4 * entry * entries, available_memory()
    if needed > free:
        raise DinoedError(
            f"{path} has {abs(rows):,} × {abs(columns):,} entries, which need {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free. Leave out observations that are neither weighted nor candidates."
        )


def _read_binary(path: Path, header: bytes) -> Matrix:
    _require_whole(path, header)
    read = _pyemu().Matrix.read_binary
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            values, rows, columns = read(str(path))
    except Exception as error:  # pyEMU raises plain Exception
        raise DinoedError(f"{path} cannot be read as a binary matrix of PEST ({error}). Write it again.") from error
    values = np.reshape(values, (len(rows), len(columns)))
    return Matrix(path, values, [name.lower() for name in rows], [name.lower() for name in columns])


def _numbers(line: Line) -> Array:
    words = line.text.split()
    try:
        return np.array(words, dtype=float)
    except ValueError:
        return np.array([finite_number(word, "an entry", line.where) for word in words])


def _read_text(path: Path, encoding: str | None) -> Matrix:
    """Rows, columns and a code; the entries; then one or two lists of names, each under a line that starts with *."""
    lines = read_lines(path, "matrix file", encoding)
    shape = lines[0].words if lines else []
    stars = [at for at, line in enumerate(lines) if line.text.startswith("*")]
    if len(shape) != 3 or not all(word.removeprefix("-").isdecimal() for word in shape) or len(stars) not in (1, 2):
        raise DinoedError(
            f"{path} is not a matrix file of PEST, which has the numbers of rows and columns and a code, "
            "then the entries, and then the names under '* row and column names'."
        )
    height, width, code = map(int, shape)
    values = np.concatenate([np.empty(0), *map(_numbers, lines[1 : stars[0]])])
    ends = [*stars[1:], len(lines)]
    names = [[line.text.lower() for line in lines[at + 1 : end]] for at, end in zip(stars, ends, strict=True)]
    rows, columns = names[0], names[-1]
    if (len(rows), len(columns), len(values)) != (height, width, height if code == _DIAGONAL else height * width):
        raise DinoedError(
            f"{path} should be {height} × {width}, but has {len(values):,} entries, {len(rows)} names of rows and "
            f"{len(columns)} of columns. Is the file complete?"
        )
    return Matrix(path, values if code == _DIAGONAL else values.reshape(height, width), rows, columns)


def read_matrix(path: Path, encoding: str | None = None) -> Matrix:
    """Binary or text, whatever its extension."""
    with require_file(path, "matrix file").open("rb") as file:
        header = file.read(_HEADER.size)
    is_text = len(header) < _HEADER.size or _UTF16.match(header) or not {0, 255} & set(header)
    matrix = _read_text(path, encoding) if is_text else _read_binary(path, header)
    require_unique(matrix.rows, "row", path)
    require_unique(matrix.columns, "column", path)
    return matrix


def jacobians_beside(control: Path) -> list[Path]:
    """CASE.jcb and CASE.jco, as far as they exist, the newer first."""
    paths = [in_any_case(control.parent, control.stem + suffix) for suffix in (".jcb", ".jco")]
    found = [path for path in paths if path.is_file()]
    if not found:
        raise DinoedError(
            f"There is no Jacobian {paths[0].name} or {paths[1].name} beside {control}. "
            "Run PEST or PEST++ with NOPTMAX set to -2, or copy the Jacobian there under that name."
        )
    return sorted(found, key=lambda path: -path.stat().st_mtime)
