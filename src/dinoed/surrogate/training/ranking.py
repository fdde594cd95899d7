"""Surrogates that were trained for other noises, or by other releases, measured by one rule."""

from collections.abc import Sequence

from dinoed.arrays import Array
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.networks.errors import weighted_error
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.learning import HeldOut, learning_of
from dinoed.surrogate.training.weighting import weighting_for


def _error(surrogate: Surrogate, held_out: HeldOut, scale: Array) -> float:
    """The error of the values, plus that of the slopes if there are any."""
    parameters, values, _, slopes = held_out
    error = weighted_error(surrogate.outputs(parameters) - values, values - values.mean(axis=0), scale)
    if slopes is None:
        return error
    jacobians = surrogate.prediction(surrogate.encode(parameters)).jacobians
    predicted = surrogate.output_basis.decoder @ (jacobians @ (surrogate.input_basis.duals.T @ slopes.draws))
    return error + weighted_error(predicted - slopes.changes, slopes.changes, scale)


def validation_errors(space: Workspace, surrogates: Sequence[Surrogate], noise_std: Array) -> list[float]:
    """Each one's `validation_error` for this noise."""
    held_out = learning_of(space.problem).held_out(space)
    scale = weighting_for(noise_std, held_out.signal).divisor(space.problem.outputs)
    return [_error(surrogate, held_out, scale) for surrogate in surrogates]
