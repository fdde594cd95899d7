"""Refusing, before any solve, what would not fit."""

import math
import shutil
from pathlib import Path

from dinoed.errors import DinoedError
from dinoed.files.tables.sensor_layouts import MAX_SENSORS
from dinoed.memory import available_memory
from dinoed.numerics.linalg.adaptive import is_large
from dinoed.problems.settings import LimitSettings

MAX_PARAMETERS = 2_000_000


def solver_bytes(nodes: int, dim: int) -> float:
    """An estimate of one worker's memory: the per-cell arrays, and the factorisations of the prior and the model."""
    if is_large(nodes, dim):  # the model iterates
        return 2e8 + nodes * 6e3 + 8 * 16 * nodes ** (4 / 3)
    factors = 6 * nodes * math.log2(nodes) if dim == 2 else 18 * nodes ** (4 / 3)
    return 2e8 + nodes * (5e3 if dim == 2 else 18e3) + 2 * 8 * factors


def require_memory(needed: float, limits: LimitSettings, remedy: str) -> None:
    allowed = limits.memory * 1e9 if limits.memory else available_memory()
    if needed > allowed:
        raise DinoedError(
            f"This needs an estimated {needed / 1e9:,.1f} GB of memory, and {allowed / 1e9:,.1f} GB is available "
            f"(limits.memory). {remedy}"
        )


def require_disk(needed: float, folder: Path, limits: LimitSettings, remedy: str) -> None:
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    allowed = limits.disk * 1e9 if limits.disk else shutil.disk_usage(existing).free
    if needed > allowed:
        raise DinoedError(
            f"This needs an estimated {needed / 1e9:,.1f} GB of disk in {folder}, and {allowed / 1e9:,.1f} GB is "
            f"available (limits.disk). {remedy}"
        )


def require_candidates(count: int) -> None:
    if count > MAX_SENSORS:
        raise DinoedError(f"There are {count:,} candidates; the limit is {MAX_SENSORS:,}.")


def require_mesh(nodes: int, dim: int, limits: LimitSettings) -> None:
    if nodes > MAX_PARAMETERS:
        raise DinoedError(f"The mesh has {nodes:,} points; the limit is {MAX_PARAMETERS:,}. Use a coarser mesh.")
    require_memory(solver_bytes(nodes, dim), limits, "Use a coarser mesh.")


def require_outline_mesh(estimated_nodes: float, limits: LimitSettings) -> None:
    """The same for a plane mesh that is yet to be made."""
    remedy = "Raise mesh.cell_size, or refine less."
    if estimated_nodes > MAX_PARAMETERS:
        raise DinoedError(
            f"The mesh would have about {estimated_nodes:.2g} points; the limit is {MAX_PARAMETERS:,}. {remedy}"
        )
    require_memory(solver_bytes(math.ceil(estimated_nodes), 2), limits, remedy)
