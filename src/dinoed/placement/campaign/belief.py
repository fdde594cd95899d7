"""A campaign's posterior as the belief of a design: its particles for the search, and further ones as truths."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.inference.nested.draws import Draws
from dinoed.inference.particles.runs import ModelRuns, failure_warnings
from dinoed.inference.particles.tempering import Particles
from dinoed.inference.posterior.scalars import DRAWS
from dinoed.models.sensing.channels import Channels
from dinoed.placement.campaign.campaign import Campaign
from dinoed.placement.request import Request
from dinoed.placement.results import NextBatch, PosteriorCheck
from dinoed.placement.simulation.beliefs import Belief
from dinoed.placement.simulation.runs import LinearModels, SolvedDraws
from dinoed.placement.simulation.simulators import Simulator
from dinoed.problems.limits import require_memory
from dinoed.progress import progress_bar
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.workspace import Workspace

_POPULATIONS = 8  # among the most truths that there may be
_AT_ONCE, _MOST_AT_ONCE = 2**23, 8192  # numbers and particles in a population of the surrogate
_FAMILIES = 10  # into which the campaign's own particles are cut. Relatives stand side by side


def as_draws(particles: Particles, basis: InputBasis, family: Indices) -> Draws:
    """Of equally weighted particles, with their outputs as their values and as their data."""
    _, first, copies = np.unique(particles.shifts.sum(axis=1), return_index=True, return_counts=True)
    weights = np.zeros(len(particles))
    weights[first] = copies
    return Draws(particles.shifts @ basis.duals, particles.outputs, particles.outputs, weights, family)


def _joined(populations: list[Particles]) -> Particles:
    shifts, outputs = (np.vstack([getattr(each, name) for each in populations]) for name in ("shifts", "outputs"))
    return Particles(shifts, outputs, np.zeros(len(shifts)))


def _most_truths(request: Request) -> int:
    """As many as the search has, to judge; and some more, on which the design for the whole budget is improved."""
    return request.settings.pde_draws + min(request.settings.pde_draws, request.settings.verify_draws)


class ParticleBelief(Belief):
    """The true posterior of the measurements. Its truths come in populations, each found on its own by the model.

    Before any measurement they are plain draws of the prior, which are cached.
    """

    def __init__(self, space: Workspace, request: Request, surrogate: Surrogate | None) -> None:
        super().__init__(space, request, surrogate)
        problem, settings, most = space.problem, request.settings, self.most_truths(True)
        by_surrogate = settings.inner if surrogate and settings.stages else 0
        needed = 32 * (most + by_surrogate) * (problem.outputs + 128) + 16 * max(2048, most) * len(problem.prior.mean)
        require_memory(needed, space.limits, "Lower design.pde_draws or design.inner.")
        self.guide, self._runs = surrogate, ModelRuns(problem, workers=space.workers, tally=space.tally)
        self.rng, self._doubts = np.random.default_rng([request.seed, 27]), list[str]()
        self._populations: dict[str, list[Particles]] = {}
        self.campaign = self._campaign("search", request, surrogate)
        self.particles = self.campaign.particles.resampled(self.rng)
        self._size = most // _POPULATIONS  # of a population, unless it needs more
        self.fewest_truths = 2 * max(self._size, self.campaign.fewest_particles)

    def _campaign(self, line: str, request: Request, guide: Surrogate | None, **options: Any) -> Campaign:
        """Its cost goes on this line of the ledger."""
        watch, before = Stopwatch(), self.space.tally.solves
        try:
            campaign = Campaign.of(self.space.problem, request, guide, runs=self._runs, **options)
        finally:
            self.ledger.charge(line, {"cpu_seconds": watch.cpu, "forward_solves": self.space.tally.solves - before})
        return campaign

    def _population(self, line: str, count: int, by_surrogate: bool) -> Particles:
        request = replace(self.request, seed=int(self.rng.integers(2**31)))
        campaign = self._campaign(line, request, self.guide, particles=count, exact=not by_surrogate)
        self._doubts += [] if by_surrogate else campaign.doubts
        return campaign.particles.resampled(self.rng)

    @property
    def shift(self) -> Array:
        return self.particles.shifts.mean(axis=0)

    @property
    def doubts(self) -> list[str]:
        """About the truths; or while there are none, about the campaign's own particles."""
        return list(dict.fromkeys(self._doubts if self._populations else self.campaign.doubts))

    @property
    def warnings(self) -> list[str]:
        own = [doubt for doubt in self.campaign.doubts if doubt not in self.doubts]
        return [*own, *(super().warnings or failure_warnings(self._runs.failed, self.space.tally.solves))]

    @property
    def failed_solves(self) -> int:
        return self._runs.failed + super().failed_solves

    def truths_setting(self, has_surrogate: bool) -> str:
        return "pde_draws"

    def most_truths(self, has_surrogate: bool) -> int:
        return max(_most_truths(self.request), self.fewest_truths)

    def variance_before(self) -> Array:
        return self.particles.shifts.var(axis=0) if self.request.measured else self.prior_variance()

    @cached_property
    def _scalars(self) -> dict[str, Array]:
        shifts = self.campaign.particles.resampled(np.random.default_rng(self.request.seed), DRAWS).shifts
        return {scalar.name: scalar.value(shifts[:, scalar.place]) for scalar in self.request.scalars}

    def pictured(self) -> dict[str, Array]:
        return self._scalars

    def next_batch(self, check: PosteriorCheck | None) -> NextBatch | None:
        moments = {name: {"mean": each.mean(), "std": each.std()} for name, each in self._scalars.items()}
        return NextBatch({"parameters": moments}, None, "particles") if self.request.measured else None

    def shifts(self, stream: str, numbers: Indices) -> Array:
        if not self.request.measured:
            return super().shifts(stream, numbers)
        populations = self._populations[stream]
        size = len(populations[0])
        rows = [populations[number // size].shifts[number % size] for number in numbers.tolist()]
        return np.reshape(rows, (len(numbers), len(self.shift)))

    def draws(self, stream: str, count: int, line: str, basis: InputBasis) -> Draws:
        if not self.request.measured:
            return super().draws(stream, count, line, basis)
        populations = self._populations.setdefault(stream, [])
        with progress_bar("posteriors by the model", count, " draws") as bar:
            while sum(map(len, populations)) < count:
                watch = Stopwatch()
                populations.append(self._population(line, self._size, by_surrogate=False))
                self._time(watch.cpu / len(populations[-1]), watch.wall, len(populations[-1]))
                bar.update(len(populations[-1]))
        family = np.repeat(np.arange(len(populations)), len(populations[0]))
        return as_draws(_joined(populations), basis, family)[:count]

    def by_surrogate(self, basis: InputBasis) -> Draws | None:
        """Many draws with the guide's outputs; None if there is none, or it cannot know where the model fails."""
        if self.guide is None or self.failed_solves:
            return None
        count, mean, parts = self.request.settings.inner, self.space.problem.prior.mean, []
        if not self.request.measured:  # the guide sees only the coordinates, so no field is drawn
            points = self.rng.standard_normal((count, basis.rank))
            outputs = np.vstack([self.guide.at_coordinates(some) for some in np.array_split(points, 16)])
            return Draws(points, outputs, outputs, np.ones(count), np.zeros(count, np.intp))
        size = min(count, _MOST_AT_ONCE, 1 + _AT_ONCE // len(mean))
        for _ in range(count // size):
            particles = self._population("scoring", size, by_surrogate=True)
            particles = replace(particles, outputs=self.guide.outputs(mean + particles.shifts))
            parts.append(as_draws(particles, basis, np.zeros(len(particles), np.intp)))
        return Draws.joined(parts)


class ParticleSimulator(Simulator):
    """The campaign's own particles, which have their outputs already."""

    belief: ParticleBelief
    linearisations, is_model = ("ensemble",), False

    def _samples(self) -> SolvedDraws:
        particles = self.belief.particles
        family = np.arange(len(particles)) * _FAMILIES // len(particles)
        return SolvedDraws(lambda: [{"values": particles.outputs}], lambda some: particles.shifts[some], family)

    def solve_ahead(self) -> None:
        if (self.belief.request.settings.stages or 1) > 1:  # the campaigns are played against all the truths
            self.belief.draws("fresh", _most_truths(self.belief.request), "scoring", self.own_basis())

    def runs(self) -> SolvedDraws:
        return self.samples

    def ensemble(self, channels: Channels) -> LinearModels:
        models = super().ensemble(channels)
        models.rows[:, self.belief.taken_in(channels)] = 0.0
        return models
