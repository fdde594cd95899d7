"""One probe per thing that can be missing."""

from __future__ import annotations

import importlib
import sys
from typing import Any


def version(module: str, path: str | None = None) -> dict[str, Any]:
    if path:
        sys.path.append(path)
    return {"version": str(getattr(importlib.import_module(module), "__version__", "found"))}


def compile_form() -> dict[str, Any]:
    import dolfin as dl

    area = dl.assemble(dl.Constant(1.0) * dl.dx(domain=dl.UnitSquareMesh(2, 2)))
    if abs(area - 1.0) > 1e-12:
        raise ArithmeticError(f"the unit square came out with area {area}")
    return {"version": "compiled and assembled"}
