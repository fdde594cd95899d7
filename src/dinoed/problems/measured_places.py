"""Measurements that were not taken at candidates, whose places join the candidates."""

from dataclasses import replace

import numpy as np

from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.noise import sensor_std
from dinoed.problems.problem import Problem
from dinoed.problems.settings import NoiseSettings


def _elsewhere(candidates: Sensors, taken: Sensors) -> Sensors:
    """One row for each place and quantity that no candidate has."""
    repeated = {row for rows in taken.repeats() for row in rows[1:]}

    def is_known(row: int, near: list[int]) -> bool:
        return any(not taken.quantities or candidates.quantity(each) == taken.quantity(row) for each in near)

    nearby = enumerate(candidates.near(taken))
    return taken.take([row for row, near in nearby if row not in repeated and not is_known(row, near)])


def _names(candidates: Sensors, added: Sensors) -> tuple[str, ...] | None:
    if not candidates.names:
        return None
    names = list(candidates.names)
    for row in range(len(added)):
        is_free = added.names and added.names[row] not in names
        names.append(added.name(row) if is_free else f"measured at {added.row(row)}")
    return tuple(names)


def with_measured_places(problem: Problem, taken: Sensors) -> Problem:
    """They follow the candidates, whose numbers stay, and cost nothing. It is the same problem if there are none."""
    candidates = problem.candidates
    if not len(added := _elsewhere(candidates, taken)):
        return problem
    cost = None if candidates.cost is None else np.append(candidates.cost, np.zeros(len(added)))
    noise = candidates.noise
    if noise is not None:
        noise = np.append(noise, sensor_std(added, NoiseSettings(), problem.noise_std))
    joined = replace(
        candidates,
        points=np.vstack([candidates.points, added.points]),
        names=_names(candidates, added),
        cost=cost,
        layers=None if candidates.layers is None else np.append(candidates.layers, np.asarray(added.layers)),
        noise=noise,
        origins=candidates.origins and (*candidates.origins, *map(added.origin, range(len(added)))),
        quantities=candidates.quantities and (*candidates.quantities, *map(added.quantity, range(len(added)))),
    )
    return replace(problem, candidates=joined)
