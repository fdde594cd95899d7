"""The noise in a model's own values, from single precision or a loose solver, and where digits run out."""

from collections.abc import Callable

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.tally import MeteredModel, Tally

FLOOR = 0.1  # in posterior standard deviations: the most noise, and the longest last step, of a converged MAP solve
JITTER = 3.0  # steps up to this many times the whitened noise are put down to it
_STRONGEST = 1e12  # signal over noise, at which a posterior still has three digits
_PLACES = np.array([0.0, -0.382, 0.271, 0.618])  # in no simple ratios, or rounded values would often lie on a parabola
_DIFFERENCE = 1 / np.prod(_PLACES[:, None] - _PLACES + np.eye(len(_PLACES)), axis=1)
PROBE_SOLVES = len(_PLACES) - 1


def model_noise(change: Callable[[float], Array], slopes: Array) -> Array:
    """A draw of the noise in some values, from their third difference. `change(t)` is theirs over t short moves.

    It needs no Jacobian, so a wrong one does not pass for noise. But of a value that stands still, where `slopes` say
    that it moves, all that counts.
    """
    changes = np.array([change(place) for place in _PLACES[1:]])
    difference = np.tensordot(_DIFFERENCE[1:], changes, 1) / np.linalg.norm(_DIFFERENCE)
    return np.nan_to_num(np.where(changes.any(axis=0), difference, slopes))


def signal_warning(signal: float) -> str | None:
    """A sentence if the largest ratio of a reading's prior spread to its noise is beyond double precision."""
    if signal <= _STRONGEST:
        return None
    return (
        f"Under the prior, a reading varies {signal:.0e} times as much as its noise. Double precision cannot hold "
        "both, so the posterior may be wrong. Narrow the widest prior or bounds, or raise the smallest noise."
    )


def precision_warning(problem: Problem, std: Array, tally: Tally | None = None) -> str | None:
    """A sentence if precision is an obstacle to MAP solves, for readings with this noise (d,).

    The model is probed about the prior's mean, by three moves that change no reading by more than its noise. Each
    solve goes on the `tally`, which may refuse it.
    """
    model = MeteredModel(problem.model, tally or Tally())
    mean, draws = problem.prior.mean, problem.prior.fluctuations(np.random.default_rng(0), 3)

    def change(place: float) -> Array:
        return np.array([model.solve(mean + place * move).values - values for move in (draws * sizes).T])

    try:
        solution = model.solve(mean)
        values, slopes = np.array(solution.values, dtype=float), np.array(solution.tangent(draws))
        signals = np.abs(slopes / std[:, None]).max(axis=0)
        sizes = 1 / np.maximum(signals, 10.0)
        noise = np.sqrt(np.mean(model_noise(change, (slopes * sizes).T) ** 2, axis=0)) / std
    except SolveError:
        return None
    if JITTER * np.linalg.norm(np.sort(noise)[-10:]) <= FLOOR:  # as in a design of the ten worst
        return signal_warning(signals.max())
    is_single = values.any() and np.array_equal(values, values.astype(np.float32))
    cause = "They are in single precision" if is_single else "A solver's tolerance or rounding may be the cause"
    return signal_warning(signals.max()) or (
        f"The model's values are not smooth: they jump by about {noise.max():.2g} times a reading's noise, which can "
        f"keep MAP solves from converging. {cause}. Compute and write them with more digits, or raise the noise."
    )
