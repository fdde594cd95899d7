"""Whether more training could help a design, and why a run stopped."""

from dinoed.placement.run.settings import RunSettings
from dinoed.placement.study.results import DesignResult
from dinoed.placement.study.verification import AGREEMENT


def surrogate_at_fault(result: DesignResult) -> bool:
    errors, check, batch = result.surrogate_errors, result.verification, result.next_batch
    if errors and not errors.good_enough:
        return True
    if batch and batch.surrogate and batch.surrogate.holds is False:
        return True
    return bool(check and (not check.relative_error <= AGREEMENT or (check.replaced and not check.confirmed)))


def stop_reason(result: DesignResult, limit: str | None, settings: RunSettings, rounds: int) -> tuple[str, str]:
    """A word for programs, and a sentence."""
    after = f"after {rounds} round{'s' * (rounds > 1)} of training" if rounds else "with an earlier surrogate"
    if limit is None and result.verification and result.verification.confirmed:
        return "confirmed", f"The run stopped {after}, because the PDE confirmed the design."
    if limit is None:
        return "good_enough", (
            f"The run stopped {after}: no check faults the surrogate, so more training would not help."
        )
    go_on = "Raise that and run again, to go on from here"
    causes = {
        "minutes": f"no further round fits into run.minutes={settings.minutes:g}. {go_on}",
        "solves": f"no further round fits into run.solves={settings.solves}. {go_on}",
        "room": "a larger round needs more memory or disk than there is (limits.memory, limits.disk)",
        "no_progress": "two larger rounds did not lower its error. Try `dinoed train search=architecture`",
    }
    return limit, f"The run stopped {after} although the surrogate is not good enough, because {causes[limit]}."
