"""DOLFINx's function spaces in dinoed's terms: their mesh, the order of their dofs, and their values at points."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.mesh import Mesh

_GET_IT = "Run `make dolfinx`, or install fenics-dolfinx from conda-forge and dinoed beside it: docs/guides/dolfinx.md."
_SIMPLICES, _BOXES = ("interval", "triangle", "tetrahedron"), ("quadrilateral", "hexahedron")
_NEAR = 1e-8  # of a cell's size, or of the mesh's


def require_dolfinx() -> None:
    try:
        import dolfinx
    except ImportError as error:
        raise DinoedError(f"DOLFINx cannot be imported ({error}). {_GET_IT}") from error
    if [int(part) for part in dolfinx.__version__.split(".")[:2]] < [0, 11]:
        raise DinoedError(f"This is DOLFINx {dolfinx.__version__}, and dinoed needs 0.11. {_GET_IT}")
    if not dolfinx.has_petsc4py or dolfinx.default_scalar_type != np.float64:
        raise DinoedError(f"dinoed needs a DOLFINx with petsc4py for float64, not a complex build. {_GET_IT}")


def require_serial(domain: Any) -> None:
    if domain.comm.size > 1:
        raise DinoedError(
            f"The mesh is shared by {domain.comm.size} MPI processes. Start dinoed without mpirun: "
            "it solves samples side by side, each on a whole mesh."
        )


def _require_flat(domain: Any, cells: tuple[str, ...], need: str, remedy: str) -> None:
    if domain.topology.cell_name() not in cells:
        fault = f"has cells of the type {domain.topology.cell_name()}"
    elif domain.geometry.cmaps[0].degree > 1:
        fault = "has curved cells"
    elif domain.topology.dim != domain.geometry.dim:
        fault = f"is a {domain.topology.dim}D manifold in {domain.geometry.dim}D"
    else:
        return
    raise DinoedError(f"{need}, but this mesh {fault}. {remedy}")


def dolfinx_mesh(space: Any) -> Mesh:
    """The `Mesh` of a scalar P1 space of DOLFINx, for a `MaternPrior`. Its points are the space's dofs, in order."""
    require_dolfinx()
    from dolfinx import fem

    if not isinstance(space, fem.FunctionSpace):
        raise DinoedError(f"dolfinx_mesh takes a function space, such as m.function_space, not {type(space).__name__}.")
    require_serial(space.mesh)
    remedy = "Otherwise give m a GaussianPrior, in the order of m.x.array."
    _require_flat(space.mesh, _SIMPLICES[1:], "A dinoed.Mesh has straight triangles or tetrahedra", remedy)
    element = space.ufl_element()
    if space.value_shape or element.is_mixed or element.discontinuous or element.embedded_superdegree != 1:
        raise DinoedError(f'A field on a dinoed.Mesh is scalar and ("Lagrange", 1), not {element}. {remedy}')
    points = space.tabulate_dof_coordinates()[:, : space.mesh.geometry.dim]
    if len(points) != space.mesh.topology.index_map(0).size_local or element.num_entity_dofs[0][0] != 1:
        raise DinoedError(f"A field on a dinoed.Mesh has its dofs at the vertices, unlike {element}. {remedy}")
    return Mesh(np.array(points, dtype=float), space.dofmap.list.astype(np.intp))


def dofs_at_nodes(space: Any, mesh: Mesh) -> Indices:
    """The dof of this space that sits at each of the mesh's points."""
    size = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
    if space.value_size == 1 and space.element.interpolation_ident:
        places = space.tabulate_dof_coordinates()[:, : space.mesh.geometry.dim]
        if places.shape == mesh.points.shape:
            near = _NEAR * np.ptp(places, axis=0).max()
            if np.abs(places - mesh.points).max() <= near:  # also where two nodes share a place, as along a crack
                return np.arange(size)
            distances, dofs = KDTree(places).query(mesh.points)
            if distances.max() <= near and len(set(dofs)) == size:
                return dofs
    raise DinoedError(
        f"The {len(mesh.points):,} points of the prior's mesh are not where the {size:,} dofs of m are. "
        'Make m scalar and ("Lagrange", 1), and the mesh with dinoed.dolfinx_mesh(m.function_space).'
    )


def _cell_of(domain: Any, point: Array, nearby: Indices) -> int | None:
    """By reference coordinates, since the tolerance of DOLFINx's own test is a fixed length."""
    geometry, is_simplex = domain.geometry, domain.topology.cell_name() in _SIMPLICES
    for cell in sorted(nearby):
        corners = geometry.x[geometry.dofmaps[0][cell], : geometry.dim]
        try:
            (local,) = geometry.cmaps[0].pull_back(point[None] - corners[0], corners - corners[0])
        except RuntimeError:  # the map of a box need have no inverse outside it
            continue
        if local.min() > -_NEAR and (local.sum() if is_simplex else local.max()) < 1 + _NEAR:
            return cell
    return None


def point_matrix(whole: Any, part: Any, sensors: Sensors) -> sparse.csr_array:
    """The matrix that evaluates `part`, a scalar space or subspace, at the sensors, from the dofs of `whole`."""
    from dolfinx import fem, geometry

    domain, dim = whole.mesh, whole.mesh.geometry.dim
    need = "Readings at points need straight simplices, quadrilaterals or hexahedra"
    _require_flat(domain, _SIMPLICES + _BOXES, need, "Give observation= a matrix or functionals.")
    sensors.require_dimension(dim)
    points = np.pad(np.asarray(sensors.points, dtype=float), ((0, 0), (0, 3 - dim)))
    tree = geometry.bb_tree(domain, dim, padding=_NEAR * np.ptp(domain.geometry.x, axis=0).max())
    nearby = geometry.compute_collisions_points(tree, points)

    vector = fem.Function(whole).x
    basis, block = fem.Function(part, vector), whole.dofmap.bs
    matrix = sparse.lil_array((len(points), len(vector.array)))
    for row, point in enumerate(points):
        cell = _cell_of(domain, point[:dim], nearby.links(row))
        if cell is None:
            raise DinoedError(f"The point {sensors.place(row)} is outside the mesh of u. Move or remove it.")
        for dof in (block * whole.dofmap.cell_dofs(cell)[:, None] + np.arange(block)).ravel():
            vector.array[dof] = 1.0
            matrix[row, dof] = basis.eval(point, [cell])[0]
            vector.array[dof] = 0.0
    return matrix.tocsr()
