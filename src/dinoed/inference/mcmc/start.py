"""Before the first draw: the modes, the subspace, and a dispersed start for each chain."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, digest
from dinoed.errors import DinoedError, SolveError
from dinoed.inference.mcmc.kernel import Kernel, State, init
from dinoed.inference.mcmc.modes import Descent, LocalFit, Optimum, descend, distinct
from dinoed.inference.mcmc.progress import load_descent, save_descent
from dinoed.inference.mcmc.reference import Reference
from dinoed.inference.mcmc.subspace import informed_subspace
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.progress import progress_bar
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tally import Tally
from dinoed.surrogate.samples.workspace import Workspace

_MOST_MODES = 16
_MOST_ROUNDS = 4  # of `starts` descents each
_SUBSPACE_DRAWS = 8
_RARE = 5.0  # nats below the heaviest mode: one this light calls for no further search


class ModeSearch(NamedTuple):
    modes: list[Optimum]  # the heaviest first
    peak: Optimum  # the highest
    starts: int
    solves: int  # of its descents, in this run and in earlier ones
    settled: bool  # whether every heavy mode was found more than once, which suggests that few are left
    finished: bool  # False if a limit cut it short


def _descents(space: Workspace, data: Data, seed: int, numbers: range, tally: Tally) -> Iterator[Descent]:
    """From these starts. Each is stored as it ends, and one that is stored is not made again."""
    folder = space.folder / f"descents-{digest(data.key, seed, space.problem.behaviour)}"
    paths = {number: folder / f"{number:07d}.npz" for number in numbers}
    futures = {}
    for number, path in paths.items():
        if descent := load_descent(path):
            yield descent
        else:
            futures[number] = space.workers.submit(descend, space.problem, data, seed, number)
    for number, future in futures.items():
        descent = future.result()
        save_descent(paths[number], descent)
        tally.solves += descent.solves
        yield descent


def search_modes(space: Workspace, target: ExactMisfit, starts: int, seed: int, tally: Tally) -> ModeSearch:
    """Descend from `starts` points, and again from as many while that keeps turning up modes.

    Whatever the limits, a search that is not finished makes a new descent, so a repeat goes further.
    """
    optima: list[Optimum] = []
    done = solves = 0
    with progress_bar("Looking for modes", None, " starts") as bar:
        for wanted in range(starts, (_MOST_ROUNDS + 1) * starts, starts):
            while done < wanted and not (optima and tally.solves and tally.used_up):
                numbers = range(done, min(done + space.workers.count, wanted))
                for descent in _descents(space, target.data, seed, numbers, tally):
                    optima += [descent.optimum] if descent.optimum else []
                    solves += descent.solves
                done = numbers.stop
                bar.update(len(numbers))
            if not optima:
                raise DinoedError("The model cannot be solved at any start. Check it with `dinoed check`.")
            modes, hits = distinct(target, optima)
            lone = [mode for mode, count in zip(modes, hits, strict=True) if count == 1]
            settled = all(mode.log_mass < modes[0].log_mass - _RARE for mode in lone)
            if settled or done < wanted:
                break
    peak = min(optima, key=lambda optimum: optimum.cost)
    return ModeSearch(modes[:_MOST_MODES], peak, done, solves, settled and len(modes) <= _MOST_MODES, done == wanted)


def _scattered(target: ExactMisfit, mode: Optimum, linear: LocalFit, rng: np.random.Generator) -> Array:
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
    target: ExactMisfit, modes: list[Optimum], surrogate: Surrogate | None, chains: int, seed: int
) -> tuple[Kernel, list[State]]:
    """The chains start in the modes in turn."""
    prior, rng = target.prior, np.random.default_rng([seed, 22])
    linear = [LocalFit(prior, target.rows(target.solve(mode.shift))) for mode in modes]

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
