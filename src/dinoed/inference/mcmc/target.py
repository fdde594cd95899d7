"""The misfit Φ = ½ ‖Γ^(-1/2) (F − y)‖² of the measurements, by the PDE. A shift is m minus the prior's mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dinoed.arrays import Array, Indices, digest
from dinoed.errors import SolveError
from dinoed.models.physics.protocol import ForwardModel, Solution, jacobian_rows
from dinoed.models.sensing.noise import Noise
from dinoed.models.sensing.readings import Readings
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.tally import MeteredModel, Tally

_MODELS: "WeakKeyDictionary[Problem, tuple[str, ForwardModel]]" = WeakKeyDictionary()  # a worker builds each once


@dataclass(frozen=True, eq=False)
class Data:
    """k measurements: `outputs` of the model at `readings`, or of the candidates' model if that is None."""

    values: Array
    noise: Noise
    outputs: Indices
    readings: Readings | None

    @cached_property
    def _whitener(self) -> Array:
        return self.noise.whitener(np.arange(len(self.values)))

    def whiten(self, array: Array, transpose: bool = False) -> Array:
        """Γ^(-1/2) · array, for (k,) or (k, q)."""
        if self.noise.independent:
            return (array.T / self.noise.std).T
        return (self._whitener.T if transpose else self._whitener) @ array

    def log_likelihood(self, residuals: Array) -> Array:
        """Of each measurement given all the others, as leaving one out needs it, from whitened residuals (…, k)."""
        precisions = np.sum(self._whitener**2, axis=0)  # the diagonal of Γ⁻¹
        pulls = self.whiten(residuals.reshape(-1, len(precisions)).T, transpose=True).T.reshape(residuals.shape)
        return (np.log(precisions / (2 * np.pi)) - pulls**2 / precisions) / 2

    @cached_property
    def key(self) -> str:
        readings = self.readings
        places = [] if readings is None else [readings.points, readings.times, readings.quantities]
        places += [] if readings is None or readings.layers is None else [readings.layers]
        return digest(self.values, self.outputs, self.noise.std if self.noise.independent else self._whitener, *places)

    def model(self, problem: Problem) -> ForwardModel:
        """Its last outputs are the forecasts."""
        if self.readings is None:
            return problem.whole_model
        if problem not in _MODELS or _MODELS[problem][0] != self.key:
            _MODELS[problem] = self.key, problem.require_model()(self.readings)
        return _MODELS[problem][1]


class Solved(NamedTuple):
    solution: Solution
    residual: Array  # whitened
    misfit: float
    forecasts: Array


def _finite(array: Array) -> Array:
    if not np.isfinite(array).all():
        raise SolveError("the result is not finite")
    return array


class ExactMisfit:
    """The misfit and its derivatives. Every method raises `SolveError` where there is no answer.

    Forward solves go on the `tally`, which may refuse them. By default it is a new one, with no limits.
    """

    def __init__(self, problem: Problem, data: Data, tally: Tally | None = None) -> None:
        self.prior, self.data, self.tally = problem.prior, data, tally or Tally()
        self._model = MeteredModel(data.model(problem), self.tally)
        self._forecasts = len(problem.forecasts)

    def solve(self, shift: Array) -> Solved:
        with np.errstate(all="ignore"):
            solution = self._model.solve(self.prior.mean + shift)
            values = _finite(solution.values)
            residual = self.data.whiten(values[self.data.outputs] - self.data.values)
            misfit = float(_finite(residual @ residual)) / 2
        return Solved(solution, residual, misfit, values[len(values) - self._forecasts :])

    def gradient(self, solved: Solved) -> Array:
        """∂Φ/∂m (n,), by one adjoint solve."""
        weights = self.data.whiten(solved.residual, transpose=True)
        per_output = np.bincount(self.data.outputs, weights, len(solved.solution.values))
        return _finite(solved.solution.adjoint(per_output[:, None])[:, 0])

    def tangent(self, solved: Solved, direction: Array) -> Array:
        """The whitened Jacobian times a direction (n,), by one tangent solve."""
        return _finite(self.data.whiten(solved.solution.tangent(direction[:, None])[self.data.outputs, 0]))

    def rows(self, solved: Solved) -> Array:
        """The whitened Jacobian (k, n)."""
        return _finite(self.data.whiten(jacobian_rows(solved.solution, self.data.outputs)))
