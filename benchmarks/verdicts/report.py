"""The outcomes as tables, and as lines about the problems that went wrong."""

from benchmarks.tools import table
from benchmarks.verdicts.case import PROPOSERS
from benchmarks.verdicts.catalogue import FAMILIES
from benchmarks.verdicts.outcomes import Outcome

COLUMNS = ["Problems", "Good designs", "Good and confirmed", "Confirmed", "Bad and confirmed", "Errors"]
MOST_BAD = 0.02  # of the confirmed designs
LEAST_CONFIRMED = 0.85  # of the good designs


def _part(count: int, whole: int, digits: int) -> str:
    return f"{count} ({100 * count / whole:.{digits}f} %)" if whole else "0"


def _counts(outcomes: list[Outcome]) -> tuple[int, int, int]:
    """Return how many are good, how many are confirmed, and how many are both."""
    good = [each for each in outcomes if each.is_good]
    return len(good), sum(each.confirmed for each in outcomes), sum(each.confirmed for each in good)


def _row(name: str, outcomes: list[Outcome]) -> list[object]:
    (good, confirmed, both), errors = _counts(outcomes), sum(each.error is not None for each in outcomes)
    return [name, len(outcomes), good, _part(both, good, 0), confirmed, _part(confirmed - both, confirmed, 1), errors]


def _targets(outcomes: list[Outcome]) -> str:
    good, confirmed, both = _counts(outcomes)
    is_safe, is_useful = confirmed - both <= MOST_BAD * confirmed, both >= LEAST_CONFIRMED * good
    return (
        f"At most {100 * MOST_BAD:.0f} % of the confirmed designs are bad: {'met' if is_safe else 'missed'}. "
        f"At least {100 * LEAST_CONFIRMED:.0f} % of the good ones are confirmed: {'met' if is_useful else 'missed'}.\n"
    )


def tables(outcomes: list[Outcome]) -> str:
    """Return a table by family, one by proposer, and whether the targets are met."""
    families = {name: [each for each in outcomes if each.family == name] for name in FAMILIES} | {"all": outcomes}
    proposers = {name: [each for each in outcomes if each.proposer == name] for name in PROPOSERS}
    parts = [
        table([heading, *COLUMNS], [_row(name, group) for name, group in groups.items() if group])
        for heading, groups in (("Family", families), ("Proposed by", proposers))
    ]
    return "\n".join([*parts, _targets(outcomes)])


def _line(each: Outcome) -> str:
    model = "derivatives" if each.has_derivatives else "black box"
    problem = f"{each.family} {each.seed} ({each.criterion}, {each.proposer}, {model}, {each.seconds:.1f} s)"
    if each.error:
        return f"error: {problem}: {each.error}"
    return (
        f"{'bad and confirmed' if each.confirmed else 'good and unconfirmed'}: {problem}: "
        f"{sorted(each.sensors)} against {each.best}, behind {each.behind:.1%}, leaves {each.left_over:+.1%}, "
        f"removes {each.removed:.3f}, overpromised {each.overpromised:+.3f}; doubts: {' '.join(each.doubts) or 'none'}"
    )


def mistakes(outcomes: list[Outcome]) -> list[str]:
    """Return one line for each problem that is bad and confirmed, is good and unconfirmed, or ended in an error."""
    return [" ".join(_line(each).split()) for each in outcomes if each.error or each.confirmed != each.is_good]
