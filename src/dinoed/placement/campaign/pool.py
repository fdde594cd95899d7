"""Many draws of the present posterior. By their weights alone they stand for any later one, which then costs no run."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.inference.nested.own_units import in_own_units
from dinoed.inference.particles.runs import ModelRuns, failure_warnings
from dinoed.inference.particles.tempering import Particles
from dinoed.models.priors.parameters import scalars_of
from dinoed.placement.campaign.campaign import Campaign
from dinoed.placement.request import Request
from dinoed.problems.limits import require_memory
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tally import LimitReachedError
from dinoed.surrogate.samples.workspace import Workspace, progress_bar

_AXES = 64  # of a field's variance, along which posteriors are followed. The rest counts as never removed
_POPULATIONS = 4  # that make up a pool of the model, each found on its own
_AT_ONCE, _MOST_AT_ONCE = 2**23, 8192  # numbers and particles in a population of the surrogate


@dataclass(frozen=True, eq=False)
class Pool:
    """Distinct draws."""

    copies: Array  # (N,): their weights, which are about 1
    readings: Array  # (N, readings), with no noise
    predicted: Array  # the same by the surrogate, if there is one
    values: Array  # (N, …): the named scalars and the forecasts in their own units, and then the axes
    beyond: Array  # (N,): the square of what the axes leave out

    def __len__(self) -> int:
        return len(self.copies)

    def __getitem__(self, rows: slice | Indices) -> "Pool":
        return Pool(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["Pool"]) -> "Pool":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Pools:
    """The campaign that the request's measurements have led to, and further draws, inside the workspace's limits."""

    def __init__(self, space: Workspace, request: Request, surrogate: Surrogate | None) -> None:
        self.space, self.request, self.surrogate = space, request, surrogate
        problem, settings = space.problem, request.settings
        draws = 2 * settings.pde_draws + (settings.inner if surrogate and settings.stages else 0)
        needed = 32 * draws * (problem.outputs + _AXES) + 16 * max(2048, settings.pde_draws) * len(problem.prior.mean)
        require_memory(needed, space.limits, "Lower design.pde_draws or design.inner.")
        tally = replace(space.tally.share(1), price=1, deadline=math.inf)  # the answer itself may be late
        self.runs = ModelRuns(problem, workers=space.workers, tally=tally)
        self.rng = np.random.default_rng([request.seed, 27])
        self.doubts: list[str] = []
        try:
            self.campaign = self._noting(Campaign.of(problem, request, surrogate, runs=self.runs))
        except LimitReachedError as error:
            raise DinoedError("run.solves is too few to find the posterior of the measurements. Raise it.") from error
        tally.deadline = space.tally.deadline
        particles = self.campaign.particles.resampled(self.rng)
        self._centre = self._points(particles.shifts).mean(axis=0)
        points = self._points(particles.shifts) - self._centre
        variances, mixes = linalg.eigh(points @ (weighed := request.weight @ points.T))
        kept = np.flatnonzero(variances > 1e-9 * variances[-1])[-_AXES:]
        self._duals = weighed @ (mixes[:, kept] / np.sqrt(variances[kept]))

    @property
    def warnings(self) -> list[str]:
        """Those that are no doubt about the posterior."""
        return [*self.request.warnings, *failure_warnings(self.runs.failed, self.runs.tally.solves)]

    def _noting(self, campaign: Campaign) -> Campaign:
        self.doubts += [doubt for doubt in campaign.warnings if doubt not in (*self.warnings, *self.doubts)]
        return campaign

    def _points(self, shifts: Array) -> Array:
        return in_own_units(shifts, scalars_of(self.space.problem.prior), in_basis=False)

    def of(self, particles: Particles, by_surrogate: bool = False) -> Pool:
        """In the particles' order, which keeps relatives side by side."""
        problem, watched, count = self.space.problem, self.request.watched, len(self.space.problem.readings)
        _, first, inverse = np.unique(particles.shifts.sum(axis=1), return_index=True, return_inverse=True)
        copies = np.bincount(inverse, particles.weights * len(particles))[inverse]
        first = np.sort(first[copies[first] > 0])
        shifts, outputs = particles.shifts[first], particles.outputs[first]
        predicted = self.surrogate.outputs(problem.prior.mean + shifts) if self.surrogate else outputs
        outputs, points = predicted if by_surrogate else outputs, self._points(shifts) - self._centre
        scalars = [scalar.value(shifts[:, scalar.place]) for scalar in scalars_of(problem.prior)]
        forecasts = [watched.value(number, outputs[:, output]) for number, output in enumerate(watched.outputs)]
        axes = points @ self._duals
        beyond = np.sum(points.T * (self.request.weight @ points.T), axis=0) - np.sum(axes**2, axis=1)
        values = np.column_stack([*scalars, *forecasts, axes])
        return Pool(copies[first], outputs[:, :count], predicted[:, :count], values, beyond)

    def _fresh(self, count: int, by_surrogate: bool) -> Pool:
        """Draws of the prior by the model need no surrogate."""
        request = replace(self.request, seed=int(self.rng.integers(2**31)))
        guide = self.surrogate if by_surrogate or request.measured else None
        campaign = Campaign.of(
            self.space.problem, request, guide, particles=count, exact=not by_surrogate, runs=self.runs
        )
        return self.of(self._noting(campaign).particles, by_surrogate)

    def by_model(self) -> tuple[Pool, Pool] | None:
        """A pool, and truths that owe nothing to it; fewer at a limit, or none."""
        settings, pools, truths = self.request.settings, list[Pool](), list[Pool]()
        wanted = max(1, min(settings.pde_draws, settings.verify_draws) // _POPULATIONS)
        with suppress(LimitReachedError), progress_bar("posteriors by the model", _POPULATIONS, " pairs") as bar:
            for _ in range(_POPULATIONS if settings.verify else 0):
                pools.append(self._fresh(settings.pde_draws // _POPULATIONS, False))
                truths.append(self._fresh(wanted, False))
                bar.update()
                if sum(map(len, pools)) >= settings.pde_draws:  # a population has a least size
                    break
        return (Pool.joined(pools), Pool.joined(truths)) if truths else None

    def by_surrogate(self) -> Pool | None:
        """None if there is no surrogate, if it cannot know where the model fails, or at a limit."""
        if self.surrogate is None or self.runs.failed:
            return None
        count, parts = self.request.settings.inner, []
        size = min(count, _MOST_AT_ONCE, 1 + _AT_ONCE // len(self.space.problem.prior.mean))
        with suppress(LimitReachedError):
            for _ in range(count // size):
                parts.append(self._fresh(size, True))
        return Pool.joined(parts) if parts else None
