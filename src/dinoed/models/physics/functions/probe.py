"""The first few runs of a function: whether it runs, how it must be called, and whether it is the same as before."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dinoed.arrays import Array
from dinoed.errors import DinoedError, SolveError
from dinoed.models.physics.functions.autodiff import AUTODIFF, TorchMode
from dinoed.models.physics.functions.differences import Differences, relative_noise
from dinoed.models.physics.functions.runner import Runner
from dinoed.models.physics.protocol import Solution

_POINTS = 20  # that are tried before giving up
_NOISY_REPEATS = 6
_FALSE_ALARMS = 1e-3  # how often an unchanged noisy function may be taken for a changed one
_SAME = 1e-6  # last digits differ between machines


@dataclass(frozen=True, eq=False)
class Probe:
    number: int  # of the first test point at which the function ran
    point: Array
    values: Array  # (repeats, d)
    seconds: float  # of a run, by the wall clock
    mode: TorchMode
    differences: Differences | None
    runs: int  # that all this took

    @property
    def repeatable(self) -> bool:
        return _repeats(self.values)

    def agrees_with(self, earlier: Array) -> bool:
        """Whether values (repeats, d) at the same point differ by no more than the repeats do, by a t-test."""
        if earlier.shape[1] != self.values.shape[1]:
            return False
        both = self.values, earlier
        freedom = max(len(self.values) + len(earlier) - 2, 1)
        variance = sum(len(each) * each.var(axis=0) for each in both) / freedom * sum(1 / len(each) for each in both)
        by_chance = -special.stdtrit(freedom, _FALSE_ALARMS / 2 / earlier.shape[1]) * np.sqrt(variance)
        return np.allclose(self.values.mean(axis=0), earlier.mean(axis=0), rtol=_SAME, atol=by_chance)


def _repeats(values: Array) -> bool:
    return np.allclose(values, values[0], rtol=1e-11, atol=0)


def values_at(runner: Runner, points: Array, mode: TorchMode) -> list[Array | None]:
    """None where a run fails."""
    return [None if isinstance(each, SolveError) else each.values for each in runner.run(points, mode)]


def noise_near(runner: Runner, point: Array, outputs: int, mode: TorchMode) -> float:
    """See `relative_noise`."""
    direction = runner.prior.fluctuations(np.random.default_rng(1), 1)[:, 0]

    def along(places: Array) -> Array:
        found = values_at(runner, point + places[:, None] * direction, mode)
        return np.array([np.full(outputs, np.nan) if values is None else values for values in found])

    return relative_noise(along)


def _solve(runner: Runner, point: Array, mode: TorchMode) -> Solution:
    """With one backward pass, where there can be one."""
    has_backward = runner.derivatives in AUTODIFF
    (outcome,) = runner.run(point[None], mode, jacobians=has_backward, lazily=True)
    if isinstance(outcome, SolveError):
        raise outcome
    if has_backward and not outcome.adjoint(np.random.default_rng(0).random((len(outcome.values), 1))).any():
        raise SolveError(
            f"by {runner.derivatives}, its outputs do not depend on its argument. Look for a detour through NumPy or "
            "Python numbers, or torch.tensor([...]) in place of torch.stack"
        )
    return outcome


def _first_run(runner: Runner) -> tuple[int, Array, Array, TorchMode]:
    """The first point is near the prior's mean, and gets a second chance. The others are draws."""
    prior, rng, mode, failures = runner.prior, np.random.default_rng(0), TorchMode(), []
    for number in range(_POINTS):
        point = prior.mean + (1.0 if number else 0.1) * prior.fluctuations(rng, 1)[:, 0]
        chances = 1 if number else 2
        while chances:
            try:
                return number, point, _solve(runner, point, mode).values, mode
            except SolveError as error:
                failures.append(error)
            remedied = mode.after(str(failures[-1])) if runner.derivatives == "torch" else mode
            chances, mode = chances - (remedied == mode), remedied
    raise DinoedError(
        f"The function failed at all {_POINTS} draws from the prior. The last time, {failures[-1]}."
    ) from (failures[-1].__cause__)


def probe(runner: Runner) -> Probe:
    """Two runs at one point; a few more if one fails, if they differ, or to find the step of differences."""
    runner.restart()
    before = runner.runs
    number, point, first, mode = _first_run(runner)
    repeats = [first]
    seconds: list[float] = []
    while len(seconds) < _NOISY_REPEATS - 1 and (len(repeats) < 2 or not _repeats(np.array(repeats))):
        earlier = runner.seconds
        repeats += [values for values in values_at(runner, point[None], mode) if values is not None]
        seconds.append(runner.seconds - earlier)
    differences = None
    if runner.derivatives == "differences":
        differences = Differences.for_noise(noise_near(runner, point, len(first), mode))
    return Probe(number, point, np.array(repeats), max(seconds), mode, differences, runner.runs - before)
