"""One run of MODFLOW at given conductivities and factors, in the child process."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import SolveError
from dinoed.models.modflow.inputs import write_array
from dinoed.models.modflow.library import Live, kept, started


class Flow(NamedTuple):
    """What a package gives to some cells during one time step."""

    package: str
    within: Array  # a mask over the active cells
    step: int

    def by_cell(self, live: Live) -> Array:
        return np.where(self.within, live.inflows(self.package), 0.0)


class Course(NamedTuple):
    """The solver's unknowns and their status after each step, (steps, equations); and the flows."""

    heads: Array
    status: Array
    flows: Array


@dataclass(frozen=True, eq=False)
class Setup:
    """The parameter is ln K of the active cells, and then one factor for each of the `rates`."""

    library: Path
    model: str
    cells: int  # of the whole grid
    active: Indices
    ratios: dict[str, Array]  # of K, and of K22 and K33 where they are given, to K
    rates: tuple[str, ...]  # the addresses of the arrays that the factors multiply
    flows: tuple[Flow, ...]
    wells: tuple[str, ...]  # the MAW packages
    rewinds: bool  # whether one start of the simulation serves all parameters

    def factors(self, parameter: Array) -> dict[str, float]:
        return dict(zip(self.rates, parameter[len(self.active) :].tolist(), strict=True))

    @contextmanager
    def started(self, parameter: Array) -> Iterator[Live]:
        conductivities = {name: ratio * np.exp(parameter[: len(self.active)]) for name, ratio in self.ratios.items()}
        if self.rewinds:
            (live := kept(self.library, self.model)).rewind(conductivities)
            yield live
            return
        for name, conductivity in conductivities.items():
            values = np.ones(self.cells)
            values[self.active] = conductivity
            write_array(name, values)
        with started(self.library, self.model) as fresh:
            if not np.array_equal(fresh["~/NPF/K11"], conductivities["K"]):
                raise SolveError("MODFLOW did not read the new K. Give K in the GRIDDATA block of the NPF file itself")
            yield fresh


def run(setup: Setup, parameter: Array, steps: int) -> Course:
    with setup.started(parameter) as live:
        shape = steps, len(live.heads)
        course = Course(np.empty(shape), np.empty(shape, np.int8), np.zeros(len(setup.flows)))
        for step in live.steps(steps):
            with live.solving(setup.factors(parameter)):
                live.converge()
            course.heads[step], course.status[step] = live.heads, np.sign(live.status)
            for number, flow in enumerate(setup.flows):
                if flow.step == step:
                    course.flows[number] = flow.by_cell(live).sum()
        return course
