"""Charts of spectra, searches and comparisons."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from dinoed.arrays import Array
from dinoed.report.comparison import ComparisonTable, is_error
from dinoed.report.style import GREY, OTHER, OURS, legend_below, literal, log_scale, panels


def spectra_figure(spectra: Mapping[str, tuple[Array, int | None]]) -> Figure:
    """Eigenvalues by title, each with the rank at which it is cut."""
    figure, axes = panels(len(spectra), height=3.0)
    for axis, (title, (values, rank)) in zip(axes, spectra.items(), strict=True):
        values = np.asarray(values)[np.asarray(values) > 1e-14 * np.max(values)]
        axis.plot(np.arange(1, len(values) + 1), values, ".-", color=OTHER)
        log_scale(axis)
        axis.set(title=title, xlabel="index", ylabel="eigenvalue")
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        if rank:
            axis.axvline(rank, color=OURS, linestyle="--", label=f"rank {rank}")
            axis.legend(frameon=False)
    return figure


def search_history(trials: Sequence[tuple[int, str, float | None]]) -> Figure:
    """From each trial's number, state and error."""
    figure, (axis,) = panels(1, 6.5, 4.0)
    for state, colour, marker in (("PRUNED", GREY, "x"), ("COMPLETE", OTHER, "o")):
        found = np.array([(number, error) for number, kind, error in trials if kind == state and error]).reshape(-1, 2)
        axis.plot(*found.T, marker, color=colour, label=state.lower())
    axis.step(found[:, 0], np.minimum.accumulate(found[:, 1]), where="post", color=OURS, label="best so far")
    axis.set(xlabel="trial", ylabel="validation error", yscale="log" if len(found) else "linear")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    axis.legend(frameon=False)
    return figure


def search_importance(importances: Mapping[str, float]) -> Figure:
    figure, (axis,) = panels(1, 6.5, 4.0)
    axis.barh(list(importances)[::-1], list(importances.values())[::-1], color=OTHER)
    axis.set(xlabel="importance for the validation error")
    return figure


def _numeric(texts: Sequence[str]) -> bool:
    try:
        return bool(np.isfinite(np.array(texts, dtype=float)).all())
    except ValueError:
        return False


def comparison_plot(table: ComparisonTable, x: str | None = None) -> Figure:
    """One panel per metric: lines over `x` (by default the first numeric setting), or else bars."""
    numeric = [key for key in table.telling if _numeric([row.settings[key] for row in table.rows])]
    x = x or next(iter(numeric), None)
    figure, axes = panels(len(table.metrics), 4.2, 3.2)
    for axis, metric in zip(axes, table.metrics, strict=True):
        rows = [row for row in table.rows if metric in row.values]
        axis.set_title(literal(metric))
        series = defaultdict(list)
        for row in rows:
            label = ", ".join(
                literal(f"{key}={row.settings[key]}") for key in table.telling if key != x or x not in numeric
            )
            series[label].append((float(row.settings[x]) if x in numeric else 0.0, *row.values[metric]))
        if x not in numeric:
            _, mean, spread = np.nan_to_num(np.concatenate(list(series.values()))).T
            axis.barh(list(series), mean, xerr=spread, color=OTHER)
            axis.tick_params(axis="y", labelsize=7)
            if is_error(metric):
                axis.xaxis.set_major_formatter(PercentFormatter(1.0))
            continue
        for label, points in series.items():
            axis.errorbar(*np.nan_to_num(sorted(points)).T, marker="o", capsize=2, label=label)
        ticks = sorted({point[0] for points in series.values() for point in points})
        if ticks[-1] > 0 and ticks[0] >= 0:
            axis.set_xscale("symlog", linthresh=min(tick for tick in ticks if tick > 0), linscale=0.5)
        axis.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_xticks([], minor=True)
        axis.set_xlabel(x)
        if is_error(metric) and all(row.values[metric][0] > 0 for row in rows):
            axis.set_yscale("log")
            axis.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
            low, high = axis.get_ylim()
            if high < 300 * low:
                axis.yaxis.set_major_locator(MaxNLocator(5) if high < 4 * low else LogLocator(subs=(1, 2, 5)))
            axis.yaxis.set_minor_formatter(NullFormatter())
        if len(series) > 1 and axis is axes[0]:
            legend_below(figure, axis, 3)
    return figure
