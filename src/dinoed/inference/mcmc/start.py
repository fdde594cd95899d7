"""Before the first draw: the modes, the subspace, and a dispersed start for each chain."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError, SolveError
from dinoed.inference.mcmc.budget import Budget
from dinoed.inference.mcmc.kernel import Kernel, State, init
from dinoed.inference.mcmc.modes import Linearisation, Optimum, descend, distinct
from dinoed.inference.mcmc.reference import Reference
from dinoed.inference.mcmc.subspace import informed_subspace
from dinoed.inference.mcmc.target import Target
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.workspace import Workspace, progress_bar

_MOST_MODES = 16
_MOST_ROUNDS = 4  # of `starts` descents each
_SUBSPACE_DRAWS = 8
_RARE = 5.0  # nats below the heaviest mode: one this light calls for no further search


class Search(NamedTuple):
    modes: list[Optimum]
    starts: int
    settled: bool  # whether every heavy mode was found more than once, which suggests that few are left
    finished: bool  # False if a limit cut it short


def search_modes(space: Workspace, target: Target, starts: int, seed: int, budget: Budget) -> Search:
    """Descend from `starts` points, and again from as many while that keeps turning up modes."""
    optima: list[Optimum] = []
    done, workers = 0, space.workers
    with progress_bar("Looking for modes", None, " starts") as bar:
        for wanted in range(starts, (_MOST_ROUNDS + 1) * starts, starts):
            while done < wanted and not (optima and budget.spent):
                numbers = range(done, min(done + workers.count, wanted))
                for future in [workers.submit(descend, space.problem, target.data, seed, at) for at in numbers]:
                    optimum, solves = future.result()
                    optima += [optimum] if optimum else []
                    budget.charge(solves)
                done = numbers.stop
                bar.update(len(numbers))
            if not optima:
                raise DinoedError("The model cannot be solved at any start. Check it with `dinoed check`.")
            modes, hits = distinct(target, optima)
            heaviest = max(mode.log_mass for mode in modes)
            lone = [mode for mode, count in zip(modes, hits, strict=True) if count == 1]
            settled = all(mode.log_mass < heaviest - _RARE for mode in lone)
            if settled or done < wanted:
                break
    heavy = sorted(modes, key=lambda mode: -mode.log_mass)[:_MOST_MODES]
    kept = [mode for mode in modes if mode in heavy]
    return Search(kept, done, settled and len(kept) == len(modes), done == wanted)


def _scattered(target: Target, mode: Optimum, linear: Linearisation, rng: np.random.Generator) -> Array:
    """A draw at twice Laplace's spread, pulled in as far as it takes to keep its misfit near what Laplace expects."""
    offset, residual = 2 * linear.fluctuation(rng), target.solve(mode.shift).residual
    for share in 0.7 ** np.arange(20):
        expected = np.sum((residual + share * linear.rows @ offset) ** 2) / 2
        with suppress(SolveError):
            solved = target.solve(mode.shift + share * offset)
            target.gradient(solved)
            if solved.misfit < 2 * expected + 10:
                return mode.shift + share * offset
    return mode.shift


def first_states(
    target: Target, modes: list[Optimum], surrogate: Surrogate | None, chains: int, seed: int
) -> tuple[Kernel, list[State]]:
    """The chains start in the modes in turn."""
    prior, rng = target.prior, np.random.default_rng([seed, 22])
    linear = [Linearisation(prior, target.rows(target.solve(mode.shift))) for mode in modes]

    def scattered(number: int) -> Array:
        return _scattered(target, modes[number % len(modes)], linear[number % len(modes)], rng)

    def jacobians() -> Iterator[Array]:
        yield from (each.rows for each in linear)
        for number in range(_SUBSPACE_DRAWS):
            yield target.rows(target.solve(scattered(number))) / np.sqrt(_SUBSPACE_DRAWS)

    subspace = informed_subspace(prior, jacobians(), surrogate.input_basis.duals if surrogate else None)
    references = tuple(
        Reference.laplace(mode.shift @ subspace.duals, each.rows @ subspace.vectors, mode.log_mass)
        for mode, each in zip(modes, linear, strict=True)
    )
    kernel = Kernel(subspace, references, learning=True)
    return kernel, [init(kernel, target, scattered(number)) for number in range(chains)]
