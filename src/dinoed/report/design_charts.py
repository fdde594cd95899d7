"""Charts of one design: what each sensor buys, how it compares, and the surrogate's error at the candidates."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dinoed.placement.results import Baseline, DesignResult, SensorErrors
from dinoed.placement.scoring.surrogate_errors import GOOD
from dinoed.report.style import GREY, METHODS, OTHER, OURS, literal, log_scale, panels

_MOST_BARS = 16


def gain_figure(result: DesignResult) -> Figure:
    """The variance removed against the number of sensors, with what each further one adds."""
    figure, (axis,) = panels(1, 7.0, 3.2)
    steps = [step for step in result.assessment.curve if step.sensors]
    counts, removed = [step.sensors for step in steps], [step.variance_removed for step in steps]
    axis.bar(counts, np.diff(removed, prepend=0.0), color=GREY, width=0.6, label="added by this sensor")
    axis.plot(counts, removed, color=OURS, marker="o", label="in all")
    if spread := result.assessment.baselines.get("spread"):
        axis.plot(counts[-1], spread.variance_removed, "D", color=OTHER, label="an even spread of as many")
    axis.set(xlabel="new sensors", ylabel="variance removed", ylim=(0, None))
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    axis.yaxis.set_major_formatter(PercentFormatter(1.0))
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def spreads_figure(result: DesignResult) -> Figure:
    """The share of the variance that is left, of the forecasts and the first parameters."""
    shown = [*result.forecasts.items(), *result.parameters.items()][:_MOST_BARS]
    figure, (axis,) = panels(1, 7.0, 0.9 + 0.3 * len(shown))
    places, left = np.arange(len(shown)), [spread.variance_left for _, spread in shown]
    axis.barh(places, 1.0, color=GREY, alpha=0.4)
    axis.barh(places, left, xerr=[spread.standard_error for _, spread in shown], color=OURS)
    axis.set_yticks(places, [literal(name) for name, _ in shown])
    axis.set(xlabel="variance left, with its standard error", xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5))
    axis.xaxis.set_major_formatter(PercentFormatter(1.0))
    return figure


def random_figure(result: DesignResult, random: Baseline) -> Figure:
    figure, (axis,) = panels(1, 7.0, 3.0)
    values = np.array(random.values)
    values = values[np.isfinite(values)]
    axis.hist(values, bins=25 if np.ptp(values) > 1e-9 * np.abs(values).max() else 1, color=GREY, label="random")
    for method, style in (("spread", ":"), ("prior_samples", "--"), ("own", "-.")):
        if row := result.assessment.baselines.get(method):
            axis.axvline(row.value, color=OTHER, linestyle=style, label=METHODS[method].lower())
    axis.axvline(result.assessment.value, color=OURS, linewidth=2, label="chosen")
    axis.set(xlabel=result.criterion, ylabel="designs", title=f"Against {random.count} random designs")
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def error_figure(result: DesignResult, errors: SensorErrors) -> Figure:
    """The candidates in the order of their error."""
    figure, (axis,) = panels(1, 7.0, 2.8)
    error = np.maximum(errors.error_in_noise_std, 1e-6)
    place = np.argsort(np.argsort(-error)) + 1
    axis.plot(place, error, ".", color=GREY, label="candidate")
    axis.plot(place[result.sensors], error[result.sensors], "o", color=OURS, label="chosen")
    axis.axhline(GOOD, color=OTHER, linestyle="--", label="the most for a good surrogate")
    log_scale(axis)
    axis.set(xlabel="candidates, the worst first", ylabel="error ÷ noise")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
