"""The criteria that `design.criterion` can name."""

from pathlib import Path

from dinoed.errors import DinoedError
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.determinant import Determinant
from dinoed.inference.criteria.directions import Directions
from dinoed.inference.criteria.forecast import ForecastVariance
from dinoed.inference.criteria.information import Information
from dinoed.inference.criteria.user_file import load_criterion
from dinoed.inference.criteria.variance import GoalVariance, Variance

VARIANCE, INFORMATION = Variance(), Information()
STANDARD = (Directions(), VARIANCE, Determinant(), INFORMATION)  # every result has these
CRITERIA = {criterion.name: criterion for criterion in (*STANDARD, GoalVariance(), ForecastVariance())}


def find_criterion(reference: str | Criterion) -> Criterion:
    """By its name, from a Python file, or the object itself."""
    if isinstance(reference, str) and reference in CRITERIA:
        return CRITERIA[reference]
    criterion = load_criterion(Path(reference).expanduser().absolute()) if isinstance(reference, str) else reference
    name = getattr(criterion, "name", None)
    if (
        not isinstance(name, str)
        or not name.replace("_", "").isalnum()
        or CRITERIA.get(name, criterion) is not criterion
    ):
        raise DinoedError(
            f"Your criterion's name is {name!r}. Use letters, digits and _, and none of {', '.join(CRITERIA)}."
        )
    return criterion


def reported_with(chosen: Criterion) -> tuple[Criterion, ...]:
    """The standard criteria and this one. Over a goal region, the variance goes by the name A_goal."""
    variance = CRITERIA[GoalVariance.name] if chosen.needs_goal else VARIANCE
    standard = tuple(variance if criterion is VARIANCE else criterion for criterion in STANDARD)
    return standard if chosen in standard else (*standard, chosen)
