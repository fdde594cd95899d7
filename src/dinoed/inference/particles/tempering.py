"""Carrying particles from one posterior to another: reweigh them a little, resample, move them, and go on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy  # it loads its slow parts on first use

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.particles.mixture import Mixture
from dinoed.models.priors.protocol import Prior

Simulate = Callable[[Array], Array]  # from parameters (N, n) to outputs (N, m), with NaN where a run fails
Misfit = Callable[[Array], Array]  # from outputs to minus the log-likelihood (N,)

DIRECTIONS = 64  # of a large field, in which proposals are fitted
PER_DIRECTION = 8  # particles, with fewer of which no covariance can be fitted
_KEPT = 0.5  # the effective share of the particles at which they are resampled and moved
_MEMORY = 0.25  # the correlation with where they were, at which they have moved far enough
_ACCEPTANCE = 0.3  # that the step size is tuned for
_MOST_STAGES = 200  # only data that are hundreds of standard deviations from the prior need as many


def no_misfit(outputs: Array) -> Array:
    return np.zeros(len(outputs))


def _effective(log_weights: Array) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True, eq=False)
class Particles:
    shifts: Array  # (N, n): the parameters minus the prior's mean
    outputs: Array  # (N, m)
    log_weights: Array

    def __len__(self) -> int:
        return len(self.shifts)

    @property
    def weights(self) -> Array:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    @property
    def effective(self) -> float:
        """How many equally weighted particles they are worth."""
        return _effective(self.log_weights)

    def pick(self, rng: np.random.Generator, count: int) -> Indices:
        """By systematic resampling, which keeps the copies of a particle side by side."""
        ends = np.cumsum(self.weights)
        return np.searchsorted(ends, (rng.random() + np.arange(count)) / count * ends[-1], side="right")

    def resampled(self, rng: np.random.Generator, count: int | None = None) -> "Particles":
        picked = self.pick(rng, count or len(self))
        return Particles(self.shifts[picked], self.outputs[picked], np.zeros(len(picked)))


def _stride(log_weights: Array, gaps: Array, most: float, wanted: float) -> float:
    """The largest multiple of the gaps in misfit, up to `most`, that leaves so many effective particles."""
    alive = np.isfinite(log_weights)
    log_weights, gaps = log_weights[alive], gaps[alive] - gaps[alive].min()

    def spare(log_stride: float) -> float:
        return _effective(log_weights - math.exp(log_stride) * gaps) - wanted

    shortest = math.log(1e-6 * most / (1 + gaps.max()))
    if spare(math.log(most)) >= 0:
        return most
    return math.exp(scipy.optimize.brentq(spare, shortest, math.log(most), xtol=0.01)) if spare(shortest) > 0 else 0.0


def _between(before: Misfit, after: Misfit, share: float) -> Misfit:
    return lambda outputs: (1 - share) * before(outputs) + share * after(outputs)


@dataclass(eq=False)
class Sampler:
    """Proposals are fitted in the subspace, and the rest moves by Crank–Nicolson steps under the prior."""

    prior: Prior
    subspace: Subspace
    rng: np.random.Generator
    sweeps: int  # of one move, at most
    step: float = 0.7
    jump_share: float = 0.5  # of the proposals
    mixed: bool = True  # whether the last move took the particles at least a part of the way
    latest: Particles | None = None  # for a caller whose limit ends the work

    def draw(self, simulate: Simulate, count: int) -> Particles:
        """From the prior, where the model can be run."""
        shifts = self.prior.fluctuations(self.rng, count).T
        outputs = simulate(self.prior.mean + shifts)
        self.latest = self.weighed(Particles(shifts, outputs, np.zeros(count)), outputs.sum(axis=1))
        return self.latest

    @staticmethod
    def weighed(particles: Particles, figures: Array) -> Particles:
        """With no weight wherever one of these figures is not finite."""
        log_weights = np.where(np.isfinite(figures), particles.log_weights, -np.inf)
        if not np.isfinite(log_weights).any():
            raise DinoedError(
                f"The model failed at all {len(particles):,} draws. Check it with `dinoed check`, or narrow the prior."
            )
        return replace(particles, log_weights=log_weights)

    def _tune(self, accepted: Array, jumps: Array) -> None:
        if jumps.any() and not jumps.all():
            self.step = min(1.0, self.step * math.exp(2 * (accepted[~jumps].mean() - _ACCEPTANCE)))
            self.jump_share = float(np.clip(2 * accepted[jumps].mean(), 0.1, 0.9))

    @np.errstate(invalid="ignore", over="ignore")
    def move(self, particles: Particles, simulate: Simulate, misfit: Misfit, count: int | None = None) -> Particles:
        """Resample, and make Metropolis–Hastings sweeps under this misfit.

        Each half's proposals are fitted to the other half: a fit to the particles that it moves would bias them.
        """
        rng, space, moved = self.rng, self.subspace, particles.resampled(self.rng, count)
        shifts, outputs, count = moved.shifts, moved.outputs, len(moved)
        points, halves = shifts @ space.duals, (slice(count // 2), slice(count // 2, None))
        mixtures = [(half, Mixture.fit(points[other])) for half, other in zip(halves, halves[::-1], strict=True)]

        def energy(points: Array, outputs: Array) -> Array:
            proposal = np.concatenate([mixture.log_density(points[half]) for half, mixture in mixtures])
            return misfit(outputs) + np.sum(points**2, axis=1) / 2 + proposal

        energies, memory = energy(points, outputs), np.ones(count)
        for _ in range(self.sweeps):
            jumps = rng.random(count) < self.jump_share
            steps = np.where(jumps, 1.0, np.minimum(1.0, self.step * rng.lognormal(0.0, 0.5, count)))
            kept = np.sqrt(1 - steps**2)
            tried = np.vstack([each.propose(points[half], steps[half], jumps[half], rng) for half, each in mixtures])
            new_shifts = tried @ space.vectors.T
            if not space.whole:
                rests = shifts - points @ space.vectors.T
                new_shifts += kept[:, None] * rests + steps[:, None] * space.draw_rests(self.prior, rng, count)
            new_outputs = simulate(self.prior.mean + new_shifts)
            new_energies = energy(tried, new_outputs)
            accepted = new_energies - energies < rng.exponential(size=count)  # NaN is never accepted
            for old, new in ((points, tried), (shifts, new_shifts), (outputs, new_outputs), (energies, new_energies)):
                old[accepted] = new[accepted]
            memory[accepted] *= kept[accepted]
            self._tune(accepted, jumps)
            self.latest, self.mixed = moved, bool(memory.mean() < 1 - _MEMORY)
            if memory.mean() < _MEMORY:
                break
        return moved

    @np.errstate(invalid="ignore", over="ignore")
    def bridge(
        self, particles: Particles, simulate: Simulate, before: Misfit, after: Misfit, count: int | None = None
    ) -> Particles:
        """From weighted particles of the posterior under one misfit, to those under another.

        With `count`, only so many go on from the first resampling, which then comes later.
        """
        done, count = 0.0, count or len(particles)
        for _ in range(_MOST_STAGES):
            gaps = after(particles.outputs) - before(particles.outputs)
            particles = self.weighed(particles, gaps)
            stride = _stride(particles.log_weights, gaps, 1 - done, _KEPT * count)
            log_weights = particles.log_weights - stride * np.where(np.isfinite(gaps), gaps, 0.0)
            particles = replace(particles, log_weights=log_weights - log_weights.max())
            if stride == 1 - done:
                return particles
            done += stride
            particles = self.move(particles, simulate, _between(before, after, done), count)
        raise DinoedError(
            f"The particles did not reach the posterior in {_MOST_STAGES} stages: the readings seem to fit no draw of "
            "the prior. Check their units, the prior and noise.std."
        )
