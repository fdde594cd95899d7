"""The forward model of an `Equation`: its outputs, with their tangents and adjoints."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.models.dolfinx.equation import Compiled, Equation, is_part_of
from dinoed.models.dolfinx.spaces import dofs_at_nodes, point_matrix
from dinoed.models.priors.parameters import Parameters
from dinoed.models.priors.protocol import Prior
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.mesh import Mesh

Output: TypeAlias = sparse.csr_array | Compiled  # some rows on the dofs of u, or one functional


@dataclass(frozen=True, eq=False)
class DolfinxModel:
    equation: Equation
    dofs: Indices  # the dof of m that each parameter is
    readings: Sequence[Output]
    forecasts: Sequence[Output]

    def solve(self, parameter: Array) -> "DolfinxSolution":
        return DolfinxSolution(self, parameter)


def _row(form: Any, size: int) -> sparse.csr_array:
    return sparse.csr_array((1, size) if form is None else fem.assemble_vector(form).array[None])


class DolfinxSolution:
    """With the residual R and the outputs q, J = ∂q/∂m − ∂q/∂u (∂R/∂u)⁻¹ ∂R/∂m, on the free dofs of u."""

    def __init__(self, model: DolfinxModel, parameter: Array) -> None:
        self._model, self._outputs = model, [*model.readings, *model.forecasts]
        self._parameter = np.empty(len(model.dofs))
        self._parameter[model.dofs] = parameter
        self._state, self._jacobian = model.equation.solve(self._parameter)
        model.equation.move_to(self._state, self._parameter)
        self.values = np.hstack([self._value(output) for output in self._outputs])

    def _value(self, output: Output) -> Array | float:
        return fem.assemble_scalar(output.form) if isinstance(output, Compiled) else output @ self._state

    def _slopes(self, output: Output) -> tuple[sparse.csr_array, sparse.csr_array]:
        if isinstance(output, Compiled):
            return _row(output.by_u, len(self._state)), _row(output.by_m, len(self._parameter))
        return output, sparse.csr_array((output.shape[0], len(self._parameter)))

    @cached_property
    def _derivatives(self) -> tuple[Any, sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """The factors of ∂R/∂u, and ∂R/∂m, ∂q/∂u and ∂q/∂m. Values alone need none of them."""
        equation, dofs = self._model.equation, self._model.dofs
        equation.move_to(self._state, self._parameter)
        jacobian = self._jacobian or equation.jacobian_at(self._state)
        by_u, by_m = (sparse.vstack(rows, "csr") for rows in zip(*map(self._slopes, self._outputs), strict=True))
        return jacobian.factors, equation.coupling()[:, dofs], by_u[:, equation.free], by_m[:, dofs]

    def tangent(self, directions: Array) -> Array:
        factors, coupling, by_u, by_m = self._derivatives
        return by_m @ directions - by_u @ factors.solve(coupling @ directions)

    def adjoint(self, weights: Array) -> Array:
        factors, coupling, by_u, by_m = self._derivatives
        return by_m.T @ weights - coupling.T @ factors.solve(by_u.T @ weights, "T")


def parameter_dofs(m: Any, prior: Prior, mesh: Mesh | None) -> Indices:
    """The dof of m that each of the prior's parameters is: by its place if there is a mesh, and else in order."""
    if isinstance(prior, Parameters) and prior.fields and len(prior.names) > 1:
        raise DinoedError(f"m is one function, so its prior cannot have the parts {', '.join(prior.names)}. Give one.")
    meshes = [each for each in (getattr(prior, "mesh", None), mesh) if each is not None]
    dofs, *others = [dofs_at_nodes(m.function_space, each) for each in meshes] or [np.arange(len(m.x.array))]
    if any((dofs != other).any() for other in others):
        raise DinoedError("mesh= numbers its points otherwise than the prior's mesh. Leave it out.")
    if len(prior.mean) != len(dofs):
        raise DinoedError(f"The prior has {len(prior.mean):,} parameters, but m has {len(dofs):,} dofs.")
    return dofs


class Observer:
    """Turns the user's `observation` and forecasts into outputs of the equation."""

    def __init__(self, equation: Equation, u: Any, observation: Any) -> None:
        self._equation, self._observation = equation, u if observation is None else observation
        self.is_pointwise = isinstance(self._observation, fem.Function)
        self._part = self._observation.function_space if self.is_pointwise else u.function_space
        if self.is_pointwise and not is_part_of(self._observation, u):
            raise DinoedError("observation= is a function, so it must be a component of u, such as u.sub(0).")

    def at(self, points: Array) -> sparse.csr_array:
        if self._part.value_size != 1:
            raise DinoedError(
                f"A reading at a point is one number, but this state has {self._part.value_size}. "
                "Choose one with observation=u.sub(0) or u.sub(0).sub(1), or give a matrix or functionals."
            )
        return point_matrix(self._equation.space, self._part, Sensors(points))

    def _functional(self, form: Any, what: str) -> Compiled:
        if not isinstance(form, ufl.Form) or form.arguments():
            raise DinoedError(f"{what} must be a UFL functional with no test function, such as u * ufl.dx.")
        compiled = self._equation.compile(form, what)
        if compiled.by_u is None and compiled.by_m is None:
            raise DinoedError(f"{what} depends on neither u nor m. Write it with those very Functions.")
        return compiled

    def readings(self, points: Array) -> list[Output]:
        given, size = self._observation, len(self._equation.start)
        if self.is_pointwise:
            return [self.at(points)]
        if isinstance(given, list | tuple) and any(isinstance(each, ufl.Form) for each in given):
            return [self._functional(each, f"observation[{at}]") for at, each in enumerate(given)]
        is_matrix = sparse.issparse(given) or isinstance(given, np.ndarray)
        if not is_matrix or given.shape[1:] != (size,) or given.dtype.kind not in "biuf":
            raise DinoedError(
                f"observation= must be u.sub(i), a list of UFL functionals, or a real NumPy or SciPy matrix with "
                f"{size:,} columns, one for each dof of u."
            )
        return [sparse.csr_array(given, dtype=float, copy=True)]

    def forecast(self, name: str, given: Any) -> Output:
        """Of a point, or of a functional."""
        if isinstance(given, list | tuple | np.ndarray):
            return self.at(np.array([given], dtype=float))
        return self._functional(given, f"The forecast {name}")
