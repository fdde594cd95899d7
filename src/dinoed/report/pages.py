"""Self-contained HTML pages, from templates and figures."""

from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from dinoed.files.archive.results import write_text
from dinoed.report import text
from dinoed.report.style import METHODS, embedded

STD_TITLES = {"prior_std": "Prior standard deviation", "posterior_std": "Posterior standard deviation"}


def render(path: Path, template: str, figures: dict[str, Figure], **values: Any) -> None:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("dinoed.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.filters |= {"number": text.number, "with_error": text.with_error, "share": text.share}
    pages.filters["percent"] = "{:.2%}".format
    images = {name: embedded(figure) for name, figure in figures.items()}
    write_text(path, pages.get_template(template).render(images=images, text=text, methods=METHODS, **values))
