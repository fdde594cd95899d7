"""The forward model of a plain function."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.models.physics.functions.autodiff import AUTODIFF
from dinoed.models.physics.functions.differences import Differences
from dinoed.models.physics.functions.probe import Probe, probe
from dinoed.models.physics.functions.runner import BatchError, Outcome, Runner
from dinoed.models.physics.protocol import DenseSolution, Solution
from dinoed.models.priors.variance import covariance_diagonal


class FunctionModel:
    """Making one calls nothing."""

    def __init__(self, runner: Runner) -> None:
        self.runner, self.failed_on_a_batch = runner, False
        self._solved: dict[bytes, Outcome] = {}

    @cached_property
    def probe(self) -> Probe:
        """A worker is handed this, and so makes no runs but those of its tasks."""
        return probe(self.runner)

    def probe_again(self) -> Probe:
        """In a notebook the function's data may have changed since."""
        self.probe, self.failed_on_a_batch = probe(self.runner), False
        return self.probe

    @property
    def runs_per_solve(self) -> int:
        differences = self.probe.differences
        return differences.runs(len(self.runner.prior.mean)) if differences else 1

    @cached_property
    def _std(self) -> Array:
        return np.sqrt(covariance_diagonal(self.runner.prior))

    def _by_differences(self, differences: Differences, point: Array) -> Outcome:
        points, values = differences.points(point, self._std), []
        try:
            for outcome in self.runner.run(points, self.probe.mode, together=True):
                if isinstance(outcome, SolveError):
                    return outcome
                values.append(outcome.values)
        except BatchError as error:
            return SolveError(str(error))
        return DenseSolution(values[0], differences.jacobian(points, np.array(values)))

    def _outcomes(self, points: Array, jacobians: bool, together: bool, lazily: bool) -> list[Outcome]:
        if jacobians and (differences := self.probe.differences):
            return [self._by_differences(differences, point) for point in points]
        jacobians = jacobians and self.runner.derivatives in AUTODIFF
        return list(self.runner.run(points, self.probe.mode, jacobians, together, lazily))

    @contextmanager
    def solved_at(self, points: Array, jacobians: bool, together: bool) -> Iterator[None]:
        """Run these points (B, n) now. In the block `solve` looks them up, whichever models are wrapped around it."""
        outcomes = self._outcomes(points, jacobians, together, lazily=False)
        self._solved = {point.tobytes(): outcome for point, outcome in zip(points, outcomes, strict=True)}
        try:
            yield
        finally:
            self._solved = {}

    def solve(self, parameter: Array) -> Solution:
        point = np.asarray(parameter, dtype=float)
        outcome = self._solved.get(point.tobytes()) or self._outcomes(point[None], True, False, lazily=True)[0]
        if isinstance(outcome, SolveError):
            raise outcome
        return outcome
