"""Meshes and their groups from Gmsh, XDMF, VTK and DOLFIN files. See docs/reference/meshes.md."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from dinoed.errors import DinoedError, about
from dinoed.files.meshes.build import build_mesh, on_points_of
from dinoed.files.meshes.dolfin import read_dolfin
from dinoed.files.meshes.gmsh import read_gmsh
from dinoed.files.meshes.raw import MAX_MEGABYTES, RawMesh
from dinoed.files.meshes.vtu import read_pvtu, read_vtu
from dinoed.files.meshes.xdmf import read_xdmf
from dinoed.files.opening import require_file
from dinoed.numerics.geometry.mesh import Mesh

_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    ".msh2": read_gmsh,
    ".msh4": read_gmsh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".vtu": read_vtu,
    ".pvtu": read_pvtu,
    ".xml": read_dolfin,
}


def read_mesh(path: Path, facet_path: Path | None = None, tags: str | None = None) -> Mesh:
    """Read and check a mesh. Boundary groups may be in a second file; `tags` names the cell data that holds groups."""
    if facet_path and path.suffix.lower() == facet_path.suffix.lower() == ".xml":
        raw = facet_source = _load(path, lambda mesh: read_dolfin(mesh, facet_path))
    else:
        raw = facet_source = _load(path)
        if facet_path:
            part = _load(facet_path)
            with about(facet_path):
                facet_source = on_points_of(raw, part, facet_path.stem)
    with about(path):
        mesh = build_mesh(raw, facet_source, tags)
    return replace(mesh, warnings=tuple(f"{path.name}: {warning}" for warning in mesh.warnings))


def _load(path: Path, reader: Callable[[Path], RawMesh] | None = None) -> RawMesh:
    require_file(path, "mesh", MAX_MEGABYTES)
    reader = reader or _READERS.get(path.suffix.lower())
    if reader is None:
        remedy = "Mesh it first: gmsh -2 (or -3)." if path.suffix == ".geo" else "`meshio convert` reads many others."
        raise DinoedError(f"{path}: unknown mesh format. Use .msh, .xdmf, .vtu, .pvtu or DOLFIN's .xml. {remedy}")
    with about(path):
        if not path.stat().st_size:
            raise DinoedError("it is empty. Export it again.")
        try:
            return reader(path)
        except DinoedError:
            raise
        except Exception as error:  # a damaged file can upset any step of parsing it
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error) or type(error).__name__
            raise DinoedError(f"it cannot be read as a mesh ({cause}). Export it again.") from error
