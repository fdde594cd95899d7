"""A site file laid out on its mesh: what holds in which cell and on which facet."""

from dataclasses import dataclass
from pathlib import Path

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError, about
from dinoed.geometry.mesh import Mesh
from dinoed.geometry.projections import LOCAL, parse_crs
from dinoed.problems.limits import require_mesh
from dinoed.problems.settings import LimitSettings
from dinoed.problems.site.boundaries import boundary_facets, overlap_warnings
from dinoed.problems.site.schema import Site
from dinoed.problems.site.zones import per_cell
from dinoed.readers.files import read_yaml
from dinoed.readers.mesh_files import read_mesh


@dataclass(frozen=True, eq=False)
class Layout:
    site: Site
    mesh: Mesh
    crs: str | None  # a map projection, or LOCAL, or None if nothing says
    facets: dict[str, Indices]  # of each boundary condition
    coefficient: Array  # per cell, as are the next two
    source: Array
    prior_mean: Array
    warnings: tuple[str, ...]  # about the mesh, and about zones and boundaries that overlap
    reordered: tuple[str, ...]  # the keys whose overlapping zones gave other values in version 0.1.0


def _mesh(site: Site, path: Path, limits: LimitSettings) -> tuple[Mesh, str | None]:
    folder = path.parent
    if isinstance(site.mesh, Path):
        return read_mesh(folder / site.mesh, folder / site.facets if site.facets else None, site.tags), site.crs
    from dinoed.problems.site.outline import outline_mesh  # its libraries are slow to import

    with about(path):
        if site.facets or site.tags:
            raise DinoedError("facets and tags belong to a mesh file. With an outline, use `where` and mesh.zones.")
        return outline_mesh(site.mesh, folder, site.crs, limits)


def _require_consistent(site: Site, dim: int) -> None:
    vectors = {"velocity": site.velocity, "prior.correlation_length": site.prior.correlation_length}
    for key, vector in vectors.items():
        if isinstance(vector, list) and len(vector) != dim:
            raise DinoedError(f"{key} has {len(vector)} entries but the mesh has {dim} dimensions.")
    if site.velocity and site.equation == "diffusion":
        raise DinoedError("velocity is used only with `equation: reaction`.")


def read_layout(path: Path, limits: LimitSettings) -> Layout:
    site = Site.parse(read_yaml(path, "site file"), str(path))
    if site.crs is not None and site.crs != LOCAL and parse_crs(site.crs, f"{path}: crs").is_geographic:
        raise DinoedError(
            f"{path}: crs is in longitude and latitude, but a mesh needs lengths. Give a projection, like EPSG:32611."
        )
    mesh, crs = _mesh(site, path, limits)
    require_mesh(len(mesh.points), mesh.dim, limits)
    with about(path):
        _require_consistent(site, mesh.dim)
        facets = {name: boundary_facets(mesh, name, condition) for name, condition in site.boundaries.items()}
        fields = {
            "coefficient": per_cell(mesh, site.coefficient, "coefficient"),
            "source": per_cell(mesh, site.source, "source", default=0.0),
            "prior.mean": per_cell(mesh, site.prior.mean, "prior.mean"),
        }
        warnings = [*mesh.warnings, *overlap_warnings(site.boundaries, facets)]
    warnings += [warning for field in fields.values() for warning in field.warnings]
    return Layout(
        site=site,
        mesh=mesh,
        crs=crs,
        facets=facets,
        coefficient=fields["coefficient"].values,
        source=fields["source"].values,
        prior_mean=fields["prior.mean"].values,
        warnings=tuple(warnings),
        reordered=tuple(key for key, field in fields.items() if field.differs_from_last_wins),
    )
