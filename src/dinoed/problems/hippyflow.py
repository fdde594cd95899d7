"""Fitting hIPPYflow's files to a problem."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.files.datasets import hippyflow_dataset, order_by_coordinates
from dinoed.problems.problem import Problem

_SAME_OUTPUTS = 1e-3  # allows for another quadrature rule
_TRUNCATED, _UNRELATED = 0.02, 0.7  # relative errors of a Jacobian along prior draws
log = logging.getLogger(__name__)


def stored_order(problem: Problem, folder: Path) -> Indices:
    """Each parameter's position in the arrays of a hIPPYflow folder, which are in DOLFIN's dof order."""
    coordinates = folder / "dof_coordinates.npy"
    if problem.mesh and coordinates.exists():
        return order_by_coordinates(coordinates, problem.mesh.points)
    if problem.dof_order:
        return problem.dof_order()
    if problem.mesh:
        raise DinoedError(
            f"The order of the parameters in {folder} is unknown. Save the parameter space's "
            "tabulate_dof_coordinates() there as dof_coordinates.npy, or install FEniCS (`make fenics`)."
        )
    return np.arange(len(problem.prior.mean))


def with_hippyflow_data(problem: Problem, folder: Path) -> Problem:
    """Take the training samples from hIPPYflow's files. One is solved again, to show that they fit."""
    model = problem.whole_model
    dataset = hippyflow_dataset(folder, len(problem.prior.mean), problem.outputs, lambda: stored_order(problem, folder))
    ours, theirs = model.solve(dataset.parameters[0]), dataset.solution(0)
    if (gap := np.linalg.norm(ours.values - theirs.values) / np.linalg.norm(ours.values)) > _SAME_OUTPUTS:
        raise DinoedError(
            f"{folder} is not a dataset of {problem.description}: its first sample's outputs are off by {gap:.1%}. "
            "Its mesh, dof order, PDE or sensors differ."
        )
    draws = problem.prior.fluctuations(np.random.default_rng(0), 8)
    exact, stored = ours.tangent(draws), theirs.tangent(draws)
    if np.vdot(exact, stored) < 0:
        log.info("%s holds −J, as hIPPYflow 0.2.0 writes it. The sign is corrected.", folder)
        dataset, stored = dataset.with_negated_jacobians(), -stored
    if (gap := np.linalg.norm(exact - stored) / np.linalg.norm(exact)) > _UNRELATED:
        raise DinoedError(f"{folder}: the first sample's Jacobian is off by {gap:.0%}. It belongs to another dataset.")
    if gap > _TRUNCATED:
        log.warning("%s: the Jacobians are off by about %.0f%%, as if their rank were too low.", folder, 100 * gap)
    return replace(problem, dataset=dataset)
