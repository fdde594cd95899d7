"""Runs of the model for many particles at once, counted against hard limits."""

import time
from dataclasses import dataclass, field

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.errors import SolveError
from dinoed.inference.mcmc.target import Data
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.executors import Workers
from dinoed.surrogate.samples.tally import LimitReachedError, Tally


def run_each(problem: Problem, parameters: Array, data: Data | None, kept: Indices | None, deadline: float) -> Array:
    """The `kept` outputs, or all, with NaN where a run fails. At the deadline it returns the rows that it has."""
    model = data.model(problem) if data else problem.whole_model
    outputs = np.full((len(parameters), problem.outputs if kept is None else len(kept)), np.nan)
    for row, parameter in enumerate(parameters):
        if time.time() > deadline:
            return outputs[:row]
        try:
            values = model.solve(parameter).values
        except SolveError:
            continue
        if np.isfinite(values).all():
            outputs[row] = values if kept is None else values[kept]
    return outputs


@dataclass(eq=False)
class ModelRuns:
    """A `Simulate`. With `data` its model is that of the measurements' places."""

    problem: Problem
    data: Data | None = None
    kept: Indices | None = None
    workers: Workers = field(default_factory=Workers)
    tally: Tally = field(default_factory=Tally)
    failed: int = 0

    def __call__(self, parameters: Array) -> Array:
        self.tally.spend(len(parameters))
        problem, arguments = self.problem, (self.data, self.kept, self.tally.deadline)
        shares = even_slices(len(parameters), -(-len(parameters) // self.workers.count))
        futures = [self.workers.submit(run_each, problem, parameters[share], *arguments) for share in shares]
        outputs = np.concatenate([future.result() for future in futures])
        self.failed += int(np.isnan(outputs[:, 0]).sum())
        if len(outputs) < len(parameters):
            self.tally.solves -= len(parameters) - len(outputs)
            self.tally.reached = "minutes"
            raise LimitReachedError("minutes")
        return outputs


def failure_warnings(failed: int, solves: int) -> list[str]:
    warning = (
        f"{failed:,} of {solves:,} runs failed and count as impossible: this is the posterior over the parameters at "
        "which the model can be run."
    )
    return [warning] if failed else []
