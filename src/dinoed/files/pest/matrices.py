"""PEST's matrices with named rows and columns: binary or text."""

import contextlib
import io
import re
import struct
import warnings
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.opening import require_file
from dinoed.files.pest.text import Line, beside, finite_number, in_any_case, read_lines, require_unique
from dinoed.memory import available_memory
from dinoed.models.sensing.listing import listed

_HEADER = struct.Struct("<3i")
_UTF16 = re.compile(rb"\xff\xfe([^\0]\0){5}|\xfe\xff(\0[^\0]){5}")
_DIAGONAL = -1  # the code of a text matrix that lists only its diagonal
_Names = Collection[str]


@dataclass(frozen=True)
class _Layout:
    """After the header come the entries that are not 0, the names of the columns, and those of the rows."""

    entry: np.dtype
    column_name: int  # bytes
    row_name: int


_CLASSIC = _Layout(np.dtype([("position", "<i4"), ("value", "<f8")]), 12, 20)  # counted from 1, down the columns
_EXTENDED = _Layout(np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")]), 200, 200)  # counted from 0


@dataclass(frozen=True, eq=False)
class Matrix:
    path: Path
    values: Array  # (rows, columns); or (rows,) if it is diagonal
    rows: list[str]
    columns: list[str]


def _pyemu(path: Path) -> Any:
    """Importing pyEMU changes how the whole process words its warnings, which is undone."""
    wording = warnings.formatwarning
    try:
        with warnings.catch_warnings(action="ignore"):
            import pyemu
    except ImportError as error:
        raise DinoedError(f"{path} needs pyEMU ({error}). Install it: pip install 'pyemu>=1.4,<2'") from error
    finally:
        warnings.formatwarning = wording
    return pyemu


def _read_by_pyemu(path: Path) -> Matrix:
    """Dense rows, or Fortran's sequential records."""
    read = _pyemu(path).Matrix.read_binary
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            values, rows, columns = read(str(path))
    except Exception as error:  # pyEMU raises plain Exception
        raise DinoedError(f"{path} cannot be read as a binary matrix of PEST ({error}). Write it again.") from error
    values = np.reshape(values, (len(rows), len(columns)))
    return Matrix(path, values, [name.lower() for name in rows], [name.lower() for name in columns])


def _read_sparse(path: Path, layout: _Layout, height: int, width: int, count: int) -> Matrix:
    """The layouts in which PEST and PEST++ write a Jacobian."""
    damaged = f"{path} is cut short, or is not a binary matrix of PEST. Copy or compute it again."
    size = _HEADER.size + count * layout.entry.itemsize + width * layout.column_name + height * layout.row_name
    if count < 0 or height == 0 or path.stat().st_size < size:
        raise DinoedError(damaged)
    needed, free = 2 * 8 * height * width + 2 * size, available_memory()
    if needed > free:
        raise DinoedError(
            f"{path} has {height:,} × {width:,} entries, which need {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free. Leave out observations that are neither weighted nor candidates."
        )
    with path.open("rb") as file:
        file.seek(_HEADER.size)
        entries = np.fromfile(file, layout.entry, count)
        columns = [file.read(layout.column_name).decode(errors="replace").strip().lower() for _ in range(width)]
        rows = [file.read(layout.row_name).decode(errors="replace").strip().lower() for _ in range(height)]
    if layout is _CLASSIC:
        column, row = np.divmod(entries["position"] - 1, height)
    else:
        column, row = entries["column"], entries["row"]
    if ((row < 0) | (row >= height) | (column < 0) | (column >= width)).any():
        raise DinoedError(damaged)
    values = np.zeros((height, width))
    values[row, column] = entries["value"]
    return Matrix(path, values, rows, columns)


def _whole_names(names: list[str], length: int, known: _Names, path: Path) -> list[str]:
    """The known name that each stands for, where it was cut to this length and only one fits."""
    fitting: dict[str, list[str]] = {}
    for name in known:
        fitting.setdefault(name[:length], []).append(name)
    counts = Counter(names)
    found = [[name] if name in known and counts[name] == 1 else fitting.get(name, [name]) for name in names]
    shared = {name for name, whole in zip(names, found, strict=True) if len(whole) > 1 or counts[name] > 1}
    if unclear := sorted(name for name in shared if len(name) == length):
        raise DinoedError(
            f"{path} is in PEST's classic binary layout, which cuts names to {length} characters, so several are now "
            f"{listed(unclear, 4)}. Write it with pyEMU's to_coo, which keeps them whole, and not with to_binary."
        )
    return [whole[0] for whole in found]


def _read_binary(path: Path, header: bytes, known_rows: _Names, known_columns: _Names) -> Matrix:
    width, height, count = _HEADER.unpack(header)
    if width == 0 or width > 0 > height:
        return _read_by_pyemu(path)
    if width > 0:
        return _read_sparse(path, _EXTENDED, height, width, count)
    matrix = _read_sparse(path, _CLASSIC, abs(height), -width, count)
    rows = _whole_names(matrix.rows, _CLASSIC.row_name, known_rows, path)
    if matrix.columns == [name[: _CLASSIC.column_name] for name in rows]:
        return Matrix(path, matrix.values, rows, rows)  # a covariance, whose rows have the longer names
    return Matrix(path, matrix.values, rows, _whole_names(matrix.columns, _CLASSIC.column_name, known_columns, path))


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


def read_matrix(path: Path, rows: _Names, columns: _Names, encoding: str | None = None) -> Matrix:
    """Binary or text, whatever its extension. Names that were cut short are sought among `rows` and `columns`."""
    with require_file(path, "matrix file").open("rb") as file:
        header = file.read(_HEADER.size)
    is_text = len(header) < _HEADER.size or _UTF16.match(header) or not {0, 255} & set(header)
    matrix = _read_text(path, encoding) if is_text else _read_binary(path, header, rows, columns)
    require_unique(matrix.rows, "row", path)
    require_unique(matrix.columns, "column", path)
    return matrix


def jacobians_beside(control: Path) -> list[Path]:
    """CASE.jcb and CASE.jco, as far as they exist, the newer first."""
    paths = [in_any_case(control.parent, control.stem + suffix) for suffix in (".jcb", ".jco")]
    return sorted((path for path in paths if path.is_file()), key=lambda path: -path.stat().st_mtime)


def find_jacobian(control: Path, named: str | None) -> tuple[Path, list[str]]:
    """The file that ++base_jacobian names; or else the newer one beside the control file. With notes for the user."""
    found = jacobians_beside(control)
    if named and (base := beside(control, named)).is_file():
        others = listed([path.name for path in found if not path.samefile(base)])
        note = f"The Jacobian is {named}, which ++base_jacobian names. To use {others} instead, remove that option."
        return base, [note] if others else []
    lost = [f"++base_jacobian names {named}, which does not exist."] if named else []
    if not found:
        remedy = (
            "Run PEST or PEST++ with NOPTMAX set to -2, or name the Jacobian with ++base_jacobian. "
            "For the runs of PESTPP-IES, set problem.ensemble."
        )
        case = control.stem
        raise DinoedError(" ".join([*lost, f"There is no Jacobian {case}.jcb or {case}.jco beside {control}.", remedy]))
    notes = [f"{fault} The Jacobian is {found[0].name}." for fault in lost]
    notes += [f"The Jacobian is {found[0].name}, and {old.name} is ignored, as it is not newer." for old in found[1:]]
    return found[0], notes
