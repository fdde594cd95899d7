"""Runs of a user's function. Whatever goes wrong in one is that run's failure, and no other's."""

import importlib.util
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError, SolveError
from dinoed.models.physics.functions.autodiff import AUTODIFF, Function, Pullback, TorchMode, call_numpy
from dinoed.models.physics.functions.isolation import Isolated, forks_safely
from dinoed.models.physics.own_units import ScaledSolution
from dinoed.models.physics.protocol import DenseSolution, Solution, ValuesOnly
from dinoed.models.physics.user_code import as_failure
from dinoed.models.priors.parameters import Parameters
from dinoed.models.priors.protocol import Prior

Outcome = Solution | SolveError


class BatchError(SolveError):
    """A call with several draws failed, and nothing says which of them is at fault."""


@dataclass(frozen=True, eq=False)
class _Differentiable:
    """Of one point. A few rows of the Jacobian cost a few backward passes."""

    values: Array
    pullback: Pullback

    @cached_property
    def _jacobian(self) -> Array:
        return self.adjoint(np.eye(len(self.values))).T

    def tangent(self, directions: Array) -> Array:
        return self._jacobian @ directions

    def adjoint(self, weights: Array) -> Array:
        with as_failure():
            return self.pullback(np.ascontiguousarray(weights.T))[:, 0].T


@dataclass(frozen=True, eq=False)
class _Caller:
    """Of points (B, n) in their own units."""

    function: Function
    prior: Prior
    outputs: int
    derivatives: str | None
    vectorized: bool

    def _arrange(self, points: Any) -> Any:
        given = points if self.vectorized else points[0]
        return self.prior.split(given) if isinstance(self.prior, Parameters) else given

    def __call__(self, points: Array, mode: TorchMode, jacobians: bool, lazily: bool) -> list[Solution]:
        call = AUTODIFF.get(self.derivatives or "", call_numpy)
        with as_failure():
            values, pullback = call(self.function, self._arrange, points, mode)
        shape = (len(points), self.outputs) if self.vectorized else (self.outputs,)
        if values.shape != shape and not (self.outputs == 1 and values.shape == shape[:-1]):
            raise SolveError(f"it returned the shape {values.shape}, and the readings and forecasts need {shape}")
        values = values.reshape(len(points), -1)
        if pullback is None or not jacobians:
            return [ValuesOnly(row) for row in values]
        if lazily and len(points) == 1:
            return [_Differentiable(values[0], pullback)]
        with as_failure():
            rows = pullback(np.eye(self.outputs))
        return [DenseSolution(row, rows[:, at]) for at, row in enumerate(values)]


def _require_usable(function: Any, derivatives: Any, timeout: Any) -> None:
    if not callable(function):
        raise DinoedError(f"from_function needs a function, not a {type(function).__name__}. See also from_model.")
    if derivatives not in (None, "differences", *AUTODIFF):
        raise DinoedError(f'derivatives={derivatives!r} is unknown. Give None, "torch", "jax" or "differences".')
    if timeout is not None and not (isinstance(timeout, Real) and float(timeout) > 0):
        raise DinoedError(f"timeout={timeout!r} must be a positive number of seconds, or None.")
    if derivatives == "jax" and timeout is not None:
        raise DinoedError("A timeout needs a forked process, in which JAX does not work. Leave it out.")
    if derivatives == "jax" and importlib.util.find_spec("jax") is None:
        raise DinoedError('derivatives="jax" needs JAX. Install it: pip install jax')


class Runner:
    def __init__(
        self,
        function: Function,
        prior: Prior,
        outputs: int,
        derivatives: str | None,
        vectorized: bool,
        timeout: float | None,
    ) -> None:
        _require_usable(function, derivatives, timeout)
        self.prior, self.derivatives, self.vectorized = prior, derivatives, vectorized
        self.timeout = None if timeout is None else float(timeout)
        self._caller = _Caller(function, prior, outputs, derivatives, vectorized)
        self._isolated = None if timeout is None else Isolated(self._caller, float(timeout))
        self.runs, self.seconds = 0, 0.0  # made by this process, and their wall time

    def survive_crashes(self) -> None:
        """As with a timeout, where that is safe and no backward pass needs the run's memory."""
        if self._isolated is None and self.derivatives not in AUTODIFF and forks_safely():
            self._isolated = Isolated(self._caller, math.inf)

    def restart(self) -> None:
        """So that a forked process sees what has changed in this one."""
        if self._isolated:
            self._isolated.stop()

    def _call(self, points: Array, mode: TorchMode, jacobians: bool, lazily: bool) -> list[Outcome]:
        self.runs, started = self.runs + len(points), time.perf_counter()
        try:
            solutions = (self._isolated or self._caller)(points, mode, jacobians, lazily and not self._isolated)
        except SolveError as error:
            if len(points) > 1:
                raise BatchError(str(error)) from error
            return [error]
        finally:
            self.seconds += time.perf_counter() - started
        not_finite = "it returned NaN or infinity"
        return [each if np.isfinite(each.values).all() else SolveError(not_finite) for each in solutions]

    def run(
        self, points: Array, mode: TorchMode, jacobians: bool = False, together: bool = False, lazily: bool = False
    ) -> Iterator[Outcome]:
        """At points (B, n) of the prior's vector. With `jacobians`, solutions have those that the library gives.

        `together` makes one call of a vectorized function, and may raise `BatchError`. `lazily` puts off the
        backward passes until they are asked for.
        """
        prior, size = self.prior, len(points) if together and self.vectorized else 1
        own = prior.values(points) if isinstance(prior, Parameters) else np.array(points, dtype=float)
        slopes = prior.slopes(points) if isinstance(prior, Parameters) and jacobians else None
        for first in range(0, len(points), size):
            for at, outcome in enumerate(self._call(own[first : first + size], mode, jacobians, lazily), first):
                if slopes is None or isinstance(outcome, SolveError):
                    yield outcome
                else:
                    yield ScaledSolution(outcome, slopes[at].copy)
