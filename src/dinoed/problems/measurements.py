"""Measurements, checked against the problem that they are for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dinoed.errors import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.files.tables.sensor_files import read_sensors
from dinoed.models.sensing.listing import counted, listed
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.pest.observations import Observations
from dinoed.problems.placing import in_dimension, in_layers, inside_of
from dinoed.problems.problem import Problem
from dinoed.problems.quantities import require_readable
from dinoed.problems.settings import Outside
from dinoed.problems.site.assemble import site_keys

_FAR_LATER = 10


def load_measurements(
    source: Path | Sensors, problem: Problem, files: FileSettings, outside: Outside = "refuse"
) -> Sensors:
    """The rows in their order, in the problem's dimension, and with times only if the problem has them."""
    timed = problem.times is not None
    by_name = isinstance(problem.candidates, Observations) or not problem.candidates.placed.all()
    if problem.runs is not None and by_name:
        raise DinoedError(
            f"{problem.name} is a table of runs, which cannot be fitted to measurements. List the sensors that are in "
            "place in design.installed: their values play no part."
        )
    if isinstance(problem.candidates, Observations):
        raise DinoedError(
            f"{problem.name} is a Jacobian, which cannot be fitted to measurements. Give them weights in the control "
            "file, or list them in design.installed: to first order, their values do not matter."
        )
    candidates = problem.candidates
    if not isinstance(source, Sensors):
        source = read_sensors(source, files, measured=True, timed=timed, crs=problem.crs, candidates=candidates)
    taken = in_dimension(in_layers(source, problem.grid, candidates), candidates.points.shape[1])
    taken = _from_drawdowns(taken, problem)
    if problem.movable and problem.domain:
        at_candidates = all(candidates.near(taken))
        taken = inside_of(problem.domain, taken, outside, may_be_degrees=not at_candidates)
    taken = _with_times(taken, problem)
    require_readable(taken, problem)
    taken = _with_quantities(taken, problem)
    taken = _noting_misplaced(taken, candidates)
    return _noting_repeats(taken)


def _from_drawdowns(taken: Sensors, problem: Problem) -> Sensors:
    """Drawdown is positive downwards. Where it is mostly negative, it is written as a change of head."""
    if taken.value_quantity != "drawdown":
        return taken
    values, site = np.asarray(taken.values), site_keys(problem.recipe) if problem.recipe else None
    downwards = values.sum() > 0
    if site and isinstance(site.initial, float):
        heads = replace(taken, values=site.initial + (-values if downwards else values), value_quantity="head")
        how = "positive downwards, so they were taken from" if downwards else "negative, so they were added to"
        return heads.with_warning(
            f"{taken.source}: the drawdowns are {how} the initial head, {site.initial:g}. Otherwise, give heads."
        )
    if (site or problem.grid) and downwards:
        raise DinoedError(
            f"{taken.source}: the values are drawdowns, positive downwards, but the model reads heads. Subtract them "
            "from the heads before pumping; or, for a pumping test, give the site storage and initial: 0."
        )
    return replace(taken, value_quantity="head" if site else None).with_warning(
        f"{taken.source}: the drawdowns are taken as they are. The model's readings must have their sign and zero."
    )


def _with_times(taken: Sensors, problem: Problem) -> Sensors:
    if problem.times is None:
        return replace(taken, times=None)
    if taken.times is None:
        missing = f"{taken.source}: the problem is transient, so measurements need a column time, in the model's unit."
        raise DinoedError(taken.unread.get("time", missing))
    last = problem.times.max()
    late = np.flatnonzero(taken.times > _FAR_LATER * last)
    if last <= 0 or not len(late):
        return taken
    return taken.with_warning(
        f"{taken.origin(late[0])}: the time {taken.times[late[0]]:.10g} is far after the problem's last, {last:.10g}. "
        "Check that both have one unit and one start."
    )


def _with_quantities(taken: Sensors, problem: Problem) -> Sensors:
    """Where the candidates say what they read, so must the measurements. A model's only field needs no name."""
    candidates = problem.candidates
    if problem.movable and not (problem.quantities or candidates.quantities):
        return replace(taken, quantities=None)
    if taken.quantities or not candidates.quantities:
        return taken
    if "quantity" in taken.unread:
        raise DinoedError(taken.unread["quantity"])
    if taken.value_quantity or len(set(candidates.quantities)) == 1:
        return replace(taken, quantities=(taken.value_quantity or candidates.quantities[0],) * len(taken))
    matched = candidates.match(taken, "Add a column quantity, to say whether it is a head or a concentration.")
    return replace(taken, quantities=candidates.take(matched).quantities)


def _noting_misplaced(taken: Sensors, candidates: Sensors) -> Sensors:
    if not taken.names or not candidates.names:
        return taken
    known = set(candidates.names)
    misplaced = [
        taken.label(index)
        for index, (name, near) in enumerate(zip(taken.names, candidates.near(taken), strict=True))
        if name in known and name != taken.row(index) and all(candidates.names[each] != name for each in near)
    ]
    if not misplaced:
        return taken
    return taken.with_warning(
        f"{taken.source}, {listed(misplaced)}: the candidate of that name is at another place. "
        "The measurement's coordinates are used; check both tables."
    )


def _noting_repeats(taken: Sensors) -> Sensors:
    groups = taken.repeats(None if taken.times is None else np.asarray(taken.times))
    if not groups:
        return taken
    when = "" if taken.times is None else ", at equal times,"
    return taken.with_warning(
        f"{taken.source}: {sum(map(len, groups)):,} rows are at {counted(len(groups), 'place')}{when} and count as "
        "independent readings. If their errors are shared, give one mean per place, with its noise."
    )
