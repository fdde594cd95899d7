"""What makes plain runs a problem, wherever they come from: the usable ones, their prior and their identity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, digest
from dinoed.errors import DinoedError
from dinoed.files.datasets import Runs
from dinoed.models.priors.gaussian import GaussianPrior
from dinoed.models.priors.parameters import Parameters, scalars_of
from dinoed.models.priors.protocol import Prior
from dinoed.models.sensing.listing import counted, listed
from dinoed.problems.marks import prior_mark

FEWEST_RUNS = 10  # with fewer, no run can be spared to test a design
Draws = Array | Mapping[str, Array] | None  # of the parameters


def varies(values: Array) -> Array:
    """For each column, whether it has two different numbers."""
    return np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)


def usable_runs(runs: Runs, origins: Sequence[str], outputs: Sequence[str], source: str) -> tuple[Runs, list[str]]:
    """Without those that failed or repeat another, with notes for the user. `outputs` are the outputs' names."""
    values = np.hstack([runs.parameters, runs.outputs])
    unnamed = [f"parameter {at}" for at in range(runs.parameters.shape[1] - len(runs.names))]
    columns, lacking = [*unnamed, *runs.names, *outputs], ~np.isfinite(values)
    failed, notes = lacking.any(axis=1), []
    if failed.any():
        counts = lacking.sum(axis=0)
        worst = [f"{columns[at]} ({counts[at]})" for at in np.argsort(-counts, kind="stable") if counts[at]]
        which = [origins[at] for at in np.flatnonzero(failed).tolist()]
        notes.append(
            f"{source}: left out {failed.sum():,} of {len(failed):,} runs as failed: "
            f"{listed(which, 6)}. Values are missing in {listed(worst, 4)}. "
            "The results hold only for the part of the prior where the model runs."
        )
    kept, copies, first = [], [], dict[bytes, int]()
    for at in np.flatnonzero(~failed).tolist():
        earlier = first.setdefault(values[at].tobytes(), at)
        if earlier == at or not (values[at] % 1).any():  # counts and zeros repeat by chance
            kept.append(at)
        else:
            copies.append(f"{origins[at]} (as {origins[earlier]})")
    if copies:
        notes.append(f"{source}: left out {counted(len(copies), 'run')} that another repeats: {listed(copies, 4)}.")
    if len(kept) < FEWEST_RUNS:
        count = f"{source} has {counted(len(kept), 'usable run')}; at least {FEWEST_RUNS} are needed."
        raise DinoedError(" ".join([count, *notes]))
    return Runs(runs.parameters[kept], runs.outputs[kept], runs.names), notes


def _prior_of(parameters: Array) -> GaussianPrior:
    """Of the columns' means and variances, in which each counts alike. Without any, it only holds the place."""
    varying = varies(parameters)
    if not varying.any():
        size = max(len(varying), 1)
        return GaussianPrior(np.resize(parameters[0], size), np.ones(size))
    variances = np.where(varying, parameters.var(axis=0, ddof=1), 0.0)
    prior = GaussianPrior(parameters.mean(axis=0), variances)
    prior.mass = sparse.diags_array(1 / np.where(varying, variances, 1.0), format="csr")
    return prior


def problem_fields(runs: Runs, prior: Prior | None = None) -> dict[str, Any]:
    """The fields of `Problem` that usable runs settle."""
    return {
        "physics": digest(runs.parameters, runs.outputs, runs.names, prior and prior_mark(prior)),
        "prior": prior or _prior_of(runs.parameters),
        "make_model": None,
        "has_derivatives": False,
        "runs": runs,
    }


def _numbers(given: Any, what: str) -> Array:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DinoedError(f"{what} must be an array of numbers ({error}).") from error


