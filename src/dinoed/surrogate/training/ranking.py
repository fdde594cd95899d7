"""Surrogates that were trained for other noises, or by other releases, measured by one rule."""

from collections.abc import Sequence

import numpy as np
import torch

from dinoed.arrays import Array
from dinoed.errors import DinoedError, SolveError
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.networks.data import predict
from dinoed.surrogate.networks.errors import selection_error, weighted_errors
from dinoed.surrogate.samples.tasks import DIRECTIONS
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


def validation_errors(space: Workspace, surrogates: Sequence[Surrogate], noise_std: Array) -> list[float]:
    """Each one's `validation_error` for this noise."""
    parameters, draws, values, slopes = _solved(space)
    scale, errors = weigh_readings(space, noise_std).divisor(space.problem.outputs), []
    for surrogate in surrogates:
        jacobians = predict(surrogate.network, torch.tensor(surrogate.encode(parameters))).jacobians.numpy()
        predicted_slopes = surrogate.output_basis.decoder @ (jacobians @ (surrogate.input_basis.duals.T @ draws))
        gaps, centred = surrogate.outputs(parameters) - values, values - values.mean(axis=0)
        errors.append(selection_error(weighted_errors(gaps, centred, predicted_slopes - slopes, slopes, scale)))
    return errors
