"""The files of a design."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dinoed.files.archive.results import write_csv, write_fields, write_json
from dinoed.files.gis.geojson import write_geojson
from dinoed.inference.criteria.registry import reported_with
from dinoed.placement.design import Design
from dinoed.placement.results import Alternative
from dinoed.placement.search.constraints import without
from dinoed.progress import progress_bar
from dinoed.report.charts import spectra_figure
from dinoed.report.design_charts import error_figure, gain_figure, random_figure, spreads_figure
from dinoed.report.maps import Markers, field_figure, places, view_figure
from dinoed.report.marginals import marginal_figures, prior_draws
from dinoed.report.pages import STD_TITLES, render
from dinoed.report.series import design_series
from dinoed.report.source_maps import View, source_figure
from dinoed.report.stages import on_staging, stages_figure
from dinoed.report.verdict import headline, on_bound, on_linearisation, on_promise, other_warnings, verdict

_ENOUGH_FOR_BARS = 30
_PRIOR_DRAWS = 4096


def _markers(design: Design) -> Markers:
    result, mesh, goal = design.result, design.problem.mesh, design.request.settings.goal
    points = places(design.request.choices.sensors)
    kinds = {"forbidden": result.constraints.forbidden, "installed": result.installed, "chosen": result.sensors}
    cells = goal.contains(mesh.centres, mesh) if goal and mesh and not goal.parameters else None
    return Markers({"candidate": points} | {kind: points[some] for kind, some in kinds.items()}, result.names, cells)


def _scalar_figures(design: Design, markers: Markers) -> dict[str, Figure]:
    """Of the named scalars, and maps of the places among them."""
    sets, views = {"Prior": prior_draws(design.problem.prior, _PRIOR_DRAWS)}, []
    if design.present or not design.request.measured:
        views.append(View("Where the source may be", design.present if design.request.measured else {}, markers))
    if design.present and design.request.measured:
        sets["Given the measurements"] = design.present
    if design.example:
        sets["Posterior, for one simulated truth"] = design.example
        views.append(View("After these sensors, for one simulated truth", design.example, markers))
    if design.followed:
        sets["After one simulated campaign"] = design.followed.draws[-1]
    maps = {"source": source_figure(design.problem, views), "stages": stages_figure(design)}
    return (marginal_figures(sets) if len(sets) > 1 else {}) | {key: each for key, each in maps.items() if each}


def design_figures(design: Design) -> dict[str, Figure]:
    result, mesh, markers = design.result, design.problem.mesh, _markers(design)
    figures = _scalar_figures(design, markers)
    if len(result.sensors) > 1:
        figures["gain"] = gain_figure(result)
    if result.evaluator == "runs" and mesh is None and (result.forecasts or result.parameters):
        figures["spreads"] = spreads_figure(result)
    elif len(design.present or design.example) < len(design.problem.prior.mean):
        stds = {title: design.fields[name] for name, title in STD_TITLES.items()}
        figures["fields"] = field_figure(design.problem.domain, stds, markers)
    if (random := result.assessment.baselines.get("random")) and len(random.values or ()) >= _ENOUGH_FOR_BARS:
        figures["random"] = random_figure(result, random)
    figures |= design_series(design)
    if result.surrogate_errors:
        figures["errors"] = error_figure(result, result.surrogate_errors)
    if mesh and mesh.dim == 3:
        figures["view"] = view_figure(mesh, markers)
    if surrogate := design.surrogate:
        bases: dict[str, Any] = {"Input basis": surrogate.input_basis, "Output basis": surrogate.output_basis}
        if spectra := {title: (basis.spectrum, basis.rank) for title, basis in bases.items() if len(basis.spectrum)}:
            figures["spectra"] = spectra_figure(dict(spectra))
    return figures


def _cell(design: Design, sensor: int) -> dict[str, int]:
    """In a grid, its layer, and its row and column or its cell's number."""
    sensors, grid = design.request.choices.sensors, design.problem.grid
    if grid is None or sensors.layers is None:
        return {}
    return grid.address(grid.polygons_at(sensors.points[[sensor]])[0], sensors.layers[sensor])


def _record(design: Design, sensor: int, status: str) -> dict[str, Any]:
    """A row of sensors.csv. With `each_time`, its name is the candidate's and its time a column."""
    choices = design.request.choices
    sensors, candidate = choices.sensors, int(choices.candidate[sensor])
    record: dict[str, Any] = {"sensor": sensor, "name": choices.candidates.name(candidate)}
    record |= _cell(design, sensor) | dict(zip("xyz", sensors.points[sensor].tolist(), strict=False))
    for column, entries in {"time": sensors.times, "quantity": sensors.quantities, "cost": sensors.cost}.items():
        if entries is not None:
            record[column] = entries[sensor]
    return record | {"noise": float(design.noise_std[choices.owner == sensor].max()), "status": status}


@dataclass(frozen=True)
class _Row:
    """A chosen sensor, for the page."""

    record: dict[str, Any]
    added: float  # the share of the variance that it removes, after those above it
    removed: float
    alternatives: list[Alternative]


def _rows(design: Design) -> list[_Row]:
    assessment = design.result.assessment
    removed = [step.variance_removed for step in assessment.curve if step.sensors]
    return [
        _Row(
            _record(design, sensor, "new"),
            added,
            total,
            [other for other in assessment.alternatives if other.replaces == sensor],
        )
        for sensor, added, total in zip(design.sensors, np.diff(removed, prepend=0.0), removed, strict=True)
    ]


@progress_bar("writing the report")
def write_design(out: Path, design: Design) -> list[Path]:
    """The numbers first, so that they are safe whatever happens to the page. Returns the main files."""
    result, sensors = design.result, design.request.choices.sensors
    records = [_record(design, sensor, "new") for sensor in result.sensors]
    records += [_record(design, sensor, "installed") for sensor in result.installed]
    if design.problem.grid:
        design.summary["cells"] = [_cell(design, sensor) for sensor in result.sensors]
    write_json(out / "design.json", design.summary)
    write_csv(out / "sensors.csv", list(records[0]), [list(record.values()) for record in records])
    write_geojson(
        out / "sensors.geojson", sensors.points[result.sensors + result.installed], records, design.problem.crs
    )
    write_fields(out / "fields", design.problem.domain, design.fields)
    render(
        out / "report.html",
        "design.html",
        design_figures(design),
        design=result,
        headline=headline(result, design.request.criterion.is_variance),
        promise=on_promise(result),
        staging=on_staging(result),
        followed=design.followed,
        verdict=verdict(result),
        bound=on_bound(result),
        warnings=other_warnings(result),
        linearisation=result.linearisation and on_linearisation(result.linearisation, result.criterion),
        rows=_rows(design),
        columns=[column for column in records[0] if column not in ("sensor", "name", "status")],
        name=sensors.name,
        without=without,
        meanings={criterion.name: criterion.meaning for criterion in reported_with(design.request.criterion)},
        eig_inner=design.request.settings.eig_inner,
        metrics=design.surrogate.metrics if design.surrogate else {},
        checkpoint=design.summary.get("checkpoint"),
    )
    return [out / name for name in ("design.json", "sensors.csv", "sensors.geojson", "report.html")]
