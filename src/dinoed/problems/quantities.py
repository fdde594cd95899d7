"""Whether a problem can read what a table asks for."""

from dataclasses import replace

from dinoed.errors import DinoedError
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.problem import Problem

_NO_SOLUTE = "but this problem has no solute. A site file describes one under transport"


def require_readable(sensors: Sensors, problem: Problem) -> None:
    """A model with fixed outputs is only described by its table, so anything goes there."""
    if not sensors.quantities:
        if problem.quantities and sensors.value_quantity not in (None, *problem.quantities):
            raise DinoedError(
                f"{sensors.source}: the header calls the values concentrations, {_NO_SOLUTE}; "
                "or, if they are what the model reads, call the column value."
            )
        return
    readable = problem.quantities or sensors.quantities[:1]
    others = [index for index, quantity in enumerate(sensors.quantities) if quantity not in readable]
    if not others or not problem.movable:
        return
    first, likewise = others[0], sensors.likewise(others[1:])
    fault = f"{sensors.origin(first)}: the quantity is {sensors.quantity(first)},"
    if problem.quantities:
        raise DinoedError(f"{fault} {_NO_SOLUTE}.{likewise}")
    raise DinoedError(f"{fault} but {readable[0]} in {sensors.row(0)}, and this model has only one field.{likewise}")


def with_default_quantity(candidates: Sensors, problem: Problem) -> Sensors:
    """Where there is a choice, every candidate says what it reads."""
    if candidates.quantities or len(problem.quantities) < 2:
        return candidates
    return replace(candidates, quantities=problem.quantities[:1] * len(candidates))
