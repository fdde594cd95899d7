"""What sensors read through time, with predictive bands; and the plume that they watch."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dinoed.arrays import Array, Indices
from dinoed.errors import SolveError
from dinoed.inference.laplace.posterior import Posterior
from dinoed.inference.posterior.result import Inference
from dinoed.models.sensing.readings import Readings
from dinoed.placement.design import Design
from dinoed.problems.matching import as_readings, match_readings
from dinoed.problems.problem import Problem
from dinoed.report.maps import Markers
from dinoed.report.plume import plume_figure
from dinoed.report.style import OTHER, OURS, literal, panels

_MOST_PANELS = 12
_QUANTILES = (0.05, 0.5, 0.95)
_NOISE_BAR = 1.645  # standard deviations, which hold 90 % as the band does
_DRAWS, _CURVE_POINTS = 256, 40
_LOG_SPAN = 50  # times that span this factor get a logarithmic axis, unless they are evenly spaced
_Curve = tuple[Array, Array, Array | None]  # times, values, and a band (2, times)


@dataclass(frozen=True, eq=False)
class _Dots:
    """Single readings, with the standard deviation of their noise."""

    label: str
    times: Array
    values: Array
    std: Array


@dataclass(frozen=True, eq=False)
class _Series:
    title: str
    quantity: str
    times: Array
    curve: Array
    band: Array | None  # (2, times)
    dots: list[_Dots]


def _is_logarithmic(times: Array) -> bool:
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    return bool(0 < _LOG_SPAN * distinct[0] <= distinct[-1] and gaps.max() > 5 * gaps.min())


def _draw(axis: Any, series: _Series, curve: str, band: str) -> None:
    order = np.argsort(series.times)
    times = series.times[order]
    if series.band is not None and np.ptp(times) > 0:
        axis.fill_between(times, *series.band[:, order], color=OTHER, alpha=0.2, linewidth=0, label=band)
    elif series.band is not None:
        axis.vlines(times, *series.band, color=OTHER, alpha=0.2, linewidth=12, label=band)
    axis.plot(times, series.curve[order], color=OTHER, marker="" if np.ptp(times) else "_", label=curve)
    for dots in series.dots:
        if len(dots.times):
            colour = "#222" if dots.label == "measured" else OURS
            style = {"fmt": "o", "markersize": 3, "elinewidth": 0.8, "color": colour}
            axis.errorbar(dots.times, dots.values, _NOISE_BAR * dots.std, label=f"{dots.label}, ± noise", **style)
    axis.ticklabel_format(axis="y", useOffset=False)
    axis.set(title=literal(series.title), xlabel="time", ylabel=series.quantity)
    if _is_logarithmic(np.concatenate([dots.times for dots in series.dots])):
        axis.set_xscale("log")


def _series_figure(shown: list[_Series], total: int, curve: str, band: str) -> Figure:
    figure, axes = panels(len(shown), 3.6 if len(shown) > 1 else 6.0, 3.0, columns=2 if len(shown) == 4 else 3)
    entries: dict[str, Any] = {}
    for axis, series in zip(axes, shown, strict=True):
        _draw(axis, series, curve, band)
        entries |= {label: handle for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=2, frameon=False)
    if total > len(shown):
        figure.suptitle(f"The first {len(shown)} of {total:,} sensors")
    return figure


def _own(problem: Problem, values: Array, readings: Indices) -> Array:
    """Under noise.relative, the problem's readings are transformed."""
    return problem.stabiliser.back(values, readings) if problem.stabiliser else values


def _dots(design: Design, label: str, times: Array, readings: Indices, values: Array) -> _Dots:
    std, stabiliser = design.request.noise.std[readings], design.problem.stabiliser
    growth = stabiliser.noise_growth(values, readings) if stabiliser else 1.0
    return _Dots(label, times[readings], _own(design.problem, values, readings), growth * std)


def _expected(design: Design, candidate: int, times: Array) -> _Series:
    candidates, request, result = design.problem.candidates, design.request, design.result
    own = np.flatnonzero(design.problem.readings.owner == candidate)
    quantiles = np.quantile(design.readings[:, own], _QUANTILES, axis=0)
    taken = np.isin(request.measured.readings, own)
    measured = request.measured.readings[taken]
    planned = np.isin(request.choices.owner[own], [*result.sensors, *result.installed]) & ~np.isin(own, measured)
    dots = [
        _dots(design, "measured", times, measured, request.measured.values[taken]),
        _dots(design, "to be read", times, own[planned], quantiles[1, planned]),
    ]
    low, middle, high = _own(design.problem, quantiles, own)
    status = "chosen" if candidate in request.choices.candidate[result.sensors] else "installed"
    name = candidates.name(candidate) if candidates.names else f"Sensor {candidate}"
    quantity = candidates.quantity(candidate) if candidates.quantities or design.problem.quantities else "reading"
    return _Series(f"{name} ({status})", quantity, times[own], middle, np.array([low, high]), dots)


