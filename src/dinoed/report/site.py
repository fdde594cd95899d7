"""What `dinoed check` writes: the problem as it was understood, drawn on its domain."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dinoed.arrays import Array
from dinoed.files.archive.results import plain, write_json
from dinoed.models.physics.check import JacobianCheck
from dinoed.models.priors.parameters import scalars_of
from dinoed.problems.problem import Problem
from dinoed.problems.site import Layout
from dinoed.report.maps import Markers, field_figure, places
from dinoed.report.pages import render
from dinoed.report.site_maps import boundary_figure, cell_figure, condition_text


@dataclass(frozen=True, eq=False)
class CheckFindings:
    problem: Problem
    layout: Layout | None  # of a site
    prior_std: Array  # at each of the mesh's points, or else at each parameter
    jacobian: JacobianCheck | None  # None if it could not be tested
    failure: str | None


def _boundaries(layout: Layout) -> Iterator[dict[str, Any]]:
    for name, condition in layout.site.boundaries.items():
        corners = layout.mesh.points[layout.facets[name]]
        edges = corners[:, 1:] - corners[:, :1]
        measures = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / edges.shape[1]
        yield {
            "name": name,
            "kind": condition.kind,
            "condition": condition_text(condition),
            "facets": len(corners),
            "size": measures.sum(),
        }


def _zones(layout: Layout) -> Iterator[dict[str, Any]]:
    for name, cells in layout.mesh.zones.items():
        yield {"name": name, "cells": len(cells), "size": layout.mesh.volumes[cells].sum()}


def _unknowns(problem: Problem) -> Iterator[dict[str, Any]]:
    for scalar in scalars_of(problem.prior):
        low, median, high = scalar.distribution.ppf([0.05, 0.5, 0.95])
        yield {
            "name": scalar.name,
            "distribution": scalar.distribution.dist.name,
            "median": median,
            "interval": [low, high],
        }


def _summary(findings: CheckFindings) -> dict[str, Any]:
    problem = findings.problem
    std = findings.prior_std
    summary: dict[str, Any] = {
        "problem": problem.description,
        "identity": problem.identity,
        "passed": findings.failure is None,
        "failure": findings.failure,
        "warnings": problem.warnings,
        "parameters": len(problem.prior.mean),
        "candidates": len(problem.candidates),
        "times": None if problem.times is None else np.unique(problem.times),
        "forecasts": [asdict(forecast) for forecast in problem.forecasts],
        "crs": problem.crs,
        "prior_std": {"min": std.min(), "median": np.median(std), "max": std.max()},
        "unknowns": list(_unknowns(problem)),
        "jacobian": asdict(findings.jacobian) if findings.jacobian else None,
    }
    if mesh := problem.mesh:
        summary["mesh"] = {
            "dim": mesh.dim,
            "points": len(mesh.points),
            "cells": len(mesh.cells),
            "size": mesh.volumes.sum(),
        }
    if grid := problem.grid:
        packages = [
            {"kind": kind, "name": name, "cells": len(cells)} for (kind, name), cells in grid.boundaries.items()
        ]
        sizes = {"layers": grid.layer_count, "cells_per_layer": len(grid.centres), "active": len(grid.active)}
        summary["grid"] = sizes | {"packages": packages}
    if layout := findings.layout:
        summary["prior_std"]["asked"] = layout.site.prior.std
        summary["boundaries"] = list(_boundaries(layout))
        summary["zones"] = list(_zones(layout))
        summary["ranges"] = {key: [values.min(), values.max()] for key, values in layout.cell_values.items()}
        summary["point_sources"] = [source.model_dump() for source in layout.site.point_sources]
    return plain(summary)


def _figures(findings: CheckFindings) -> dict[str, Figure]:
    problem = findings.problem
    markers = Markers({"candidate": places(problem.candidates)})
    figures = {"prior": field_figure(problem.domain, {"Prior standard deviation": findings.prior_std}, markers)}
    if problem.grid:
        figures["grid"] = field_figure(problem.grid, {"ln K of the model": problem.prior.mean}, markers, "cividis")
    if layout := findings.layout:
        figures["site"] = boundary_figure(layout, problem.candidates.points)
        if cells := cell_figure(layout):
            figures["cells"] = cells
    return figures


def write_check(out: Path, findings: CheckFindings) -> None:
    """The numbers first, so that they are safe whatever happens to the page."""
    summary = _summary(findings)
    write_json(out / "check.json", summary)
    render(out / "report.html", "check.html", _figures(findings), check=summary)
