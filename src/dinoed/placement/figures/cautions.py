"""The warnings that go with a design."""

import numpy as np

from dinoed.models.sensing.listing import listed
from dinoed.placement.results import DesignResult, Staging
from dinoed.placement.scoring.scoring import Scoring


def _on_staging(staging: Staging) -> list[str]:
    more = "design.pde_draws" if staging.draws_by == "fem" else "design.inner, or train the surrogate further"
    warnings = [f"What staging is worth may be misjudged: {staging.doubt}. Raise {more}."] if staging.doubt else []
    if staging.campaigns < staging.ENOUGH:
        warnings.append(
            f"Only {staging.campaigns} campaigns were simulated, so their standard errors may be too small. Raise the "
            "run's limits, or design.pde_draws and design.verify_draws."
        )
    return warnings


def cautions(scoring: Scoring, result: DesignResult, doubts: list[str], unverified: str | None) -> list[str]:
    """`unverified` says so, if a model or a surrogate gave the figures and the model has had no say."""
    simulation, check, solves, linear = scoring.simulation, result.verification, result.map_solves, result.linearisation
    claimed = linear.promised if linear and linear.is_share else None
    own = scoring.cautions(result.promise, result.assessment.estimate, claimed)
    found = (
        [check.warning, *(each for each in own if each not in check.doubts)] if check else [unverified, *own, *doubts]
    )
    if not (check and check.confirmed):  # the surrogate's errors say what might help
        of_surrogate = result.next_batch.surrogate if result.next_batch else result.surrogate_errors
        found.append(of_surrogate.warning if of_surrogate else None)
    found += [result.promise.warning, *simulation.belief.warnings, *scoring.request.warnings]
    found += [simulation.scatter.warning] if simulation.scatter else []
    found += _on_staging(result.staging) if result.staging else []
    if solves.unconverged > 0.01 * solves.total:
        found.append(
            f"{solves.unconverged:,} of {solves.total:,} MAP solves did not converge; their last iterates were used."
        )
    if heavy := [scalar.name for scalar in scoring.request.scalars if not np.isfinite(scalar.variance)]:
        found.append(
            f"The prior of {listed(heavy)} has no finite variance. The design uses its normal score instead, and "
            "reports no standard deviation for it."
        )
    return list(dict.fromkeys(filter(None, found)))
