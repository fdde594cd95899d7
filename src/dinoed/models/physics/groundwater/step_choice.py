"""How fine the time steps are: a fixed rule for heads, and for a solute a trial at a typical m."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.groundwater.conductance import speed
from dinoed.models.physics.groundwater.exchange import TransportEquation
from dinoed.models.physics.groundwater.flow import Flow

RESOLUTION = 4  # steps per doubling of the time since a change of rate
MAX_STEPS = 1024  # a solute's steps are not halved beyond this count
TIGHTEST, LOOSEST = 5e-4, 0.02  # tolerances, as shares of the source's concentration
_ERROR_AT_PECLET_1 = 0.005  # about what the mesh does to a front


@dataclass(frozen=True)
class StepChoice:
    resolution: int
    error: float | None = None  # estimated: the largest error of a concentration, as a share of the source's


def matching_tolerance(transport: TransportEquation, flow: Flow) -> float:
    """An error like the mesh's own, which falls as the square of the cell Péclet number. So both fall together."""
    fastest = np.zeros(len(transport.mesh.cells))
    for head in flow.heads:
        fastest = np.maximum(fastest, speed(*flow.darcy_flux(head).T))
    peclet = np.median(transport.peclet(fastest))
    return float(np.clip(_ERROR_AT_PECLET_1 * peclet**2, TIGHTEST, LOOSEST))


def halve_steps(trial: Callable[[int], tuple[Array, int]], tolerance: float) -> StepChoice:
    """`trial(resolution)` gives relative concentrations and the number of steps that it took."""
    resolution, last_change = RESOLUTION, 0.0
    coarse, _ = trial(resolution)
    while True:
        fine, count = trial(2 * resolution)
        change = float(np.abs(fine - coarse).max())
        shrinks = min(0.5, change / last_change) if last_change else 0.5  # per halving: first order at the worst
        error = change / (1 - shrinks)
        if error <= tolerance or count > MAX_STEPS:
            return StepChoice(resolution, error)
        if shrinks * error <= tolerance / 2 or 2 * count > MAX_STEPS:
            return StepChoice(2 * resolution, shrinks * error)
        resolution, coarse, last_change = 2 * resolution, fine, change
