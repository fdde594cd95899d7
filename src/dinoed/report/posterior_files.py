"""The files of a posterior."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dinoed.arrays import Array
from dinoed.files.archive.results import write_fields, write_json
from dinoed.inference.criteria.registry import STANDARD
from dinoed.inference.mcmc.netcdf import write_chains
from dinoed.inference.posterior.result import Inference
from dinoed.inference.posterior.scalars import DRAWS
from dinoed.report.charts import spectra_figure
from dinoed.report.maps import Markers, field_figure, places
from dinoed.report.marginals import marginal_figures, prior_draws
from dinoed.report.pages import STD_TITLES, render
from dinoed.report.posterior_text import method_rows
from dinoed.report.series import posterior_series
from dinoed.report.source_maps import View, source_figure
from dinoed.report.style import panels

_DRAWS, _TRACE_POINTS = 3, 1000


def _trace_figure(misfits: Array) -> Figure:
    figure, (axis,) = panels(1)
    shown = np.arange(0, misfits.shape[1], 1 + misfits.shape[1] // _TRACE_POINTS)
    axis.plot(shown, misfits[:, shown].T, linewidth=0.6, alpha=0.8)
    axis.set(xlabel="Draw", ylabel="Misfit", title="The chains, which should look alike")
    return figure


def _markers(result: Inference) -> Markers:
    taken = result.measurements
    distinct = taken.take(np.sort(np.unique(places(taken), axis=0, return_index=True)[1]))
    return Markers({"measured": places(distinct)}, distinct.names or [])


def _field_figures(result: Inference) -> dict[str, Figure]:
    """Of all but the named scalars."""
    mesh, markers = result.problem.domain, _markers(result)
    if not (size := len(result.problem.prior.mean) - len(result.parameters)):
        return {}
    fields = {name: field[..., :size] for name, field in result.fields.items()}
    draws = {f"Posterior sample {number + 1}": draw for number, draw in enumerate(fields.get("samples", [])[:_DRAWS])}
    centre = (
        {"Posterior mean": fields["posterior_mean"]} if "posterior_mean" in fields else {"MAP point": fields["map"]}
    )
    return {
        "map": field_figure(mesh, centre | draws, markers, "RdBu_r"),
        "fields": field_figure(mesh, {title: fields[name] for name, title in STD_TITLES.items()}, markers),
    }


def posterior_figures(result: Inference) -> dict[str, Figure]:
    before = prior_draws(result.problem.prior, DRAWS)
    figures = _field_figures(result) | marginal_figures({"Prior": before, "Posterior": result.draws})
    title = "Where the source may be" + ", by Laplace's approximation" * (result.method == "laplace")
    if source := source_figure(result.problem, [View(title, result.draws, _markers(result))]):
        figures["source"] = source
    if result.chains:
        figures["trace"] = _trace_figure(result.chains.draws["misfit"])
    if result.fit and max(result.fit.eigenvalues) > 0:
        figures["spectra"] = spectra_figure({"Data against prior": (np.array(result.fit.eigenvalues), None)})
    return figures | posterior_series(result)


def write_inference(out: Path, result: Inference) -> None:
    taken = result.measurements
    rows = {"names": taken.names, "coordinates": taken.points, "times": taken.times, "quantities": taken.quantities}
    write_json(
        out / "posterior.json", result.summary | rows | ({} if taken.layers is None else {"layers": taken.layers})
    )
    write_fields(out / "fields", result.problem.domain, result.fields)
    if result.chains:
        write_chains(out / "chains.nc", result.chains, [forecast.name for forecast in result.problem.forecasts])
    values = {"result": result, "taken": taken, "criteria": STANDARD, "method_rows": method_rows(result)}
    render(out / "report.html", "posterior.html", posterior_figures(result), **values)
