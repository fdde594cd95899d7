"""The files of a design and of a posterior, each with one self-contained HTML page."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from dinoed.geometry.regions import Region
from dinoed.posterior.fit import Inference
from dinoed.problems.problem import Problem
from dinoed.report import text
from dinoed.report.charts import criterion_figure, spectra_figure
from dinoed.report.maps import Markers, field_figure, view_figure
from dinoed.report.style import METHODS, embedded
from dinoed.storage.results import plain, write_csv, write_fields, write_json, write_text
from dinoed.study.design import Design

_TITLES = {"prior_std": "Prior standard deviation", "posterior_std": "Posterior standard deviation"}


def _render(path: Path, template: str, figures: dict[str, Figure], **values: Any) -> None:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("dinoed.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.filters |= {"number": text.number, "with_error": text.with_error, "percent": "{:.2%}".format}
    images = {name: embedded(figure) for name, figure in figures.items()}
    write_text(path, pages.get_template(template).render(images=images, text=text, methods=METHODS, **values))


def design_figures(design: Design) -> dict[str, Figure]:
    summary, mesh, points = design.summary, design.problem.mesh, design.problem.candidates.points
    kinds = {
        "forbidden": summary["constraints"]["forbidden"],
        "installed": summary["installed"],
        "chosen": design.sensors,
    }
    goal = Region.parse(summary["goal"]).contains(mesh.centres, mesh) if summary["goal"] and mesh else None
    markers = Markers(
        {"candidate": points} | {kind: points[some] for kind, some in kinds.items()}, summary["names"], goal
    )
    figures = {
        "fields": field_figure(mesh, {title: design.fields[name] for name, title in _TITLES.items()}, markers),
        "criterion": criterion_figure(summary),
    }
    if mesh and mesh.dim == 3:
        figures["view"] = view_figure(mesh, markers)
    if surrogate := design.surrogate:
        bases: dict[str, Any] = {"Input basis": surrogate.input_basis, "Output basis": surrogate.output_basis}
        if spectra := {title: (basis.spectrum, basis.rank) for title, basis in bases.items() if len(basis.spectrum)}:
            figures["spectra"] = spectra_figure(dict(spectra))
    return figures


def write_design(out: Path, design: Design) -> list[Path]:
    """The numbers first, so that they are safe whatever happens to the page. Returns the main files."""
    summary, candidates = design.summary, design.problem.candidates
    costs = [] if candidates.cost is None else [candidates.cost]
    header = ["sensor", "name", *"xyz"[: candidates.points.shape[1]], *["cost"] * len(costs), "noise", "status"]
    rows = [
        [
            sensor,
            candidates.name(sensor),
            *candidates.points[sensor],
            *(c[sensor] for c in costs),
            design.noise_std[sensor],
            status,
        ]
        for status, sensors in (("new", design.sensors), ("installed", summary["installed"]))
        for sensor in sensors
    ]
    write_json(out / "design.json", summary)
    write_csv(out / "sensors.csv", header, rows)
    write_fields(out / "fields", design.problem.mesh, design.fields)
    metrics = design.surrogate.metrics if design.surrogate else {}
    values = {"design": summary, "header": header, "rows": plain(rows), "metrics": metrics}
    _render(out / "report.html", "design.html", design_figures(design), **values)
    return [out / name for name in ("design.json", "sensors.csv", "report.html")]


def write_inference(out: Path, result: Inference, problem: Problem) -> None:
    summary, taken, fields, mesh = plain(result.summary), result.measurements, result.fields, problem.mesh
    write_json(out / "posterior.json", summary | {"names": taken.names, "coordinates": taken.points})
    write_fields(out / "fields", mesh, fields)
    markers = Markers({"measured": taken.points}, taken.names or [])
    draws = {
        f"Posterior sample {number + 1}": draw for number, draw in enumerate(fields.get("samples", np.empty(0))[:3])
    }
    figures = {
        "map": field_figure(mesh, {"MAP point": fields["map"], **draws}, markers, "RdBu_r"),
        "fields": field_figure(mesh, {title: fields[name] for name, title in _TITLES.items()}, markers),
    }
    if max(summary["eigenvalues"]) > 0:
        figures["spectra"] = spectra_figure({"Data against prior": (np.array(summary["eigenvalues"]), None)})
    columns = np.asarray(taken.values).tolist(), summary["predicted"], summary["noise_std"]
    rows = [(taken.name(at), taken.place(at), *row) for at, row in enumerate(zip(*columns, strict=True))]
    _render(out / "report.html", "posterior.html", figures, posterior=summary, rows=rows)
