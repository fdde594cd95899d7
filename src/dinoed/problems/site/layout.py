"""A site file laid out on its mesh: what holds in which cell and on which facet."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError, about
from dinoed.files.meshes import read_mesh
from dinoed.files.opening import read_yaml
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.geometry.projections import LOCAL, parse_crs
from dinoed.problems.limits import require_mesh
from dinoed.problems.settings import LimitSettings
from dinoed.problems.site.boundaries import boundary_facets, overlap_warnings
from dinoed.problems.site.consistency import require_consistent
from dinoed.problems.site.schema import Site
from dinoed.problems.site.unknowns import SiteFile
from dinoed.problems.site.zones import per_cell


@dataclass(frozen=True, eq=False)
class Layout:
    file: SiteFile
    site: Site  # with its unknowns at their medians, unless `at` made this layout
    mesh: Mesh
    crs: str | None  # a map projection, or LOCAL, or None if nothing says
    facets: dict[str, Indices]  # of each boundary condition
    coefficient: Array  # per cell, as are the next two
    source: Array
    prior_mean: Array
    storage: Array | None  # per cell, as is the next
    porosity: Array | None
    warnings: tuple[str, ...]  # about the mesh, and about zones and boundaries that overlap
    reordered: tuple[str, ...]  # the keys whose overlapping zones gave other values in version 0.1.0
    with_slivers: Mesh | None  # the mesh that earlier releases made of an outline whose slivers are now closed

    @property
    def cell_values(self) -> dict[str, Array]:
        """By their keys in the site file."""
        always = {"coefficient": self.coefficient, "source": self.source, "prior.mean": self.prior_mean}
        optional = {"storage": self.storage, "transport.porosity": self.porosity}
        return always | {key: values for key, values in optional.items() if values is not None}

    def at(self, scalars: Array) -> "Layout":
        """For these values of the file's unknowns."""
        return _lay_out(self.file, self.file.at(scalars), self.mesh, self.crs, self.with_slivers)

    @cached_property
    def versions(self) -> list["Layout"]:
        """This one, and one for each unknown, as `file.shifts` describes them."""
        return [self, *map(self.at, self.file.shifts.points[1:])]


def _mesh(site: Site, path: Path, limits: LimitSettings) -> tuple[Mesh, str | None, Mesh | None]:
    folder = path.parent
    if isinstance(site.mesh, Path):
        return read_mesh(folder / site.mesh, folder / site.facets if site.facets else None, site.tags), site.crs, None
    from dinoed.problems.site.outline import outline_mesh  # its libraries are slow to import

    with about(path):
        if site.facets or site.tags:
            raise DinoedError("facets and tags belong to a mesh file. With an outline, use `where` and mesh.zones.")
        return outline_mesh(site.mesh, folder, site.crs, limits)


def _require_dimension(site: Site, dim: int) -> None:
    vectors = {"velocity": site.velocity, "prior.correlation_length": site.prior.correlation_length}
    for key, vector in vectors.items():
        if isinstance(vector, list) and len(vector) != dim:
            raise DinoedError(f"{key} has {len(vector)} entries but the mesh has {dim} dimensions.")
    for number, source in enumerate(site.point_sources):
        if len(source.at) != dim:
            raise DinoedError(f"point_sources.{number}.at has {len(source.at)} coordinates but the domain has {dim}.")
    for name, leak in (site.transport.leaks if site.transport else {}).items():
        if len(leak.at) != dim:
            raise DinoedError(f"transport.leaks.{name} has {len(leak.at)} coordinates but the domain has {dim}.")
    for name, forecast in site.forecasts.items():
        if forecast.at is not None and len(forecast.at) != dim:
            raise DinoedError(f"forecasts.{name}.at has {len(forecast.at)} coordinates but the domain has {dim}.")


def read_layout(path: Path, limits: LimitSettings, cell_size: float | None = None, coarse: bool = False) -> Layout:
    """`cell_size` replaces that of a mesh from an outline. With `coarse`, the site is laid out on its `coarse_mesh`."""
    keys = read_yaml(path, "site file")
    if coarse:
        keys["mesh"] = keys["coarse_mesh"]
    if cell_size:
        keys["mesh"]["cell_size"] = cell_size
    file = SiteFile(keys, str(path))
    site = file.site
    with about(path):
        if file.unknowns and site.equation != "diffusion":
            raise DinoedError(f"{file.unknowns[0].name} is unknown, which needs `equation: diffusion`.")
        require_consistent(site)
        if site.coarse_mesh and site.facets:
            raise DinoedError(
                "coarse_mesh cannot go with facets, which fit one mesh. Use `where`, or the meshes' groups."
            )
    if site.crs is not None and site.crs != LOCAL and parse_crs(site.crs, f"{path}: crs").is_geographic:
        raise DinoedError(
            f"{path}: crs is in longitude and latitude, but a mesh needs lengths. Give a projection, like EPSG:32611."
        )
    mesh, crs, with_slivers = _mesh(site, path, limits)
    require_mesh(len(mesh.points), mesh.dim, limits)
    with about(path):
        _require_dimension(site, mesh.dim)
        return _lay_out(file, site, mesh, crs, with_slivers)


def _lay_out(file: SiteFile, site: Site, mesh: Mesh, crs: str | None, with_slivers: Mesh | None) -> Layout:
    facets = {name: boundary_facets(mesh, name, condition) for name, condition in site.boundaries.items()}
    fields = {
        "coefficient": per_cell(mesh, site.coefficient, "coefficient"),
        "source": per_cell(mesh, site.source, "source", default=0.0),
        "prior.mean": per_cell(mesh, site.prior.mean, "prior.mean"),
    }
    if site.storage is not None:
        fields["storage"] = per_cell(mesh, site.storage, "storage")
    if site.transport:
        fields["porosity"] = per_cell(mesh, site.transport.porosity, "transport.porosity")
    warnings = [*mesh.warnings, *overlap_warnings(site.boundaries, facets)]
    warnings += [warning for field in fields.values() for warning in field.warnings]
    return Layout(
        file=file,
        site=site,
        mesh=mesh,
        crs=crs,
        facets=facets,
        coefficient=fields["coefficient"].values,
        source=fields["source"].values,
        prior_mean=fields["prior.mean"].values,
        storage=fields["storage"].values if "storage" in fields else None,
        porosity=fields["porosity"].values if "porosity" in fields else None,
        warnings=tuple(warnings),
        reordered=tuple(key for key, field in fields.items() if field.differs_from_last_wins),
        with_slivers=with_slivers,
    )
