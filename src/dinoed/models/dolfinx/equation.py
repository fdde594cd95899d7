"""A residual in UFL with its Dirichlet conditions, compiled on copies of the user's functions and constants."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from scipy import sparse
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.models.dolfinx.newton import Jacobian, newton
from dinoed.models.dolfinx.spaces import require_serial


def is_part_of(value: Any, function: Any) -> bool:
    """Whether it is that function, or a view of it such as `function.sub(0)`."""
    return hasattr(value, "x") and np.shares_memory(value.x.array, function.x.array)


def _with_fixed_quadrature(form: ufl.Form) -> ufl.Form:
    """With the degrees that FFCx would estimate for it. Its derivatives are exact only if they use the same ones."""

    def group(integral: ufl.Integral) -> str:
        return repr((integral.integral_type(), integral.subdomain_id(), sorted(integral.metadata().items())))

    estimates: dict[str, int] = defaultdict(int)
    for each in form.integrals():
        estimates[group(each)] = max(estimates[group(each)], int(np.max(estimate_total_polynomial_degree(each))))

    def fixed(integral: ufl.Integral) -> ufl.Integral:
        if integral.metadata().get("quadrature_degree", -1) >= 0:
            return integral
        return integral.reconstruct(metadata=integral.metadata() | {"quadrature_degree": estimates[group(integral)]})

    return ufl.Form([fixed(each) for each in form.integrals()])


def _signature(form: ufl.Form) -> str:
    """The same in every process. UFL's own sorts constants by their numbers as text, so they are numbered anew."""
    numbered = {
        each: ufl.Constant(form.ufl_domain(), each.ufl_shape, count) for count, each in enumerate(form.constants())
    }
    return ufl.replace(form, numbered).signature()


class Compiled:
    """A form, with its derivatives by u and by m. One that vanishes is None."""

    def __init__(self, form: ufl.Form, u: Any, m: Any) -> None:
        slopes = [expand_derivatives(ufl.derivative(form, by)) for by in (u, m)]
        self.form = fem.form(form)
        self.by_u, self.by_m = (None if each.empty() else fem.form(each) for each in slopes)
        self.is_linear = u not in slopes[0].coefficients()


def _matrix(form: Any) -> sparse.csr_array:
    """By PETSc, since DOLFINx's own matrices cannot couple a vector space with a scalar one."""
    matrix = petsc.assemble_matrix(form)
    matrix.assemble()
    (starts, columns, entries), shape = matrix.getValuesCSR(), matrix.getSize()
    matrix.destroy()
    return sparse.csr_array((entries, columns, starts), shape=shape)


def _fields(space: Any, free: Indices) -> list[Indices]:
    """The free dofs of each subspace that has any."""
    maps = [space.sub(at).dofmap for at in range(space.num_sub_spaces)]
    fields = [np.intersect1d(each.bs * each.list[..., None] + np.arange(each.bs), free) for each in maps]
    return [field for field in fields if len(field)] or [free]


