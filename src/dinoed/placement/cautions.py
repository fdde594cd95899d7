"""The warnings that go with a design."""

import numpy as np

from dinoed.models.sensing.listing import listed
from dinoed.placement.comparison import MARGIN
from dinoed.placement.results import DesignResult
from dinoed.placement.scoring.setup import Setup
from dinoed.surrogate.samples.failures import failures_warning

_FIRST_ORDER = (
    "This is a first-order analysis: it holds as far as the model is linear over the range of its prior, which cannot "
    "be checked here."
)


def _on_table(setup: Setup, result: DesignResult, runs: int) -> list[str]:
    """Whether more runs are needed."""
    promise, linear, found = result.promise, result.linearisation, []
    if promise.removed.value <= 1e-9:
        found.append(
            f"No benefit could be shown: in cross-validation on {runs} runs, the sensors did not clearly lower the "
            "variance. Either more runs are needed, or the candidates say nothing about this aim."
        )
    elif promise.within > MARGIN:
        needed = float(f"{runs * (promise.within / MARGIN) ** 2:.2g}")
        found.append(
            f"More runs are needed: with {runs}, the share of the variance is known only to ± {promise.within:.0%}. "
            f"About {needed:,.0f} runs would give ± {MARGIN:.0%}."
        )
    if linear and linear.is_share and linear.promised - promise.removed.value > max(MARGIN, promise.within):
        found.append(
            f"The design is overfitted to these runs: it seems to remove {linear.promised:.0%} of the variance, but "
            f"removes {promise.removed.value:.0%} in cross-validation. Use more runs, or fewer candidates."
        )
    if result.criterion == "EIG" and result.assessment.value > np.log(runs) - 1:
        found.append(
            f"The information is a lower bound, and {runs} runs cannot show more than {np.log(runs):.1f} nats. To "
            "compare designs, aim at a forecast or use design.criterion=A_trace."
        )
    if setup.simulation.channels.measured:
        found.append("On a table, measured sensors count as installed. The values that they read are not used.")
    return found


def _unjudged(setup: Setup, result: DesignResult) -> list[str]:
    """Why the model has not judged the design."""
    problem = setup.simulation.problem
    if setup.table:
        return _on_table(setup, result, setup.table.runs)
    if problem.first_order:
        return [_FIRST_ORDER]
    if setup.model is None:
        return ["This design has not been verified by the model" + ("." if problem.make_model else ": there is none.")]
    return []


def cautions(setup: Setup, result: DesignResult, doubts: list[str]) -> list[str]:
    source, check, solves = setup.simulation.source, result.verification, result.map_solves
    found: list[str | None] = [check.warning] if check else [*_unjudged(setup, result), *doubts]
    if not (check and check.confirmed):  # the surrogate's errors say what might help
        of_surrogate = result.next_batch.surrogate if result.next_batch else result.surrogate_errors
        found.append(of_surrogate.warning if of_surrogate else None)
    found += [result.promise.warning, *(source.fit.warnings if source.fit else []), *source.request.warnings]
    if solves.unconverged > 0.01 * solves.total:
        found.append(
            f"{solves.unconverged:,} of {solves.total:,} MAP solves did not converge; their last iterates were used."
        )
    found.append(failures_warning(source.space))
    if heavy := [scalar.name for scalar in setup.simulation.scalars if not np.isfinite(scalar.variance)]:
        found.append(
            f"The prior of {listed(heavy)} has no finite variance. The design uses its normal score instead, and "
            "reports no standard deviation for it."
        )
    return list(dict.fromkeys(filter(None, found)))
