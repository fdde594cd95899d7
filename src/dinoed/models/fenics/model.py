"""A hIPPYlib model in a worker, seen through the forward-model protocol."""

from typing import Any

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.models.fenics.periodic import PeriodicPrior, Seams
from dinoed.models.fenics.process import Worker
from dinoed.models.priors.matern import MaternPrior
from dinoed.models.priors.protocol import Prior
from dinoed.numerics.geometry.assembly import mass_matrix
from dinoed.numerics.geometry.mesh import Mesh

_SAME_MASS = 1e-6


def _matrix(loaded: dict[str, Any], prefix: str = "") -> sparse.csr_array:
    return sparse.csr_array(tuple(loaded[prefix + part] for part in ("entries", "indices", "indptr")))


class HippylibProblem:
    """A loaded PDE and prior.

    Fields are in DOLFIN's dof order. Given our own `mesh`, or if the space is periodic, they are in vertex order.
    """

    def __init__(self, worker: Worker, loaded: dict[str, Any], mesh: Mesh | None = None) -> None:
        self.worker = worker
        self.periodic = len(loaded["vertices"]) > len(loaded["points"])
        if self.periodic:
            mesh = Mesh(loaded["vertices"], loaded["vertex_cells"].astype(np.intp))
        self.mesh = mesh or Mesh(loaded["points"], loaded["cells"].astype(np.intp))
        self.dofs = loaded["dof_of_vertex"].astype(np.intp) if mesh else np.arange(len(loaded["points"]))
        self.seams = Seams(self.dofs)
        self.prior = self._prior(_matrix(loaded), _matrix(loaded, "mass_"), loaded["mean"])
        self.steps: Array | None = loaded["steps"]  # the start and each step's end, if it is time-dependent
        self.current: object = None  # the solution that the worker holds

    def _prior(self, operator: sparse.csr_array, mass: sparse.csr_array, mean: Array) -> Prior:
        ours = self.seams.copy.T @ mass_matrix(self.mesh) @ self.seams.copy
        if abs(ours - mass).max() > _SAME_MASS * abs(mass).max():
            raise DinoedError(
                "The prior's M is not the mass matrix of its mesh. Leave prior.M as hIPPYlib assembles it, "
                "with a quadrature degree of 2 or more."
            )
        if self.periodic:
            return PeriodicPrior(self.mesh, self.seams, operator, mass, mean)
        return MaternPrior(self.mesh, operator[self.dofs][:, self.dofs], mean[self.dofs])

    def at(self, points: Array | None) -> "HippylibModel":
        """Observe these points; or, for None, what the user's observable does."""
        return HippylibModel(
            self, 0 if points is None else self.worker.call("model.observe", points=points)["observation"]
        )

    def require_simulated(self, times: Array) -> None:
        first, last = (0.0, 0.0) if self.steps is None else self.steps[[0, -1]]
        slack = 1e-9 * (last - first)
        outside = times[~((times >= first - slack) & (times <= last + slack))]
        if len(outside):
            raise DinoedError(
                f"The time {outside[0]:g} is outside the simulation, which runs from {first:g} to {last:g}. "
                "Correct it, or change t_init or t_final."
            )

    def through_time(self, points: Array, times: Array | None) -> "HippylibModel":
        """Observe a time-dependent state at each point, at that point's time."""
        if times is None:
            raise DinoedError("This hIPPYlib model is time-dependent, so every reading needs a time.")
        self.require_simulated(times)
        return HippylibModel(self, self.worker.call("transient.observe", points=points, times=times)["observation"])

    @property
    def module(self) -> str:
        """The worker's module that solves it."""
        return "model" if self.steps is None else "transient"

    def stock_evaluation(self, points: Array, data: Array, noise_std: float, **options: float) -> dict[str, Any]:
        """hIPPYlib's own `map` and `eigenvalues`, and the CPU `seconds` that they took."""
        self.current = None
        reply = self.worker.call("stock.evaluate", points=points, data=data, noise_std=noise_std, **options)
        return reply | {"map": reply["map"][self.dofs]}


class HippylibModel:
    def __init__(self, problem: HippylibProblem, observation: int) -> None:
        self.problem, self.observation = problem, observation

    def solve(self, parameter: Array) -> "HippylibSolution":
        return HippylibSolution(self, self.problem.seams.average @ parameter)

    def stock_sample(self, parameter: Array, basis: Array) -> dict[str, Any]:
        """The `values` and `jacobian` of one training sample, and the CPU `seconds` that hIPPYlib took."""
        self.problem.current = None
        average = self.problem.seams.average
        function = "stock.sample" if self.problem.steps is None else "stock.transient_sample"
        return self.problem.worker.call(
            function, observation=self.observation, parameter=average @ parameter, basis=average @ basis
        )

    def projector(self, kind: str, **options: Any) -> tuple[Array, Array]:
        """The vectors and spectrum of one of hIPPYflow's projectors."""
        if self.problem.steps is not None:
            raise DinoedError("hIPPYflow's projectors are run on steady models only. Use the default reducer.")
        self.problem.current = None
        reply = self.problem.worker.call("projectors.compute", kind=kind, observation=self.observation, **options)
        return reply["vectors"] if kind == "pod" else reply["vectors"][self.problem.dofs], reply["spectrum"]


class HippylibSolution:
    def __init__(self, model: HippylibModel, parameter: Array) -> None:
        self._problem, self._observation, self._parameter = model.problem, model.observation, parameter
        self.values = self._solve()

    def _solve(self) -> Array:
        self._problem.current = None
        reply = self._problem.worker.call(
            f"{self._problem.module}.solve", observation=self._observation, parameter=self._parameter
        )
        self._problem.current = self
        return reply["values"]

    def _apply(self, columns: Array, adjoint: bool) -> Array:
        if self._problem.current is not self:
            self._solve()
        reply = self._problem.worker.call(
            f"{self._problem.module}.apply", observation=self._observation, columns=columns, adjoint=adjoint
        )
        return reply["columns"]

    def tangent(self, directions: Array) -> Array:
        return self._apply(self._problem.seams.average @ directions, adjoint=False)

    def adjoint(self, weights: Array) -> Array:
        return self._problem.seams.average.T @ self._apply(weights, adjoint=True)
