"""Named scalars in their own units: a histogram of each, and scatter plots of pairs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from dinoed.arrays import Array
from dinoed.models.priors.parameters import scalars_of
from dinoed.models.priors.protocol import Prior
from dinoed.report.style import GREY, OTHER, OURS, literal, panels

Draws = Mapping[str, Array]  # by name, each (count,)
_MOST_MARGINALS, _MOST_PAIRED, _MOST_DOTS, _BINS = 24, 5, 1000, 48
_LOG_SPAN = 50  # positive draws that span this factor get a logarithmic axis, if they huddle at its lower end
_MARGIN = 1.5  # how much of the other sets is shown on each side of the last one, in its widths


@dataclass(frozen=True, eq=False)
class _Axis:
    edges: Array
    scale: str

    @classmethod
    def of(cls, sets: list[Array]) -> "_Axis":
        """It keeps close to the last set, which may be far narrower than the others."""
        ends = np.array([np.quantile(draws, [0.005, 0.5, 0.995]) for draws in sets])
        low, middle, high = ends[-1]
        logarithmic = ends.min() > 0 and high > _LOG_SPAN * low and high > 5 * middle
        ends = np.log(ends) if logarithmic else ends
        width = np.ptp(ends[-1]) or np.ptp(ends) or abs(ends.max()) or 1.0
        low, high = max(ends.min(), ends[-1, 0] - _MARGIN * width), min(ends.max(), ends[-1, 2] + _MARGIN * width)
        edges = np.linspace(low, high, _BINS + 1) if low < high else np.linspace(low - width, low + width, _BINS + 1)
        return cls(np.exp(edges), "log") if logarithmic else cls(edges, "linear")

    def apply(self, panel: Any, which: str) -> None:
        panel.set(**{f"{which}scale": self.scale, f"{which}lim": self.edges[[0, -1]]})
        ticks = getattr(panel, f"{which}axis")
        ticks.set_minor_formatter(NullFormatter())
        if self.scale == "linear":
            ticks.set_major_locator(MaxNLocator(4))


def _colours(count: int) -> list[str]:
    return [GREY, *[OTHER] * (count - 2), OURS][-count:]


def _finish(figure: Figure, first: Any, sets: Mapping[str, Draws], shown: int, total: int) -> Figure:
    handles = [*first.patches, *first.collections]
    figure.legend(handles, map(literal, sets), loc="outside lower center", ncols=len(sets), frameon=False)
    if total > shown:
        figure.suptitle(f"The first {shown} of {total:,} parameters")
    return figure


def _marginals(sets: Mapping[str, Draws], axes: dict[str, _Axis], total: int) -> Figure:
    figure, grid = panels(len(axes), 2.9 if len(axes) > 1 else 5.0, 2.3 if len(axes) > 1 else 3.0, columns=4)
    for panel, (name, axis) in zip(grid, axes.items(), strict=True):
        for draws, colour in zip(sets.values(), _colours(len(sets)), strict=True):
            shares = np.histogram(draws[name], axis.edges)[0] / len(draws[name])
            panel.stairs(shares, axis.edges, fill=True, color=colour, alpha=0.6)
        axis.apply(panel, "x")
        panel.set(xlabel=literal(name), yticks=[])
        panel.spines["left"].set_visible(False)
    return _finish(figure, grid[0], sets, len(axes), total)


def _pairs(sets: Mapping[str, Draws], axes: dict[str, _Axis], total: int) -> Figure:
    names = list(axes)[:_MOST_PAIRED]
    side = len(names) - 1
    figure, grid = panels(side**2, 2.6 if side > 1 else 4.6, 2.4 if side > 1 else 4.2, columns=side)
    for place, panel in enumerate(grid):
        row, column = divmod(place, side)
        if column > row:
            panel.remove()
            continue
        x, y = names[column], names[row + 1]
        for draws, colour in zip(sets.values(), _colours(len(sets)), strict=True):
            some = slice(None, None, -(-len(draws[x]) // _MOST_DOTS))
            panel.scatter(draws[x][some], draws[y][some], s=7, color=colour, alpha=0.5, linewidths=0)
        axes[x].apply(panel, "x")
        axes[y].apply(panel, "y")
        panel.set(xlabel=literal(x) if row == side - 1 else "", ylabel="" if column else literal(y))
    return _finish(figure, grid[0], sets, len(names), total)


def prior_draws(prior: Prior, count: int) -> Draws:
    rng = np.random.default_rng(0)
    return {scalar.name: scalar.value(rng.standard_normal(count)) for scalar in scalars_of(prior)}


def marginal_figures(sets: Mapping[str, Draws]) -> dict[str, Figure]:
    """Under "marginals" and, with several scalars, "pairs". With no scalars there is neither.

    `sets` are equally weighted draws of the same scalars, by label, such as {"Prior": …, "Posterior": …}. The last
    is drawn on top, and the axes are fitted to it.
    """
    names = list(next(iter(sets.values())))
    axes = {name: _Axis.of([draws[name] for draws in sets.values()]) for name in names[:_MOST_MARGINALS]}
    figures = {"marginals": _marginals(sets, axes, len(names))} if names else {}
    return figures | ({"pairs": _pairs(sets, axes, len(names))} if len(names) > 1 else {})