def _stacked(parts: Mapping[str, Array], prior: Prior | None) -> tuple[Array, tuple[str, ...]]:
    """As `Parameters` orders them: the fields, and then the scalars, whose names come too."""
    arrays = {str(name): _numbers(part, f"The parameter {name}") for name, part in parts.items()}
    if prior is None:
        sizes = {name: part.shape[1:] for name, part in sorted(arrays.items(), key=lambda item: item[1].ndim < 2)}
    elif isinstance(prior, Parameters):
        sizes = {name: field.mean.shape for name, field in prior.fields.items()}
        sizes |= {scalar.name: () for scalar in prior.scalars}
    else:
        raise DinoedError("parameters by name need a dinoed.Parameters as their prior, or none.")
    if set(sizes) != set(arrays):
        raise DinoedError(f"parameters has {listed(list(arrays))}, but the prior has {listed(list(sizes))}.")
    count = np.atleast_1d(next(iter(arrays.values()))).shape[0]
    for name, size in sizes.items():
        if arrays[name].shape != (count, *size[:1]):
            raise DinoedError(f"The parameter {name} has shape {arrays[name].shape}, and not {(count, *size[:1])}.")
    return np.column_stack([arrays[name] for name in sizes]), tuple(name for name in sizes if not sizes[name])


def _own_units(parameters: Array | Mapping[str, Array], prior: Prior | None) -> tuple[Array, tuple[str, ...]]:
    """(count, n), checked against the prior; and the names of the scalars."""
    scalars = scalars_of(prior) if prior else ()
    if isinstance(parameters, Mapping) and parameters:
        values, names = _stacked(parameters, prior)
    else:
        values, names = _numbers(parameters, "parameters"), tuple(scalar.name for scalar in scalars)
    if values.ndim != 2 or (prior and values.shape[1] != len(prior.mean)):
        raise DinoedError(f"parameters has shape {values.shape}; give (count, {len(prior.mean) if prior else 'n'}).")
    for scalar in scalars:
        (low, high), column = scalar.distribution.support(), values[:, scalar.place]
        for run in np.flatnonzero((column < low) | (column > high)):
            raise DinoedError(
                f"{scalar.name} is {column[run]:g} in run {run}, but its prior is from {low:g} to {high:g}. "
                "The runs must be draws from the prior, in the parameters' own units."
            )
    return values, names


def array_fields(parameters: Draws, outputs: Array, prior: Prior | None) -> dict[str, Any]:
    """`problem_fields` and the warnings, from a user's arrays."""
    outputs = _numbers(outputs, "outputs")
    if outputs.ndim != 2:
        raise DinoedError(f"outputs has shape {outputs.shape}; give a row for each run, as (count, d).")
    values, names = (np.empty((len(outputs), 0)), ()) if parameters is None else _own_units(parameters, prior)
    if len(values) != len(outputs):
        raise DinoedError(f"parameters has {len(values):,} runs but outputs {len(outputs):,}.")
    origins, columns = [f"run {at}" for at in range(len(values))], [f"output {at}" for at in range(outputs.shape[1])]
    runs, notes = usable_runs(Runs(values, outputs, names), origins, columns, "The table")
    if not varies(runs.outputs).any():
        raise DinoedError("No output differs between the runs, so there is nothing to learn from them.")
    return problem_fields(runs, prior if values.shape[1] else None) | {"warnings": tuple(notes)}


def in_scores(parameters: Draws, jacobians: Array, prior: Prior) -> tuple[Array, Array]:
    """Samples and their Jacobians by the normal scores of the prior's scalars, from those in their own units."""
    if parameters is None:
        raise DinoedError("Jacobians need the parameters at which they were taken.")
    if not isinstance(parameters, Mapping) and not scalars_of(prior):
        return parameters, jacobians
    scores = _own_units(parameters, prior)[0].copy()
    for scalar in scalars_of(prior):
        scores[:, scalar.place] = scalar.score(scores[:, scalar.place])
    if not isinstance(prior, Parameters) or np.shape(jacobians)[::2] != scores.shape:
        return scores, jacobians  # which the dataset refuses, with all the shapes
    return scores, np.asarray(jacobians) * prior.slopes(scores)[:, None, :]
