"""Surrogates that were trained for other noises, or by other releases, measured by one rule."""

from collections.abc import Sequence

import numpy as np
import torch

from dinoed.arrays import Array
from dinoed.errors import DinoedError, SolveError
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.networks.data import predict
from dinoed.surrogate.networks.errors import weighted_error
from dinoed.surrogate.samples.tasks import DIRECTIONS, Wanted
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.weighting import weigh_readings

SAMPLES = 16


def _solved(space: Workspace) -> list[Array]:
    """Of the first validation samples: m, some prior draws V, F and J V."""
    problem, solved = space.problem, []
    stream, count = space.stream("validation", SAMPLES)
    for index in range(count):
        rng = stream.rng(index)
        try:
            parameter, solution = space.solve(stream, index, rng)
            draws = problem.prior.fluctuations(rng, DIRECTIONS)
            solved.append((parameter, draws, solution.values, solution.tangent(draws)))
        except SolveError:
            continue
    if len(solved) < 2:
        raise DinoedError("The runs cannot be compared, since the validation samples do not solve. Set checkpoint=.")
    return [np.array(part) for part in zip(*solved, strict=True)]


def _errors_of_values(space: Workspace, surrogates: Sequence[Surrogate], noise_std: Array) -> list[float]:
    """On the stored validation runs."""
    runs, (stream, _) = space.samples("validation", space.data.validation, Wanted()), space.stream("validation", 0)
    parameters, values = stream.parameters(space.problem, runs.solved), runs.load("values")["values"]
    scale, centred = weigh_readings(space, noise_std, runs).divisor(space.problem.outputs), values - values.mean(axis=0)
    return [weighted_error(surrogate.outputs(parameters) - values, centred, scale) for surrogate in surrogates]


def validation_errors(space: Workspace, surrogates: Sequence[Surrogate], noise_std: Array) -> list[float]:
    """Each one's `validation_error` for this noise."""
    if not space.problem.has_derivatives:
        return _errors_of_values(space, surrogates, noise_std)
    parameters, draws, values, slopes = _solved(space)
    scale, errors = weigh_readings(space, noise_std).divisor(space.problem.outputs), []
    for surrogate in surrogates:
        jacobians = predict(surrogate.network, torch.tensor(surrogate.encode(parameters))).jacobians.numpy()
        predicted_slopes = surrogate.output_basis.decoder @ (jacobians @ (surrogate.input_basis.duals.T @ draws))
        gaps, centred = surrogate.outputs(parameters) - values, values - values.mean(axis=0)
        errors.append(weighted_error(gaps, centred, scale) + weighted_error(predicted_slopes - slopes, slopes, scale))
    return errors
