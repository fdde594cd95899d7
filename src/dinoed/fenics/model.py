"""A hIPPYlib model in a worker, seen through the forward-model protocol."""

from typing import Any

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.fenics.process import Worker
from dinoed.geometry.mesh import Mesh
from dinoed.priors.matern import MaternPrior


class HippylibProblem:
    """A loaded PDE and prior. Given our own `mesh`, fields are in its vertex order; otherwise in DOLFIN's dof order."""

    def __init__(self, worker: Worker, loaded: dict[str, Any], mesh: Mesh | None = None) -> None:
        self.worker = worker
        self.mesh = mesh or Mesh(loaded["points"], loaded["cells"].astype(np.intp))
        self.dofs = loaded["dof_of_vertex"].astype(np.intp) if mesh else np.arange(len(loaded["points"]))
        self.nodes = np.argsort(self.dofs)
        operator = sparse.csr_array((loaded["entries"], loaded["indices"], loaded["indptr"]))
        self.prior = MaternPrior(self.mesh, operator[self.dofs][:, self.dofs], loaded["mean"][self.dofs])
        self.current: object = None  # the solution that the worker holds

    def at(self, points: Array | None) -> "HippylibModel":
        """Observe these points; or, for None, what the user's observable does."""
        return HippylibModel(
            self, 0 if points is None else self.worker.call("model.observe", points=points)["observation"]
        )

    def stock_evaluation(self, points: Array, data: Array, noise_std: float, **options: float) -> dict[str, Any]:
        """hIPPYlib's own `map` and `eigenvalues`, and the CPU `seconds` that they took."""
        self.current = None
        reply = self.worker.call("stock.evaluate", points=points, data=data, noise_std=noise_std, **options)
        return reply | {"map": reply["map"][self.dofs]}


class HippylibModel:
    def __init__(self, problem: HippylibProblem, observation: int) -> None:
        self.problem, self.observation = problem, observation

    def solve(self, parameter: Array) -> "HippylibSolution":
        return HippylibSolution(self, parameter[self.problem.nodes])

    def stock_sample(self, parameter: Array, basis: Array) -> dict[str, Any]:
        """The `values` and `jacobian` of one training sample, and the CPU `seconds` that hIPPYlib took."""
        self.problem.current, nodes = None, self.problem.nodes
        return self.problem.worker.call(
            "stock.sample", observation=self.observation, parameter=parameter[nodes], basis=basis[nodes]
        )

    def projector(self, kind: str, **options: Any) -> tuple[Array, Array]:
        """The vectors and spectrum of one of hIPPYflow's projectors."""
        self.problem.current = None
        reply = self.problem.worker.call("projectors.compute", kind=kind, observation=self.observation, **options)
        return reply["vectors"] if kind == "pod" else reply["vectors"][self.problem.dofs], reply["spectrum"]


class HippylibSolution:
    def __init__(self, model: HippylibModel, parameter: Array) -> None:
        self._problem, self._observation, self._parameter = model.problem, model.observation, parameter
        self.values = self._solve()

    def _solve(self) -> Array:
        self._problem.current = None
        reply = self._problem.worker.call("model.solve", observation=self._observation, parameter=self._parameter)
        self._problem.current = self
        return reply["values"]

    def _apply(self, columns: Array, adjoint: bool) -> Array:
        if self._problem.current is not self:
            self._solve()
        reply = self._problem.worker.call(
            "model.apply", observation=self._observation, columns=columns, adjoint=adjoint
        )
        return reply["columns"]

    def tangent(self, directions: Array) -> Array:
        return self._apply(directions[self._problem.nodes], adjoint=False)

    def adjoint(self, weights: Array) -> Array:
        return self._apply(weights, adjoint=True)[self._problem.dofs]
