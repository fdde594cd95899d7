"""Labels and number formats that the pages and the terminal share."""

import math

from dinoed.placement.results import Baseline, Estimate

EVALUATORS = {
    "fem": "the model",
    "surrogate": "the surrogate",
    "first_order": "the Jacobian",
    "runs": "cross-validation",
}
ESTIMATORS = {
    "laplace": "using the Laplace approximation",
    "sampling": "using sampled posteriors",
    "regression": "using a regression on its runs",
}
ERRORS = {
    "observable_error": "outputs",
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
    "accuracy": "Check: posteriors by the model",
    "scoring": "Check: scoring on new samples",
    "baselines": "Check: samples for the baselines",
    "verification": "Check: verification",
    "sweep": "The other runs of the sweep",
}


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def share(part: float, finely: bool = False) -> str:
    """In whole per cent; with a decimal if `finely`, or near 0 or 100."""
    if not math.isfinite(part):
        return "–"
    if 0 < abs(part) < 1e-3:
        return f"{100 * part:.1g} %" if abs(part) > 1e-6 else "0 %"
    return f"{100 * part:.{1 if finely or not 0.095 < part < 0.99 else 0}f} %"


def change(part: float) -> str:
    return f"{100 * part:+.1f} %".replace("-", "−")


def plus_minus(value: float, error: float) -> str:
    """Both to the error's second digit."""
    if not math.isfinite(value + error) or error <= 1e-6 * abs(value):
        return f"{number(value)} ± {0 if math.isfinite(error) else '–'}"
    decimals = 1 - math.floor(math.log10(error))
    value, error = round(value, decimals), round(error, decimals)
    return f"{value:,.{max(decimals, 0)}f} ± {error:,.{max(decimals, 0)}f}"


def with_error(estimate: Estimate) -> str:
    return plus_minus(estimate.value, estimate.standard_error)


def gain(estimate: Estimate, is_share: bool) -> str:
    return f"{with_error(estimate.scaled(100))} %" if is_share else f"{with_error(estimate)} nats"


def against(row: Baseline, chosen: list[int]) -> str:
    """Another design, by its paired difference from the chosen one."""
    if row.sensors and sorted(row.sensors) == sorted(chosen):
        return "the same sensors"
    if row.tie:
        return "a tie"
    return (
        f"{plus_minus(abs(row.difference), row.difference_standard_error)} {'less' if row.difference > 0 else 'more'}"
    )
