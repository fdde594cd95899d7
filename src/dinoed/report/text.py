"""Labels and number formats that the pages and the terminal share."""

import math
from collections.abc import Mapping
from typing import Any

CRITERIA = {
    "A": "the number of directions that the data determine",
    "A_trace": "the drop in the variance, integrated over the domain",
    "A_goal": "the drop in the variance, integrated over the goal region",
    "D": "the drop in the log-determinant of the covariance",
    "EIG": "the expected information gain, in nats",
}
ERRORS = {
    "observable_error": "F",
    "jacobian_error": "Jacobian",
    "map_error": "MAP point",
    "eigenvalue_error": "eigenvalues",
    "A_error": "A",
    "D_error": "D",
    "EIG_error": "EIG",
}
REFERENCES = {"own_solver": "dinoed's own PDE solves", "hippylib": "stock hIPPYlib"}
STAGES = {
    "bases": "Bases",
    "samples": "Samples",
    "jacobians": "Jacobians",
    "training": "Training",
    "design_samples": "Simulated data for the search",
    "search": "Search",
    "test": "Check: test samples",
    "accuracy": "Check: posteriors by the PDE",
    "scoring": "Check: scoring on fresh samples",
    "baselines": "Check: samples for the baselines",
    "verification": "Check: verification",
    "sweep": "The other runs of the sweep",
}


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def with_error(row: Mapping[str, Any], value: str = "value", error: str = "standard_error") -> str:
    """Both to the error's second digit."""
    if not row[error] or row[value] is None or row[error] < 1e-6 * abs(row[value]):
        return f"{number(row[value])} ± {'–' if row[error] is None else 0}"
    decimals = max(0, 1 - math.floor(math.log10(row[error])))
    return f"{row[value]:,.{decimals}f} ± {row[error]:,.{decimals}f}"
