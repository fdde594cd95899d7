"""What all figures share. They are drawn without pyplot, so no window opens and no global state changes."""

import base64
import io
import warnings
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

OURS, OTHER, GREY = "#c2410c", "#1d4e89", "#9aa3ad"
METHODS = {
    "search": "Full search",
    "prior_mean": "Linearised at the prior mean",
    "prior_samples": "Linearised at prior samples",
    "ensemble": "From the covariance of runs",
    "values": "From the model's values alone",
    "spread": "Evenly spread",
    "random": "Random",
    "own": "Your own design",
    "swap": "One sensor swapped",
    "laplace": "By Laplace's approximation",
    "chosen": "Chosen design",
}


def panels(count: int, width: float = 5.0, height: float = 3.4, columns: int = 3) -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((width * columns, height * rows), dpi=110, layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend_below(figure: Figure, axis: Any, columns: int) -> None:
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)


def log_scale(axis: Any) -> None:
    """For y. Matplotlib's own labels are formulas, which take longer to set than all the rest of a chart."""
    axis.set_yscale("log")
    axis.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.yaxis.set_minor_locator(NullLocator())
    low, high = np.log10(axis.get_ylim())
    axis.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))  # so that at least two labels show


def literal(text: str) -> str:
    """Users' text, which matplotlib must not read as a formula."""
    return (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")


def embedded(figure: Figure) -> str:
    """A data URI."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks; the tables have it whole
        FigureCanvasAgg(figure)
        if layout := figure.get_layout_engine():  # `savefig` would draw everything once more to lay it out
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", bbox_inches=figure.get_tightbbox().padded(0.1))
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
