"""The steady cavity flow that carries the convection–diffusion–reaction problems: Taylor–Hood elements and Newton."""

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.numerics.geometry.assembly import quadrature
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.direct import factorise

# The direct solver does not pivot between fronts, so the Newton matrix (never the residual) gets this much
# pressure mass. It also fixes the pressure's constant.
_PENALTY = 1e-5


@skfem.BilinearForm
def _transport(u: skfem.DiscreteField, w: skfem.DiscreteField, data: dict[str, Array]) -> Array:
    return dot(data["velocity"], grad(u)) * w


@skfem.BilinearForm
def _weighted_mass(u: skfem.DiscreteField, w: skfem.DiscreteField, data: dict[str, Array]) -> Array:
    return data["weight"] * u * w


def _quadratic(mesh: Mesh) -> skfem.Element:
    return skfem.ElementTriP2() if mesh.dim == 2 else skfem.ElementTetP2()


def cavity_velocity(mesh: Mesh, viscosity: float) -> Array:
    """The P2 velocity (dim, dofs) in the unit square or cube, with v = e_y on x = 0, −e_y on x = 1, 0 elsewhere."""
    dim = mesh.dim
    basis = skfem.Basis(mesh.skfem, _quadratic(mesh), intorder=5 if dim == 2 else 6)
    pressure = basis.with_element(mesh.skfem.elem())
    viscous = viscosity * laplace.assemble(basis)
    divergence = sparse.hstack(
        [skfem.BilinearForm(lambda u, q, _, i=i: grad(u)[i] * q).assemble(basis, pressure) for i in range(dim)]
    )
    penalty = _PENALTY * mass.assemble(pressure)
    count = dim * basis.N
    walls = basis.get_dofs().all()
    free = np.setdiff1d(np.arange(count + pressure.N), walls + basis.N * np.arange(dim)[:, None])
    position = np.vstack([*[basis.doflocs.T] * dim, pressure.doflocs.T])[free].round(12)

    unknowns = np.zeros(count + pressure.N)
    velocity = unknowns[:count].reshape(dim, -1)
    velocity[1] = np.isclose(basis.doflocs[0], 0.0) * 1.0 - np.isclose(basis.doflocs[0], 1.0)
    factors, previous = None, np.inf
    for step in range(60):
        inertia = float(step > 0)  # start from Stokes flow
        fields = [basis.interpolate(inertia * component) for component in velocity]
        momentum = viscous + _transport.assemble(basis, velocity=np.array([np.asarray(f) for f in fields]))
        forces = (momentum @ velocity.T).T.ravel() - divergence.T @ unknowns[count:]
        residual = np.concatenate([forces, divergence @ unknowns[:count]])[free]
        error = float(np.linalg.norm(residual))
        if step > 0 and error < 1e-12:
            return velocity.copy()
        if factors is None or step == 1 or error > 0.2 * previous:
            shear = [[_weighted_mass.assemble(basis, weight=f.grad[j]) for j in range(dim)] for f in fields]
            block = sparse.block_diag([momentum] * dim) + sparse.block_array(shear)
            matrix = sparse.block_array([[block, -divergence.T], [divergence, penalty]], format="csr")
            factors = None  # release the old factors before making new ones
            factors = factorise(matrix[free][:, free], position)
        unknowns[free] -= factors.solve(residual)
        previous = error
    raise DinoedError("The Navier–Stokes velocity did not converge on this mesh. Use more cells (mesh.cells).")


def drift(mesh: Mesh, velocity_mesh: Mesh, velocity: Array) -> Array:
    """∫ v φᵢ on each cell of `mesh` (cells, vertices, dim), for a P2 velocity on the same or a coarser mesh."""
    element = _quadratic(velocity_mesh)
    dofs = skfem.Dofs(velocity_mesh.skfem, element).element_dofs

    def evaluate(points: Array) -> Array:
        cell, barycentric = velocity_mesh.locate(points)
        shapes = [element.lbasis(barycentric[:, 1:].T, i)[0] for i in range(len(dofs))]
        return np.einsum("ip,xip->px", shapes, velocity[:, dofs[:, cell]])

    # Interpolate into P2 on `mesh`; the products with the hat functions are then integrated exactly.
    hats, weights = quadrature(mesh.dim)
    moments = (hats * weights) @ np.array([element.lbasis(hats[1:], i)[0] for i in range(len(dofs))]).T
    corners = np.column_stack([1 - element.doflocs.sum(axis=1), element.doflocs]) > 0
    ends = np.array([np.flatnonzero(each)[[0, -1]] for each in corners])  # each node is halfway between two vertices
    size, pairs = len(mesh.points), sparse.triu(mesh.adjacency, format="coo")
    keys = np.sort(pairs.row.astype(np.int64) * size + pairs.col)
    halfway = (mesh.points[keys // size] + mesh.points[keys % size]) / 2
    nodal = np.concatenate([evaluate(some) for some in np.array_split(halfway, len(keys) // 200_000 + 1)])
    integrals = np.empty(mesh.gradients.shape)
    for part in mesh.parts:
        own = np.sort(mesh.cells[part][:, ends], axis=2)
        integrals[part] = moments @ nodal[np.searchsorted(keys, own[..., 0] * size + own[..., 1])]
    return mesh.volumes[:, None, None] * integrals
