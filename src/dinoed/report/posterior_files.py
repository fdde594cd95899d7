"""The files of a posterior."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dinoed.criteria.registry import STANDARD
from dinoed.posterior.infer import Inference
from dinoed.report.charts import spectra_figure
from dinoed.report.maps import Markers, field_figure
from dinoed.report.pages import STD_TITLES, render
from dinoed.storage.results import write_fields, write_json

_DRAWS = 3


def posterior_figures(result: Inference) -> dict[str, Figure]:
    taken, fields, mesh = result.measurements, result.fields, result.problem.mesh
    places = np.sort(np.unique(taken.points, axis=0, return_index=True)[1])
    markers = Markers({"measured": taken.points[places]}, taken.take(places).names or [])
    draws = {f"Posterior sample {number + 1}": draw for number, draw in enumerate(fields.get("samples", [])[:_DRAWS])}
    figures = {
        "map": field_figure(mesh, {"MAP point": fields["map"], **draws}, markers, "RdBu_r"),
        "fields": field_figure(mesh, {title: fields[name] for name, title in STD_TITLES.items()}, markers),
    }
    if max(result.fit.eigenvalues) > 0:
        figures["spectra"] = spectra_figure({"Data against prior": (np.array(result.fit.eigenvalues), None)})
    return figures


def write_inference(out: Path, result: Inference) -> None:
    taken = result.measurements
    rows = {"names": taken.names, "coordinates": taken.points, "times": taken.times, "quantities": taken.quantities}
    write_json(out / "posterior.json", result.summary | rows)
    write_fields(out / "fields", result.problem.mesh, result.fields)
    render(
        out / "report.html", "posterior.html", posterior_figures(result), result=result, taken=taken, criteria=STANDARD
    )
