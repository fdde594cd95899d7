"""What a design is to pin down: the parameters of a model, or some columns of a table of runs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.files.datasets import Runs
from dinoed.models.priors.parameters import Parameters, Scalar
from dinoed.problems.problem import Problem


class WeightedUnknowns(NamedTuple):
    noun: str  # "field" or "parameters"; of a table also "forecasts" or "readings"
    weight: sparse.csr_array  # the mass matrix, in which a named number counts by the share of its own variance
    places: dict[str, int | slice]  # where each named parameter stands
    scalars: tuple[Scalar, ...] = ()  # those that are normal scores. A table has its own units throughout


def table_columns(problem: Problem, runs: Runs) -> tuple[str, Array]:
    """A table's parameters, and their noun. If it lists none, its forecasts; and failing those, its readings."""
    if runs.parameters.size:
        return "parameters", runs.parameters
    if problem.forecasts:
        return "forecasts", runs.outputs[:, len(problem.readings) :]
    return "readings", problem.stabiliser.back(runs.outputs) if problem.stabiliser else runs.outputs


def _of_table(problem: Problem, runs: Runs) -> WeightedUnknowns:
    (noun, columns), on_mesh = table_columns(problem, runs), runs.parameters.shape[1] - len(runs.names)
    variance = columns[:, on_mesh:].var(axis=0, ddof=1)
    shares = sparse.diags_array(np.divide(1.0, variance, out=np.zeros_like(variance), where=variance > 0))
    blocks = [problem.prior.mass[:on_mesh, :on_mesh], shares] if on_mesh else [shares]
    places: dict[str, int | slice] = {name: on_mesh + number for number, name in enumerate(runs.names)}
    return WeightedUnknowns(noun, sparse.csr_array(sparse.block_diag(blocks)), places)


def unknowns_of(problem: Problem) -> WeightedUnknowns:
    if problem.runs is not None:
        return _of_table(problem, problem.runs)
    if not isinstance(prior := problem.prior, Parameters):
        return WeightedUnknowns("field", prior.mass, {})
    places: dict[str, int | slice] = {**prior.places, **{scalar.name: scalar.place for scalar in prior.scalars}}
    return WeightedUnknowns("parameters" if prior.scalars else "field", prior.mass, places, prior.scalars)
