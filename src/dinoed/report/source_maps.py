"""Where a source may be: the density of its place on the site's map, and the region that holds it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # it loads its slow parts on first use
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dinoed.arrays import Array
from dinoed.models.priors.parameters import Scalar, scalars_of
from dinoed.problems.problem import Problem
from dinoed.report.maps import Markers, frame, mark
from dinoed.report.style import literal, panels

LEVEL = 0.9  # the probability of the credible region
_CELLS, _BROWN = 128, "#7c2d12"
_COLOURS = ("YlOrBr", "Greens", "Purples")  # of several sources


class View(NamedTuple):
    """One map. Draws are equally weighted, and by the names of the scalars. With none, it shows the prior."""

    title: str
    draws: Mapping[str, Array]
    markers: Markers


def places(problem: Problem) -> dict[str, tuple[Scalar, Scalar]]:
    """By name, the pairs of scalars NAME.x and NAME.y, or x and y, where the candidates have a map too."""
    scalars = {scalar.name: scalar for scalar in scalars_of(problem.prior)}
    stems = [name[:-1] for name in scalars if name.rpartition(".")[2] == "x" and f"{name[:-1]}y" in scalars]
    has_map = problem.candidates.points.shape[1] > 1
    return {stem[:-1] or "the source": (scalars[f"{stem}x"], scalars[f"{stem}y"]) for stem in stems if has_map}


def _least(cells: Array, weights: Array) -> float:
    return float(np.quantile(cells.ravel(), 1 - LEVEL, weights=weights.ravel(), method="inverted_cdf"))


def credible_region(pair: Sequence[Scalar], draws: Mapping[str, Array]) -> tuple[list[Array], Array, float]:
    """The edges of a grid, each cell's probability by a kernel estimate, and the least of those inside the region.

    The region holds that share of the draws themselves, so the kernel's blur does not widen it.
    """
    edges, widths = [], []
    for scalar in pair:
        values, (low, high) = draws[scalar.name], scalar.distribution.support()
        first, last = np.quantile(values, [0.001, 0.999])
        spread = values.clip(first, last).std() or 1e-9 * max(abs(first), 1.0)
        width = 0.6 * spread * len(np.unique(values)) ** (-1 / 6)  # below Scott's rule, which blurs modes
        edges.append(np.linspace(max(low, first - 4 * width), min(high, last + 4 * width), _CELLS + 1))
        widths.append(width * _CELLS / np.ptp(edges[-1]))
    counts = np.histogramdd(np.column_stack([draws[each.name] for each in pair]), edges)[0]
    cells = scipy.ndimage.gaussian_filter(counts / counts.sum(), widths)
    return edges, cells, _least(cells, counts)


def _prior_region(pair: Sequence[Scalar]) -> tuple[list[Array], Array, float]:
    """The same with no sampling error. Cells that are equally likely are all in the region, or none is."""
    edges = [np.linspace(each.distribution.ppf(1e-4), each.distribution.isf(1e-4), _CELLS + 1) for each in pair]
    cells = np.outer(*(np.diff(each.distribution.cdf(at)) for each, at in zip(pair, edges, strict=True)))
    return edges, cells, _least(cells, cells) * (1 - 1e-9)


def _paint(axis: Any, name: str, pair: Sequence[Scalar], draws: Mapping[str, Array], colours: str) -> None:
    edges, cells, least = credible_region(pair, draws) if draws else _prior_region(pair)
    axis.pcolormesh(*edges, np.ma.masked_less(cells.T, least / 8), cmap=colours, vmin=0, vmax=1.6 * cells.max())
    centres = [np.r_[each[0], (each[1:] + each[:-1]) / 2, each[-1]] for each in edges]  # the ends close the outline
    axis.contour(*centres, np.pad(cells.T, 1), [least], colors=_BROWN, linewidths=1.2)
    axis.plot([], [], color=_BROWN, label=f" {100 * LEVEL:.0f} % credible region of {literal(name)}")


def source_figure(problem: Problem, views: Sequence[View], truth: Mapping[str, float] | None = None) -> Figure | None:
    """In plan view. None if no place is unknown."""
    if not (pairs := places(problem)) or not views:
        return None
    mesh, points = problem.mesh, problem.candidates.points[:, :2]
    ends = [np.column_stack([each.distribution.ppf([0.001, 0.999]) for each in pair]) for pair in pairs.values()]
    shown = np.vstack([points[np.isfinite(points).all(axis=1)], *ends, *([mesh.points[:, :2]] if mesh else [])])
    low, size = shown.min(axis=0), np.ptp(shown, axis=0)
    width = 7.5 if len(views) == 1 else 5.0 if len(views) in (2, 4) else 3.8
    height = float(np.clip(0.9 * width * size[1] / size[0], 1.5, 5.0)) + 0.6
    figure, axes = panels(len(views), width, height, columns=2 if len(views) == 4 else 3)
    entries: dict[str, Any] = {}
    for axis, view in zip(axes, views, strict=True):
        if mesh and mesh.dim == 2:
            axis.add_collection(LineCollection(list(mesh.points[mesh.outline]), colors="#222", linewidths=0.8))
        for number, (name, pair) in enumerate(pairs.items()):
            _paint(axis, name, pair, view.draws, _COLOURS[number % len(_COLOURS)])
            if truth:
                style = {"s": 130, "c": "#15803d", "marker": "*", "edgecolors": "white", "linewidths": 0.6, "zorder": 4}
                axis.scatter(*(truth[each.name] for each in pair), label="the simulated truth", **style)
        mark(axis, view.markers)
        frame(axis, view.title)
        (left, bottom), (right, top) = low - 0.02 * size, low + 1.02 * size
        axis.set(xlim=(left, right), ylim=(bottom, top))
        axis.label_outer()
        entries |= {label: handle for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=2 + len(views), frameon=False)
    return figure
