"""A first look at the model's truths, as many as its cost allows, before anything is assumed of the model."""

from collections.abc import Callable

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.nested.own_units import is_skewed
from dinoed.placement.simulation.affordable import affordable
from dinoed.placement.simulation.simulation import Simulation
from dinoed.placement.simulation.simulators import Simulator
from dinoed.placement.simulation.truths import Truths, in_blocks


def _are_linear(simulation: Simulation, values: Array, shifts: Callable[[slice], Array]) -> bool:
    (origin,), (rows,), vectors = simulation.models["prior_mean"]
    prior = simulation.belief.space.problem.prior
    rounding = 1e-6 * values.std(axis=0) + 1e-12 * np.abs(values).max(axis=0)
    for some in [slice(1), *in_blocks(len(values), len(vectors))]:  # the first draw mostly settles it
        points = prior.precision(shifts(some).T).T @ vectors
        if (np.abs(origin + points @ rows.T - values[some]) > rounding).any():
            return False
    return True


def follows_linearisation(simulation: Simulation, simulator: Simulator) -> bool:
    """Whether the model did at the search's samples. A scalar that is no Gaussian bends it, as does relative noise."""
    request, samples = simulation.request, simulation.samples
    if "prior_mean" not in simulation.models or any(map(is_skewed, request.scalars)) or request.watched.stabiliser:
        return False
    return (
        simulator.is_model
        and bool(len(samples))
        and _are_linear(simulation, simulation.tables["values"], samples.shifts)
    )


def survey(simulation: Simulation, truths: Truths, most: int, seems_linear: bool) -> tuple[int, bool]:
    """How many truths were solved, and whether a model that `seems_linear` was so at all of them."""
    count = affordable(simulation.belief, truths.first, simulation.belief.fewest_truths, most)
    draws, numbers = truths.first(count), np.arange(count)
    if not (seems_linear and draws.solved.all()):
        return count, False
    return count, _are_linear(simulation, draws.values, lambda some: truths.shifts(numbers[some]))