def design_series(design: Design) -> dict[str, Figure]:
    """Under "series", what the chosen and the installed sensors may read; under "plume", maps in the mean field."""
    problem, result, choices = design.problem, design.result, design.request.choices
    chosen = list(dict.fromkeys(choices.candidate[result.sensors].tolist()))
    installed = [each for each in dict.fromkeys(choices.candidate[result.installed].tolist()) if each not in chosen]
    has_data = len(design.request.measured.readings) > 0
    figures = {}
    if (times := problem.readings.times) is not None and np.ptp(times) > 0:
        sensors = [*chosen, *installed]
        shown = [_expected(design, candidate, times) for candidate in sensors[:_MOST_PANELS]]
        band = f"90 % of {len(design.readings):,} draws from the {'posterior' if has_data else 'prior'}"
        figures["series"] = _series_figure(shown, len(sensors), "median", band)
    points = problem.candidates.points
    kinds = {"candidate": points, "installed": points[installed], "chosen": points[chosen]}
    markers = Markers(kinds, [problem.candidates.name(candidate) for candidate in chosen])
    if plume := plume_figure(problem, design.mean, markers, f"the {'posterior' if has_data else 'prior'}'s mean field"):
        figures["plume"] = plume
    return figures


def _between(times: Array) -> Array:
    spaced = np.geomspace if _is_logarithmic(times) else np.linspace
    return np.union1d(times, spaced(times.min(), times.max(), _CURVE_POINTS))


def _first_order(result: Inference, posterior: Posterior, series: list[Indices], times: Array) -> list[_Curve]:
    """For each sensor's rows: times, the model at the MAP point, and the band of its tangent along posterior draws."""
    problem, taken, point = result.problem, result.measurements, result.problem.prior.mean + posterior.shift
    if problem.make_model is None:
        return [(times[rows], result.predicted[rows], None) for rows in series]
    grids = [_between(times[rows]) if problem.movable else times[rows] for rows in series]
    if problem.movable:
        owner = np.repeat([rows[0] for rows in series], [len(grid) for grid in grids])
        model = problem.require_model()(Readings.owned_by(taken, owner, np.concatenate(grids)))
        outputs = np.arange(len(owner))
    else:
        model = problem.model
        outputs = match_readings(problem, taken, "")[np.concatenate(series)]
    solution = model.solve(point)
    offsets = posterior.sample(problem.prior, np.random.default_rng(0), _DRAWS) - point
    changes = solution.tangent(np.ascontiguousarray(offsets.T))[outputs]
    curve = solution.values[outputs]
    band = curve + np.outer([-_NOISE_BAR, _NOISE_BAR], np.sqrt(np.mean(changes**2, axis=1)))
    curve, band = _own(problem, curve, outputs), _own(problem, band, outputs)
    starts = np.cumsum([len(grid) for grid in grids])[:-1]
    return list(zip(grids, np.split(curve, starts), np.split(band, starts, axis=1), strict=True))


def _sampled(result: Inference, predicted: Array, series: list[Indices], times: Array) -> list[_Curve]:
    """The same from particles: the median and the band of what they predict, which takes no further run."""
    quantiles = np.quantile(predicted, _QUANTILES, axis=(0, 1))
    if result.problem.stabiliser:
        quantiles = _own(result.problem, quantiles, match_readings(result.problem, result.measurements, ""))
    return [(times[rows], quantiles[1, rows], quantiles[::2, rows]) for rows in series]


def _fitted(result: Inference, series: list[Indices], times: Array, curves: list[_Curve]) -> list[_Series]:
    taken, values = result.measurements, np.asarray(result.measurements.values)
    shown = []
    for rows, (grid, curve, band) in zip(series, curves, strict=True):
        first = int(rows[0])
        title = taken.name(first) if taken.names else taken.place(first)
        quantity = taken.quantity(first) if taken.quantities or result.problem.quantities else "reading"
        dots = _Dots("measured", times[rows], values[rows], result.noise_std[rows])
        shown.append(_Series(title, quantity, grid, curve, band, [dots]))
    return shown


def posterior_series(result: Inference) -> dict[str, Figure]:
    """Under "series", the measurements with the fitted model; under "plume", maps in the MAP field."""
    taken = result.measurements
    readings = as_readings(taken)
    firsts = np.unique(readings.owner)
    figures = {}
    if (times := readings.times) is not None and np.ptp(times) > 0:
        series = [np.flatnonzero(readings.owner == first) for first in firsts[:_MOST_PANELS]]
        if result.particles:
            shown = _fitted(result, series, times, _sampled(result, result.particles.predicted, series, times))
            figures["series"] = _series_figure(shown, len(firsts), "median", "90 % of the particles")
        elif result.posterior:
            with contextlib.suppress(SolveError):  # a surrogate's MAP point may lie where the model has no solution
                shown = _fitted(result, series, times, _first_order(result, result.posterior, series, times))
                figures["series"] = _series_figure(shown, len(firsts), "at the MAP point", "90 % band, to first order")
    if result.posterior:
        markers = Markers({"measured": taken.points[firsts]}, taken.take(firsts).names or [])
        point = result.problem.prior.mean + result.posterior.shift
        if plume := plume_figure(result.problem, point, markers, "the MAP field"):
            figures["plume"] = plume
    return figures
