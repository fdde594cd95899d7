"""What the failed runs have in common: their reasons, and where in the prior they lie."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.models.priors.parameters import Parameters
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.streams import Stream
from dinoed.surrogate.samples.workspace import Workspace

_FALSE_ALARMS = 0.01  # how often failures that strike at random may be given a place
_LONGEST_VECTOR = 100  # whose entries are searched one by one


class _Tail(NamedTuple):
    """The runs beyond a limit in one parameter."""

    chance: float  # that as many of the failures would lie in some tail of its, if they struck at random
    text: str
    runs: Array  # a mask


def _reasons_by_stream(space: Workspace) -> list[tuple[Stream, list[str]]]:
    """Of each draw, why it failed or "". One that is in several stores counts once."""
    streams: dict[str, tuple[Stream, list[str]]] = {}
    for stream, samples in space.asked.values():
        _, reasons = streams.setdefault(stream.key, (stream, []))
        reasons += [""] * (samples.count - len(reasons))
        if samples.failed:
            stored = samples.failures.tolist()
            reasons[: len(stored)] = [old or new for old, new in zip(reasons, stored, strict=False)]
    return list(streams.values())


def _commonest(reasons: list[str]) -> str:
    """Exceptions of one type from one line are one reason, and so are messages that differ only in numbers."""
    raised = [re.match(r".*?, line \d+: \w+", reason) for reason in reasons]
    kinds = [
        at[0] if at else re.sub(r"[-+.\d]+(e[-+]?\d+)?", "", text) for at, text in zip(raised, reasons, strict=True)
    ]
    counts = Counter(kinds).most_common(3)
    if len(counts) == 1:
        return reasons[0]
    return "; ".join(f"{count:,} × {reasons[kinds.index(kind)]}" for kind, count in counts)


def _columns(problem: Problem, streams: list[tuple[Stream, list[str]]]) -> dict[str, Array]:
    """Each scalar at every draw, in its own unit; or each entry of a short vector."""
    prior = problem.prior
    if isinstance(prior, Parameters):
        places = {scalar.name: scalar.place for scalar in prior.scalars}
    else:
        is_short = problem.mesh is None and len(prior.mean) <= _LONGEST_VECTOR
        places = {f"m[{place}]": place for place in range(len(prior.mean) if is_short else 0)}
    if not places:
        return {}
    draws = ((stream, number) for stream, reasons in streams for number in np.arange(len(reasons))[:, None])
    table = np.vstack([stream.parameters(problem, number)[:, list(places.values())] for stream, number in draws])
    columns = dict(zip(places, table.T, strict=True))
    if isinstance(prior, Parameters):
        return {scalar.name: scalar.value(columns[scalar.name]) for scalar in prior.scalars}
    return columns


def _between(one: float, other: float) -> str:
    """A short number that parts the two."""
    roundings = (float(f"{(one + other) / 2:.{digits}g}") for digits in range(2, 15))
    return f"{next((each for each in roundings if min(one, other) < each < max(one, other)), one):.14g}"


def _tail(name: str, values: Array, failed: Array, side: str) -> _Tail:
    """The one in which failures are most over-represented, by Fisher's exact test."""
    from scipy import stats  # slow to import

    order = np.argsort(-values if side == "above" else values)
    sizes = np.flatnonzero(failed[order]) + 1
    counts, urn = np.arange(1, len(sizes) + 1), (len(values), len(sizes), sizes)
    chances = stats.hypergeom.sf(counts - 1, *urn)  # `logsf` takes ten times as long
    size = sizes[np.lexsort((stats.hypergeom.logpmf(counts, *urn), chances))[0]]  # of zeros, by their first terms
    limit = _between(values[order[size - 1]], values[order[min(size, len(values) - 1)]])
    runs = np.isin(np.arange(len(values)), order[:size])
    return _Tail(float(chances.min()) * len(sizes), f"{name} {side} {limit}", runs)


def _where(columns: dict[str, Array], failed: Array) -> list[str]:
    """The clearest tail; then the clearest among the other runs, and so on."""
    clauses: list[str] = []
    while columns and failed.any():
        tails = [_tail(name, values, failed, side) for name, values in columns.items() for side in ("above", "below")]
        tail = min(tails, key=lambda each: (each.chance, -failed[each.runs].sum()))
        if tail.chance * len(tails) > _FALSE_ALARMS:
            break
        count, size = int(failed[tail.runs].sum()), int(tail.runs.sum())
        some = f"{count:,} more" if clauses else f"all {count:,}" if count == failed.sum() else f"{count:,} of them"
        clauses.append(f"{some} have {tail.text}" + (f" (of {size:,} runs there)" if size > count else ""))
        columns, failed = {name: values[~tail.runs] for name, values in columns.items()}, failed[~tail.runs]
    return clauses


def fails_in_a_region(space: Workspace) -> bool:
    """Whether the failures so far are shown to lie in some part of the prior, and not to strike at random."""
    streams = _reasons_by_stream(space)
    failed = np.array([bool(reason) for _, some in streams for reason in some])
    return bool(failed.any() and _where(_columns(space.problem, streams), failed))


def failures_warning(space: Workspace) -> str | None:
    """On the failed runs and missing readings in all samples that this workspace and its copies have asked for."""
    return " ".join(filter(None, [_on_failed_runs(space), space.problem.engine.warning])) or None


def _on_failed_runs(space: Workspace) -> str | None:
    streams = _reasons_by_stream(space)
    reasons = [reason for _, some in streams for reason in some]
    failed = np.array([bool(reason) for reason in reasons])
    if not failed.any():
        return None
    where = ", and ".join(_where(_columns(space.problem, streams), failed)[:3])
    return (
        f"{failed.sum():,} of the model's {len(failed):,} runs failed ({_commonest(list(filter(None, reasons)))})"
        f"{'; ' + where if where else ''}. They are left out, so the results hold for the part of the prior where the "
        "model runs."
    )
