"""What is learnt between the windows of warm-up. After the last one the kernel is fixed."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.inference.mcmc.chain import Chain, stacked
from dinoed.inference.mcmc.guide import NormalEquations
from dinoed.inference.mcmc.kernel import PDE, SURROGATE, Kernel, State
from dinoed.inference.mcmc.reference import log_shares
from dinoed.inference.mcmc.target import ExactMisfit

_FEWEST = 24  # draws in a mode, to refit its reference
_JOINED = 0.05  # if this share of a mode's trajectories ends in another, they are one
_SLOW, _ACCEPTED = 8.0, 0.65
_JACOBIANS = 16  # per window, to refit the surrogate
_VALIDATION = 512
_TRIAL, _MOST_GUIDED = 0.75, 0.95
_USELESS = 0.2  # the surrogate's acceptance, below which chains stick


def _pooled(chains: list[Chain]) -> dict[str, Array]:
    """The window's draws, chain after chain, without the first quarter of each."""
    trace = stacked(chains)
    return {name: np.concatenate(array[:, array.shape[1] // 4 :]) for name, array in trace.items()}


def _merged(draws: dict[str, Array], modes: int) -> Array:
    """For each mode, the first of those that trajectories join it with."""
    group = np.arange(modes)
    for mode in range(modes):
        ends = draws["reached"][draws["mode"] == mode]
        for other in np.flatnonzero(np.bincount(ends, minlength=modes) > max(2, _JOINED * len(ends))):
            low, high = sorted((group[mode], group[other]))
            group[group == high] = low
    return group


def _typical_sizes(chains: list[Chain], draws: dict[str, Array]) -> Array:
    """The step sizes that the chains hovered about."""
    sizes = np.exp(np.mean([np.log(chain.state.sizes) for chain in chains], axis=0))
    for kind, mode in np.ndindex(sizes.shape):
        used = draws["size"][(draws["kind"] == kind) & (draws["mode"] == mode)]
        if len(used):
            sizes[kind, mode] = np.exp(np.log(used).mean())
    if not (draws["kind"] == SURROGATE).any():
        sizes[SURROGATE] = sizes[PDE]
    return sizes


def _stretch(draws: dict[str, Array], slowness: float) -> float:
    """Chains that are slow although their moves are accepted walk at random, and need longer trajectories."""
    if np.ptp(draws["home"]) or draws["accepted"].mean() < _ACCEPTED:
        return 1.0
    return float(np.clip(np.sqrt(slowness / _SLOW), 1.0, 2.0))


def refit_references(kernel: Kernel, chains: list[Chain], slowness: float) -> tuple[Kernel, list[State]]:
    """`slowness` is the number of draws per effective sample."""
    draws = _pooled(chains)
    stretch = _stretch(draws, slowness)
    group = _merged(draws, len(kernel.references))
    references = []
    for mode in np.unique(group):
        reference, own = kernel.references[mode], group[draws["home"]] == mode
        if own.sum() >= _FEWEST:
            reference = reference.refitted(draws["coordinates"][own], draws["gradient"][own], stretch)
        masses = [kernel.references[member].log_mass for member in np.flatnonzero(group == mode)]
        references.append(replace(reference, log_mass=float(np.logaddexp.reduce(masses))))
    sizes = _typical_sizes(chains, draws)[:, np.unique(group)]
    return replace(kernel, references=tuple(references)), [State(chain.state.point, sizes) for chain in chains]


def refit_surrogate(
    kernel: Kernel, target: ExactMisfit, chains: list[Chain], evidence: NormalEquations
) -> tuple[Kernel, NormalEquations]:
    """Fit it to the PDE's Jacobians at some of the window's draws, and give it a trial."""
    if kernel.features is None:
        return kernel, evidence
    shifts = np.concatenate([chain.kept for chain in chains])
    for shift in shifts[np.linspace(len(shifts) - 1, 0, _JACOBIANS, endpoint=False).astype(int)]:
        coordinates = shift @ kernel.subspace.duals
        factor = kernel.references[log_shares(kernel.references, coordinates).argmax()].factor
        with suppress(SolveError):
            solved = target.solve(shift)
            jacobian = target.rows(solved) @ kernel.subspace.vectors
            evidence = evidence.including(kernel.features, coordinates, solved.residual, jacobian, factor)
    draws = _pooled(chains)
    some = slice(None, None, 1 + len(draws["misfit"]) // _VALIDATION)
    readout = evidence.readout(kernel.features, draws["coordinates"][some], draws["residuals"][some])
    if not np.isfinite(readout).all():
        return replace(kernel, readout=None, guided=0.0), evidence
    useless = acceptance(draws, SURROGATE) < _USELESS
    return replace(kernel, readout=readout, guided=1 - _TRIAL if useless else _TRIAL), evidence


def acceptance(draws: dict[str, Array], kind: int) -> float:
    """NaN if there was no such move."""
    outcomes = draws["accepted"][draws["kind"] == kind]
    return float(outcomes.mean()) if len(outcomes) else np.nan


def settle(kernel: Kernel, chains: list[Chain]) -> tuple[Kernel, list[State]]:
    """End warm-up. The surrogate steers the more, the better it did; and not at all if the PDE alone is cheaper."""
    draws = _pooled(chains)
    guided, accepted = 0.0, acceptance(draws, SURROGATE)
    if accepted >= _USELESS:
        by_pde = draws["kind"] == PDE
        pde_yield = draws["accepted"][by_pde].sum() / max(1, 2 * draws["steps"][by_pde].sum())  # per solve
        guided = min(_MOST_GUIDED, 1 - (1 - accepted) ** 2 / 2) if accepted > pde_yield else 0.0
    sizes = _typical_sizes(chains, draws)
    return replace(kernel, guided=guided, learning=False), [State(chain.state.point, sizes) for chain in chains]