class Equation:
    """residual(u, m; v) = 0 for all v. `u` and `m` are private copies, which hold the point of the last assembly."""

    def __init__(self, residual: Any, u: Any, m: Any, bcs: Sequence[Any] | None) -> None:
        for name, function in (("u", u), ("m", m)):
            if not isinstance(function, fem.Function):
                raise DinoedError(f"{name} is a {type(function).__name__}, and must be a dolfinx.fem.Function.")
            if function.dtype != np.float64:
                raise DinoedError(f"{name} holds {function.dtype}, and dinoed needs real numbers in float64.")
            if len(function.function_space.component()):
                raise DinoedError(f"{name} is a part of another function. Give a function of a whole space.")
        if is_part_of(m, u):
            raise DinoedError("u and m are the same function. Give each its own.")
        self.space = u.function_space
        require_serial(self.space.mesh)
        tested = [each.ufl_function_space() for each in residual.arguments()] if isinstance(residual, ufl.Form) else []
        if tested != [self.space]:
            raise DinoedError(
                "The residual must be one UFL form, with a test function of the space of u and no trial function. "
                "For a == L, give ufl.action(a, u) - L."
            )
        self.u, self.m, self.start = u.copy(), m.copy(), u.x.array.copy()
        self._users, self._copies = (u, m), {u: self.u, m: self.m}
        is_fixed, values = self._dirichlet([bcs] if isinstance(bcs, fem.DirichletBC) else bcs or [])
        self.free, self._fixed, self._boundary = np.flatnonzero(~is_fixed), np.flatnonzero(is_fixed), values[is_fixed]
        self._fields = _fields(self.space, self.free)
        self.signatures: list[str] = []
        self.data = [self.start, self.free, values]  # the numbers that the signatures leave out
        self._residual = self.compile(residual, "The residual")
        for name, slope in (("u", self._residual.by_u), ("m", self._residual.by_m)):
            if slope is None:
                raise DinoedError(f"The residual does not depend on {name}. Write it with that very Function.")

    def _is_unknown(self, value: Any) -> bool:
        return any(is_part_of(value, function) for function in self._users)

    def _dirichlet(self, bcs: Sequence[Any]) -> tuple[Array, Array]:
        """For each dof of u, whether it is fixed, and at what value."""
        values, is_fixed = np.zeros(len(self.start)), np.zeros(len(self.start), dtype=bool)
        for bc in bcs:
            if not isinstance(bc, fem.DirichletBC) or not self.space._cpp_object.contains(bc.function_space):
                raise DinoedError("Each of bcs must be a dolfinx.fem.dirichletbc on the space of u, or on its sub(i).")
            if self._is_unknown(bc.g):
                raise DinoedError("A Dirichlet value cannot be u or m. Impose that condition weakly, in the residual.")
            bc.set(values)
            is_fixed[bc.dof_indices()[0]] = True
        if is_fixed.all():
            raise DinoedError("bcs fix every dof of u, so nothing is left to solve for.")
        return is_fixed, values

    def compile(self, form: ufl.Form, what: str) -> Compiled:
        """A form of the user's u and m. Its other functions and its constants keep the values that they have now."""
        form = expand_derivatives(form)
        if list(ufl.domain.extract_domains(form)) != [self.space.mesh.ufl_domain()]:
            raise DinoedError(f"{what} must lie on the mesh of u alone. Interpolate its functions onto that mesh.")
        for each in (*form.coefficients(), *form.constants()):
            if each in self._copies:
                continue
            if self._is_unknown(each):
                raise DinoedError(f"{what} uses .sub() or .split() of u or m, which has no derivative. Use ufl.split.")
            if each.dtype != np.float64:
                raise DinoedError(f"{what} has a function or constant of {each.dtype}, and dinoed needs float64.")
            is_function = isinstance(each, fem.Function)
            self._copies[each] = each.copy() if is_function else fem.Constant(self.space.mesh, each.value.copy())
            self.data.append(np.array(each.x.array if is_function else each.value))
        own = _with_fixed_quadrature(ufl.replace(form, self._copies))
        self.signatures.append(_signature(own))
        return Compiled(own, self.u, self.m)

    def move_to(self, state: Array, parameter: Array) -> None:
        self.u.x.array[:], self.m.x.array[:] = state, parameter

    def _residual_at(self, state: Array) -> Array:
        self.u.x.array[:] = state
        residual = fem.assemble_vector(self._residual.form).array.copy()
        residual[self._fixed] = state[self._fixed] - self._boundary
        return residual

    def jacobian_at(self, state: Array) -> Jacobian:
        self.u.x.array[:] = state
        return Jacobian(_matrix(self._residual.by_u), self.free)

    def coupling(self) -> sparse.csr_array:
        """The derivative of the free equations by m."""
        return _matrix(self._residual.by_m)[self.free]

    def solve(self, parameter: Array) -> tuple[Array, Jacobian | None]:
        """The state, always from the same start; and the Jacobian there, if that is known already."""
        self.move_to(self.start, parameter)
        state, jacobian = newton(self._residual_at, self.jacobian_at, self.start, self._fields)
        return state, jacobian if self._residual.is_linear else None
