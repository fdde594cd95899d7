"""The linear model that the covariance of plain runs implies, and what a table of runs is asked to pin down."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.problems.problem import Problem


class LinearModels(NamedTuple):
    """N linear models in a subspace where the prior is N(0, I)."""

    values: Array  # at the origin, (N, channels)
    rows: Array  # (N, channels, r)
    vectors: Array  # (n, r)


def ensemble_model(values: Array, unknowns: Array) -> LinearModels:
    """It has the mean and the covariance of these runs' values (count, channels) and unknowns (count, n)."""
    joint = np.hstack([values, unknowns])
    root = (joint - joint.mean(axis=0)) / np.sqrt(len(joint) - 1)
    if len(root) > root.shape[1]:
        root = np.linalg.qr(root, mode="r")
    rows, vectors = np.split(root.T, [values.shape[1]])
    return LinearModels(values.mean(axis=0)[None], rows[None], vectors)


class Unknowns(NamedTuple):
    """The columns of a table whose variance a design removes."""

    noun: str
    values: Array  # (runs, n)
    weight: sparse.csr_array  # in which a named column counts by the share of its own variance


def table_unknowns(problem: Problem) -> Unknowns:
    """Its parameters. If it lists none, its forecasts; and failing those, the readings themselves."""
    runs, readings = problem.runs, len(problem.readings)
    assert runs is not None
    noun, values, on_mesh = "parameters", runs.parameters, runs.parameters.shape[1] - len(runs.names)
    if not values.size and problem.forecasts:
        noun, values = "forecasts", runs.outputs[:, readings:]
    elif not values.size:
        noun, values = "readings", problem.stabiliser.back(runs.outputs) if problem.stabiliser else runs.outputs
    variance = values[:, on_mesh:].var(axis=0, ddof=1)
    shares = sparse.diags_array(np.divide(1.0, variance, out=np.zeros_like(variance), where=variance > 0))
    blocks = [problem.prior.mass[:on_mesh, :on_mesh], shares] if on_mesh else [shares]
    return Unknowns(noun, values, sparse.csr_array(sparse.block_diag(blocks)))
