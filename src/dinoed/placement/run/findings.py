"""What holds a surrogate back, measured on the validation samples. The design's own checks use other samples."""

from dataclasses import replace

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.placement.request import Request
from dinoed.placement.run.sizes import Findings, Sizes
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.networks.data import Prediction, held_out_data
from dinoed.surrogate.networks.errors import value_gaps
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.stages import Prepared


def _usable(request: Request) -> Indices:
    """The readings of the installed sensors and of the allowed candidates."""
    constraints = request.constraints
    return np.flatnonzero(np.isin(request.choices.owner, [*constraints.installed, *constraints.options([])]))


def _in_noise(gaps: Array, request: Request) -> Array:
    """Squares (count, usable readings) of gaps (count, outputs)."""
    usable = _usable(request)
    return (gaps[:, usable] / request.noise.std[usable]) ** 2


def _worst(squares: Array) -> float:
    """0 if there are no samples, as of the slopes of a model with no derivatives."""
    return float(np.sqrt(squares.mean(axis=0).max())) if len(squares) else 0.0


def worst_error(space: Workspace, request: Request, surrogate: Surrogate) -> float:
    """`Findings.error` of a surrogate from elsewhere."""
    wanted = Wanted(basis=surrogate.input_basis, jacobian=False)
    solved, basis = space.samples("validation", space.data.validation, wanted).load(), surrogate.output_basis
    outputs = surrogate.prediction(solved["coordinates"]).outputs
    return _worst(_in_noise(basis.mean + outputs @ basis.decoder.T - solved["values"], request))


def findings_of(request: Request, sizes: Sizes, prepared: Prepared, surrogate: Surrogate) -> Findings:
    rank, outputs, costs = prepared.inputs.rank, prepared.outputs, surrogate.costs
    held_out = held_out_data(prepared.validation.load(), rank, outputs)
    reduced = held_out.reduced
    errors = _in_noise(value_gaps(surrogate.prediction(reduced.inputs), held_out), request)
    lost_values = value_gaps(Prediction(reduced.outputs, reduced.jacobians), held_out)
    lost_slopes = outputs.decoder @ (reduced.jacobians @ held_out.directions) - held_out.slopes
    solving = costs["samples"]["cpu_seconds"] + costs["jacobians"]["cpu_seconds"]
    return Findings(
        sizes=replace(sizes, samples=prepared.train.count, input_rank=rank, output_rank=outputs.rank),
        error=_worst(errors),
        median_error=float(np.median(np.sqrt(errors.mean(axis=1)))),
        validation_error=surrogate.metrics["validation_error"],
        left_out=_worst(_in_noise(np.concatenate(lost_slopes.transpose(0, 2, 1)), request)),
        left_out_of_outputs=_worst(_in_noise(lost_values, request)),
        sample_seconds=solving / (prepared.train.count + prepared.validation.count),
        step_seconds=costs["training"]["cpu_seconds"] / sizes.steps,
        out_of_samples=prepared.train.count < sizes.samples,
    )
