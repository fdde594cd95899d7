"""From a MODFLOW case file to a problem."""

from functools import partial
from pathlib import Path

import numpy as np

from dinoed.arrays import Array, digest
from dinoed.errors import DinoedError, about
from dinoed.files.modflow import read_simulation
from dinoed.files.opening import read_yaml
from dinoed.models.modflow.inputs import SimulationInput
from dinoed.models.modflow.model import Aquifer, Heads, Modflow
from dinoed.models.modflow.process import Child, find_library
from dinoed.models.modflow.residual import Stencil
from dinoed.models.modflow.runs import Flow, Setup
from dinoed.models.physics.groundwater.unknowns import ByScores
from dinoed.models.physics.protocol import ForwardModel
from dinoed.models.priors.neighbours import NeighbourPrior, Patch
from dinoed.models.priors.parameters import Parameters, Scalar, scalars_of
from dinoed.models.sensing.forecasts import Forecast, as_forecasts
from dinoed.models.sensing.listing import listed
from dinoed.models.sensing.readings import Readings
from dinoed.numerics.geometry.projections import parse_crs
from dinoed.problems.modflow.description import Description, describe
from dinoed.problems.modflow.schema import Case, LayerPrior
from dinoed.problems.modflow.wells import candidate_wells, cells_in
from dinoed.problems.problem import Problem
from dinoed.problems.settings import Recipe
from dinoed.problems.site.unknowns import FIELD

_RATES = {"WEL": "Q", "RCH": "RECHARGE", "EVT": "RATE", "RIV": "COND", "DRN": "COND", "GHB": "COND"}


def _field_prior(case: Case, description: Description) -> NeighbourPrior:
    grid = description.grid
    layers = range(1, grid.layer_count + 1)
    priors = dict.fromkeys(layers, case.prior) if isinstance(case.prior, LayerPrior) else case.prior
    if sorted(priors) != list(layers):
        raise DinoedError(f"prior: give one for all layers, or one for each of the layers 1 to {grid.layer_count}.")
    patches = [Patch(grid.points[grid.layers == layer], **priors[layer].model_dump()) for layer in layers]
    return NeighbourPrior(patches, np.log(description.arrays["K"]), grid.areas)


def _rates(case: Case, description: Description) -> tuple[str, ...]:
    """The address of the array that each factor multiplies."""
    rates: list[str] = []
    for name, factor in case.factors.items():
        package = description.package(name, key := f"factors.{name}")
        if (kind := description.packages[package]) not in _RATES:
            raise DinoedError(f"{key}: a {kind} package can have no factor. These can: {', '.join(_RATES)}.")
        if _RATES[kind] == "COND" and factor.frozen().support()[0] < 0:
            raise DinoedError(f"{key} multiplies conductances, so make it lognormal, or uniform from 0 or more.")
        if (rate := f"~/{package}/{_RATES[kind]}") in rates or name == FIELD:
            raise DinoedError(f"{key}: that package has a factor already, or the name of the field of ln K.")
        rates.append(rate)
    return tuple(rates)


def _forecasts(case: Case, description: Description) -> tuple[dict[int, Flow], Heads]:
    """By their places among the forecasts. Without a time, one is of the simulation's end."""
    grid, flows, heads = description.grid, {}, []
    for place, (name, forecast) in enumerate(case.forecasts.items()):
        key, layers = f"forecasts.{name}", [forecast.layer] if forecast.layer else None
        time = description.arrays["ends"][-1] if forecast.time is None else forecast.time
        (step,), (share,) = description.steps_at(np.array([time]), f"{key}.time")
        within = cells_in(grid, layers, forecast.within, f"{key}.layer")
        if forecast.flow is not None:
            package = description.package(forecast.flow, f"{key}.flow")
            if not (within & description.reached(package)).any():
                raise DinoedError(f"{key}: {package} has no cell whose centre is there. Check within and layer.")
            flows[place] = Flow(package, within, int(step))
            continue
        if forecast.layer is None and grid.layer_count > 1:
            raise DinoedError(f"{key}: the model has {grid.layer_count} layers. Give the head's layer.")
        point, layer = np.array(forecast.head), forecast.layer or 1
        if (cell := grid.cells_at(point[None], np.array([layer]))[0]) < 0:
            raise DinoedError(f"{key}: the point {forecast.head} {grid.why_outside(point, layer)}.")
        heads.append((place, cell, step, share))
    table = np.reshape(heads, (-1, 4)).T
    places, cells, steps = table[:3].astype(np.intp)
    return flows, Heads(places, cells, steps, table[3])


