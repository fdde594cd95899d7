"""The prior covariance of PEST's parameters: an uncertainty file (.unc), or one matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.pest.control import Control
from dinoed.files.pest.matrices import read_matrix
from dinoed.files.pest.text import Line, finite_number, named_by, read_lines, require_unique

_MATRIX_KEYS = ("file", "variance_multiplier", "first_parameter", "last_parameter", "parameter_list_file")


@dataclass(frozen=True, eq=False)
class IndependentBlock:
    """Parameters that are independent of all others."""

    source: Path
    names: list[str]
    covariance: Array  # (k, k), or the variances (k,)


def _matrix_block(path: Path, control: Control, encoding: str | None) -> IndependentBlock:
    matrix = read_matrix(path, control.parameters, control.parameters, encoding)
    if set(matrix.rows) != set(matrix.columns):
        raise DinoedError(
            f"{path} is not a covariance: its rows and columns have different names. Check problem.prior."
        )
    if matrix.values.ndim == 1 or matrix.rows == matrix.columns:
        return IndependentBlock(path, matrix.rows, matrix.values)
    column_of = {name: at for at, name in enumerate(matrix.columns)}
    return IndependentBlock(path, matrix.rows, matrix.values[:, [column_of[name] for name in matrix.rows]])


def _pair(line: Line) -> tuple[str, str]:
    if len(line.words) != 2:
        raise DinoedError(f"{line.where}: expected a name and a value. Put a file's name in quotes if it has spaces.")
    return line.words[0].lower(), line.words[1]


def _positive(line: Line) -> float:
    name, text = _pair(line)
    if (number := finite_number(text, name, line.where)) <= 0:
        raise DinoedError(f"{line.where}: {name} is {number:g}, but must be above 0.")
    return number


def _deviations(start: Line, lines: list[Line], control: Control) -> IndependentBlock:
    """The multiplier holds for the whole block. Parameters that are not adjustable may have any value."""
    multipliers = [_positive(line) for line in lines if _pair(line)[0] == "std_multiplier"]
    if len(multipliers) > 1:
        raise DinoedError(f"{start.where}: this block has several std_multiplier. Make a block for each.")
    adjustable = {parameter.name for parameter in control.adjustable}
    used = [line for line in lines if _pair(line)[0] in adjustable]
    std = np.array([_positive(line) for line in used]) * np.prod(multipliers)
    return IndependentBlock(start.path, [_pair(line)[0] for line in used], std**2)


def _run_of_parameters(start: Line, keys: dict[str, str], control: Control, size: int) -> list[str]:
    """From first_parameter to last_parameter in the control file: all of them, or else the adjustable ones."""
    names = list(control.parameters)
    first, last = (keys.get(key, "").lower() for key in ("first_parameter", "last_parameter"))
    if first not in names or last not in names:
        raise DinoedError(f"{start.where}: first_parameter and last_parameter must both be in {control.path.name}.")
    run = names[names.index(first) : names.index(last) + 1]
    return run if len(run) == size else [name for name in run if control.parameters[name].is_adjustable]


def _covariance(start: Line, lines: list[Line], control: Control, encoding: str | None) -> IndependentBlock:
    keys: dict[str, str] = {}
    multiplier = 1.0
    for line in lines:
        key, value = _pair(line)
        if key not in _MATRIX_KEYS or key in keys:
            raise DinoedError(
                f"{line.where}: {key!r} is unknown or repeated. Use, once each: {', '.join(_MATRIX_KEYS)}."
            )
        keys[key] = value
        if key == "variance_multiplier":
            multiplier = _positive(line)
    if "file" not in keys:
        raise DinoedError(f"{start.where}: this block names no matrix. Add a line: file NAME.")
    block = _matrix_block(named_by(start.path, keys["file"]), control, encoding)
    names = block.names
    if "parameter_list_file" in keys:
        listing = read_lines(named_by(start.path, keys["parameter_list_file"]), "list of parameters", encoding)
        names = [line.words[0].lower() for line in listing]
    elif "first_parameter" in keys or "last_parameter" in keys:
        names = _run_of_parameters(start, keys, control, len(names))
    if len(names) != len(block.names):
        raise DinoedError(
            f"{start.where}: this block is for {len(names)} parameters, but {keys['file']} has {len(block.names)} rows."
        )
    return replace(block, names=names, covariance=block.covariance * multiplier)


def _sections(lines: list[Line]) -> Iterator[tuple[Line, str, list[Line]]]:
    """Each START line, its kind, and what lies between it and its END."""
    remaining = iter(lines)
    for start in remaining:
        opening = start.text.lower().split()
        if opening not in (["start", "standard_deviation"], ["start", "covariance_matrix"]):
            raise DinoedError(
                f"{start.where}: expected START STANDARD_DEVIATION or START COVARIANCE_MATRIX, not {start.text[:40]!r}."
            )
        body = []
        for line in remaining:
            if line.text.lower().split() in (["end"], ["end", opening[1]]):
                break
            body.append(line)
        else:
            raise DinoedError(f"{start.where}: this block has no END {opening[1].upper()}. Is the file complete?")
        yield start, opening[1], body


def read_uncertainty(path: Path, control: Control, encoding: str | None) -> list[IndependentBlock]:
    """The values are those of log₁₀ for a log-transformed parameter, as PEST has it."""
    if path.suffix.lower() != ".unc":
        return [_matrix_block(path, control, encoding)]
    blocks = [
        _deviations(start, body, control)
        if kind == "standard_deviation"
        else _covariance(start, body, control, encoding)
        for start, kind, body in _sections(read_lines(path, "uncertainty file", encoding))
    ]
    require_unique([name for block in blocks for name in block.names], "parameter", path)
    return blocks
