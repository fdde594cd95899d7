"""Ask where to measure, tell what was read, and ask again."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.mcmc.target import Data
from dinoed.inference.nested.own_units import in_own_units
from dinoed.inference.particles.posterior import UNFIT, Likelihood, Posteriors, enough_particles, proposal_subspace
from dinoed.inference.particles.runs import ModelRuns, failure_warnings
from dinoed.inference.particles.tempering import Particles, Sampler, no_misfit
from dinoed.models.priors.parameters import Parameters, scalars_of
from dinoed.models.sensing.channels import Measured, find_channels
from dinoed.placement.campaign.objective import ParticleObjective, Predictions
from dinoed.placement.request import build_request
from dinoed.placement.search.constraints import MAX_DESIGN, Constraints, without
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.settings import DesignSettings
from dinoed.problems.problem import Problem
from dinoed.problems.settings import NoiseSettings
from dinoed.problems.stabilising import stabilised
from dinoed.schema import Count, Natural, Schema, suggest
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.training.fitness import require_same_problem

log = logging.getLogger(__name__)
_OPTIONS = (
    "goal", "forecast", "each_time", "repeats", "installed", "forbidden", "forbidden_regions", "min_spacing",
    "max_cost", "shortlist", "swap_loops",
)  # fmt: skip
_FEWEST_PARTICLES, _SWEEPS = 64, 32
_STUCK = (
    "The particles could hardly be moved, so they may stand for less than the whole posterior. Use more particles, "
    "or check it with dinoed.infer."
)


class _Numbers(Schema):
    count: Count = 1
    particles: Count = 1
    seed: Natural = 0


def _settings(criterion: str | Criterion, options: Mapping[str, Any]) -> DesignSettings:
    if unknown := [key for key in options if key not in _OPTIONS]:
        hint = suggest(unknown[0], _OPTIONS) or f" It takes {', '.join(_OPTIONS)}; ask takes the number of sensors."
        raise DinoedError(f"A campaign has no option {unknown[0]}.{hint}")
    return DesignSettings.parse({**options, "criterion": criterion, "budget": 1})


class Campaign:
    """Sensors that are chosen one batch at a time, each on the true posterior of what has been told so far.

    `noise` and the `options` are as in `design`: the constraints, `goal` and `forecast`. `max_cost` is for the whole
    campaign. The posterior is a set of `particles`, each of which is a run of the model; a surrogate saves the runs
    that it takes to find them.
    """

    def __init__(
        self,
        problem: Problem,
        surrogate: Surrogate | None = None,
        criterion: str | Criterion = "EIG",
        noise: float | Mapping[str, Any] | None = None,
        seed: int = 0,
        *,
        particles: int = 512,
        **options: Any,
    ) -> None:
        if problem.make_model is None or problem.first_order:
            raise DinoedError(f"A campaign needs a model that it can run, and {problem.name} has none.")
        numbers = _Numbers.parse({"particles": particles, "seed": seed})
        noises = NoiseSettings.of(noise)
        self._problem = problem = stabilised(problem, noises)
        settings = _settings(criterion, options)
        self._request = build_request(problem, settings, noises, problem.file_settings, None, numbers.seed)
        if self._request.criterion.sampled_as is None:
            raise DinoedError("A campaign's criterion must be EIG, A_trace, A_goal or forecast.")
        if surrogate:
            require_same_problem(surrogate, problem)
        self._channels = find_channels(self._request.choices.owner, self._request.noise, Measured(), ())
        self._model, self._surrogate = ModelRuns(problem), surrogate
        self._sensors: list[int] = []
        self._likelihood: Likelihood | None = None
        self._doubts: list[str] = []
        self._sampler = Sampler(problem.prior, proposal_subspace(problem.prior, surrogate), self._rng(0), _SWEEPS)
        count = enough_particles(self._sampler.subspace, max(numbers.particles, _FEWEST_PARTICLES))
        self._particles = self._sampler.draw(self._model, count)

    @property
    def sensors(self) -> list[int]:
        """Those that have been told, in their order."""
        return list(self._sensors)

    @property
    def solves(self) -> int:
        """The runs of the model so far."""
        return self._model.tally.solves

    @property
    def warnings(self) -> list[str]:
        """Why the present posterior may be wrong."""
        return [*self._request.warnings, *failure_warnings(self._model.failed, self.solves), *self._doubts]

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._request.seed, 26, purpose, len(self._sensors)])

    def _constraints(self, count: int) -> Constraints:
        given = self._request.constraints
        installed, left = tuple(dict.fromkeys([*given.installed, *self._sensors])), given.max_cost
        if left is not None and given.cost is not None:
            left = max(0.0, left - float(given.cost[without(self._sensors, given.installed)].sum()))
        return replace(given, count=count, installed=installed, max_cost=left, most=len(installed) + MAX_DESIGN)

    def _goal(self, shifts: Array, outputs: Array, weights: Array) -> Array | None:
        request = self._request
        if request.criterion.sampled_as == "field":
            points = in_own_units(shifts, scalars_of(self._problem.prior), in_basis=False)
            left, sizes, right = np.linalg.svd(points - weights @ points, full_matrices=False)
            right *= sizes[:, None]
            variances, axes = np.linalg.eigh(right @ (request.weight @ right.T))
            kept = variances >= 1e-6 * variances[-1]
            return left @ (axes[:, kept] * np.sqrt(variances[kept]))
        if (aim := request.watched.aim) is None:
            return None
        output, stabiliser = request.watched.outputs[aim], self._problem.stabiliser
        values = outputs[:, [output]]
        if stabiliser and output < len(self._problem.readings):
            values = stabiliser.back(values, np.array([output]))
        values = request.watched.forecasts[aim].of(values)
        return values - weights @ values

    def _predictions(self) -> Predictions:
        shifts, outputs, weights = self._particles.shifts, self._particles.outputs, self._particles.weights
        if not (alive := weights > 0).all():
            shifts, outputs, weights = shifts[alive], outputs[alive], weights[alive]
        signals = self._channels.project(outputs[:, : len(self._problem.readings)]).T
        centred = np.subtract(signals, (signals @ weights)[:, None], order="C")
        goal, told = self._goal(shifts, outputs, weights), list(dict.fromkeys(self._sensors))
        return Predictions(weights, centred, goal, told, self._told()[0])

    def ask(self, count: int = 1) -> list[int]:
        """The best next sensors, as 0-based candidates; with `each_time`, readings. Asking changes nothing."""
        request, constraints = self._request, self._constraints(_Numbers.parse({"count": count}).count)
        constraints.require_feasible()
        objective = ParticleObjective(request.criterion, self._channels, self._predictions(), self._rng(1))
        loops = request.settings.swap_loops if count > 1 else 0
        return SwappingGreedy(objective, constraints, request.settings.shortlist, loops).best()[0]

    def _told(self) -> tuple[Indices, Array]:
        """The readings, and their values."""
        data = self._likelihood.data if self._likelihood else None
        return (data.outputs, data.values) if data else (np.empty(0, np.intp), np.empty(0))

    def _resolved(self, sensors: Any) -> list[int]:
        """A number is never taken for a name, since `ask` gives numbers."""
        choices, found = self._request.choices, []
        for each in np.ravel(np.array(sensors, dtype=object)):
            if isinstance(each, str):
                found += choices.resolve([each], "tell")
            elif isinstance(each, int | np.integer) and not isinstance(each, bool) and 0 <= each < len(choices.sensors):
                found.append(int(each))
            else:
                raise DinoedError(
                    f"tell: there is no sensor {each!r}. Give a name, or a number from 0 to {len(choices.sensors) - 1}."
                )
        if not found:
            raise DinoedError("tell needs at least one sensor.")
        return found

    def _with(self, sensors: list[int], values: Any) -> Likelihood:
        """Of all that has been told, and of these."""
        readings = np.concatenate([np.flatnonzero(self._request.choices.owner == sensor) for sensor in sensors])
        try:
            series = values if isinstance(values, list | tuple) else [values]
            numbers = np.concatenate([np.ravel(each) for each in series]).astype(float)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        if numbers.shape != readings.shape or not np.isfinite(numbers).all():
            raise DinoedError(f"tell needs one finite value for each of these sensors' {len(readings)} readings.")
        if stabiliser := self._problem.stabiliser:
            numbers = stabiliser.forward(numbers, readings)
        readings, numbers = map(np.concatenate, zip(self._told(), (readings, numbers), strict=True))
        noise = self._request.noise.restricted(readings, "With correlated noise, tell each reading once.")
        return Likelihood(Data(numbers, noise, readings, None), readings)

    def _updated(self, sampler: Sampler, likelihood: Likelihood) -> Particles:
        """Particles go on from the last posterior. That may have lost the mode that the new readings point to, so
        where they end up not fitting, they start again from the prior. With a surrogate, that is always the cheaper.
        """
        if self._surrogate is None:
            particles = sampler.bridge(self._particles, self._model, self._likelihood or no_misfit, likelihood)
            if self._likelihood is None or likelihood.fits(particles, sampler.subspace):
                return particles
        predict = self._surrogate.outputs if self._surrogate else None
        return Posteriors(self._model, predict, likelihood).sample(sampler, len(self._particles))

    def tell(self, sensors: int | str | Sequence[int | str], values: ArrayLike) -> None:
        """What these sensors have read: a value each, or each one's series in turn. They need not be those asked."""
        told = self._resolved(sensors)
        likelihood, sampler, earlier = self._with(told, values), replace(self._sampler, rng=self._rng(2)), self._doubts
        self._particles = self._updated(sampler, likelihood)
        self._sampler, self._likelihood, self._sensors = sampler, likelihood, [*self._sensors, *told]
        fits = likelihood.fits(self._particles, sampler.subspace)
        self._doubts = [UNFIT] * (not fits) + [_STUCK] * (not sampler.mixed)
        for doubt in self._doubts:
            if doubt not in earlier:
                log.warning("%s", doubt)

    def samples(self, count: int) -> dict[str, Array] | Array:
        """Equally weighted draws from the particles, which may repeat: by name and in the parameters' own units.

        For a prior that is not a `Parameters`, they are one array (count, n).
        """
        prior, rng = self._problem.prior, self._rng(3)
        picked = rng.permutation(self._particles.pick(rng, _Numbers.parse({"count": count}).count))
        draws = prior.mean + self._particles.shifts[picked]
        return prior.named(draws) if isinstance(prior, Parameters) else draws