def _times(case: Case, description: Description) -> Array | None:
    """Those of the readings; by default, the end of every stress period."""
    if description.is_steady:
        if case.times:
            raise DinoedError("times has no effect, since the simulation has one steady stress period. Leave it out.")
        return None
    times = np.array(case.times or np.unique(description.arrays["period_ends"]))
    if (np.diff(times) <= 0).any():
        raise DinoedError("times must rise.")
    description.steps_at(times, "times")
    return times


def _aquifer(simulation: SimulationInput, description: Description, setup: Setup, child: Child) -> Aquifer:
    arrays, grid, first = description.arrays, description.grid, description.meta["first"]
    return Aquifer(
        simulation if setup.rewinds else simulation.with_conductivity_files(list(setup.ratios)),
        setup,
        Stencil(arrays["starts"], arrays["columns"], arrays["colours"]),
        slice(first, first + len(grid.active)),
        np.column_stack([grid.points, grid.layers]),
        arrays["initial"],
        arrays["floor"],
        child,
    )


def _model(
    aquifer: Aquifer,
    description: Description,
    flows: dict[int, Flow],
    forecast_heads: Heads,
    scalars: tuple[Scalar, ...],
    readings: Readings,
) -> ForwardModel:
    count, end = len(readings), description.arrays["ends"][-1]
    cells = description.grid.cells_at(readings.points, np.asarray(readings.layers))
    if (cells < 0).any():
        raise DinoedError(f"The point {readings.points[cells.argmin()].tolist()} is in no active cell of the model.")
    when = description.steps_at(np.full(count, end) if readings.times is None else readings.times, "A reading")
    parts = Heads(np.arange(count), cells, *when), forecast_heads._replace(places=count + forecast_heads.places)
    heads = Heads(*map(np.concatenate, zip(*parts, strict=True)))
    model = Modflow(aquifer, heads, count + np.array(list(flows), dtype=np.intp))
    return ByScores(model, scalars) if scalars else model


def _warnings(case: Case, simulation: SimulationInput, description: Description, heads: Heads) -> tuple[str, ...]:
    warnings, dry = [], description.arrays["dry"]
    if simulation.inexact:
        warnings.append(
            f"MODFLOW's residual gives no exact derivatives with {listed(list(simulation.inexact))}, so none are used. "
            "The values are MODFLOW's own, and the model is treated as a black box, which takes more runs."
        )
    if dry.any():
        names = [list(case.forecasts)[place] for place in heads.places[dry[heads.cells]]]
        among = f", among them that of the forecast {listed(names)}" if names else ""
        warnings.append(
            f"With the model's own K, {dry.sum():,} of its {len(dry):,} active cells are dry at some time{among}. "
            "The head of a dry cell is taken to be the cell's bottom."
        )
    return tuple(warnings)


def modflow_problem(path: Path, recipe: Recipe) -> Problem:
    case = Case.parse(read_yaml(path, "case file"), str(path))
    library, child = find_library(recipe.problem.library, recipe.root), Child()
    with about(path):
        if case.crs:
            parse_crs(case.crs, "crs")
        simulation = read_simulation(path.parent / case.simulation, case.model)
        description = describe(simulation, library, child, recipe.root)
        grid, arrays = description.grid, description.arrays
        field, rates = _field_prior(case, description), _rates(case, description)
        flows, heads = _forecasts(case, description)
        times, candidates = _times(case, description), candidate_wells(case, path, recipe, grid)
    factors = {name: factor.frozen() for name, factor in case.factors.items()}
    prior = Parameters({FIELD: field, **factors}) if factors else field
    ratios = {name: array / arrays["K"] for name, array in arrays.items() if name in ("K", "K22", "K33")}
    cells = grid.layer_count * len(grid.centres)
    wells = tuple(name for name, kind in description.packages.items() if kind == "MAW")
    rewinds = len(arrays["ends"]) == 1 and not simulation.takes_k_once
    setup = Setup(library, simulation.model, cells, grid.active, ratios, rates, tuple(flows.values()), wells, rewinds)
    aquifer = _aquifer(simulation, description, setup, child)
    return Problem(
        name=path.stem,
        physics=digest(simulation.key, case.model_dump_json(include={"prior", "factors", "forecasts"})),
        prior=prior,
        candidates=candidates,
        make_model=partial(_model, aquifer, description, flows, heads, scalars_of(prior)),
        grid=grid,
        movable=True,
        budget=case.budget,
        noise_std=case.noise_std,
        times=times,
        quantities=("head",),
        forecasts=as_forecasts([Forecast(name, each.exceeds) for name, each in case.forecasts.items()]),
        crs=case.crs,
        warnings=_warnings(case, simulation, description, heads),
        has_derivatives=not simulation.inexact,
    )
