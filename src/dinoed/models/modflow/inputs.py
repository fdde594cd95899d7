"""The input files that MODFLOW is run on, and the changes that a run makes to them."""

import re
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from dinoed.arrays import Array, digest

SIMULATION = "mfsim.nam"
_COPY_NAME = re.compile(r"(?:/[^\s']*)?(input\d+\.txt)")
_ARRAYS = {b"ICELLTYPE", b"K", b"K22", b"K33", b"ANGLE1", b"ANGLE2", b"ANGLE3", b"WETDRY"}
_CONDUCTIVITIES = {b"K", b"K22", b"K33"}
_RATIOS = {b"K22OVERK", b"K33OVERK"}

# For residuals: it assembles the whole matrix, with nothing added to steady the iterations, and hardly solves.
_ASSEMBLER = b"""BEGIN OPTIONS
NO_PTC ALL
END OPTIONS
BEGIN NONLINEAR
OUTER_DVCLOSE 1e30
OUTER_MAXIMUM 2
END NONLINEAR
BEGIN LINEAR
INNER_MAXIMUM 1
INNER_DVCLOSE 1e30
INNER_RCLOSE 1e30
LINEAR_ACCELERATION BICGSTAB
END LINEAR
"""


def copy_name(number: int) -> str:
    return f"input{number}.txt"


def write_array(name: str, values: Array) -> None:
    """To the working folder, as the binary file from which `with_conductivity_files` has that array read."""
    header = struct.pack("=2i2d16s3i", 1, 1, 0.0, 0.0, name.encode(), len(values), 1, 1)
    Path(f"{name}.bin").write_bytes(header + values.tobytes())


@dataclass(frozen=True, eq=False)
class SimulationInput:
    files: dict[str, bytes]
    originals: dict[str, str]  # of each file, the name that the user knows
    model: str  # the flow model's name, in capitals
    solver: str  # the names of its IMS, NPF and DIS or DISV files
    flow: str
    grid: str
    inexact: tuple[str, ...]  # the packages and options that the derivatives cannot follow
    takes_k_once: bool  # whether a package other than NPF works something out from K as the simulation starts

    @property
    def key(self) -> str:
        return digest(self.model, *(part for each in self.files.items() for part in each))

    def write(self, folder: Path) -> None:
        for name, content in self.files.items():
            (folder / name).write_bytes(content)

    def in_users_names(self, message: str) -> str:
        return _COPY_NAME.sub(lambda found: self.originals.get(found[1], found[1]), message)

    def with_conductivity_files(self, names: list[str]) -> Self:
        """These arrays of NPF come from files of their own, so that all that depends on K follows it."""
        kept, is_replaced = [], False
        for line in self.files[self.flow].split(b"\n"):
            first, second = [*line.upper().replace(b",", b" ").split(maxsplit=2), b"", b""][:2]
            if first in _ARRAYS or first == b"END":
                is_replaced = first in _CONDUCTIVITIES
            if (first, second) == (b"END", b"GRIDDATA"):
                kept += [f"{name}\nOPEN/CLOSE {name}.bin (BINARY)".encode() for name in names]
            if not is_replaced and first not in _RATIOS:
                kept.append(line)
        return replace(self, files=self.files | {self.flow: b"\n".join(kept)})

    def for_residuals(self) -> Self:
        return replace(self, files=self.files | {self.solver: _ASSEMBLER})
