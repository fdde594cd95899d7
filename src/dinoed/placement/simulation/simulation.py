"""What all designs share: the channels, the search's samples with their data, and the linear models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.files.archive.shards import Batch, concatenate
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.registry import reported_with
from dinoed.models.sensing.channels import Channels, find_channels
from dinoed.placement.request import Request
from dinoed.placement.simulation.beliefs import Belief
from dinoed.placement.simulation.runs import LinearModels, SolvedDraws
from dinoed.placement.simulation.scatter import Scatter
from dinoed.placement.simulation.simulators import Simulator
from dinoed.placement.simulation.truths import with_noise
from dinoed.placement.utilities.linear import LinearUtility
from dinoed.surrogate.bases.bases import InputBasis

_VAGUE = 1e6  # a forecast's prior variance over what the installed sensors leave
_MOST_FOLLOWED = 64  # named scalars that get figures of their own


@dataclass(frozen=True, eq=False)
class Simulation:
    """All tables are over channels. Nothing here runs the model."""

    request: Request
    belief: Belief
    channels: Channels
    basis: InputBasis | None  # of the samples' coordinates and Jacobians
    samples: SolvedDraws  # of the search, as the simulator gave them
    tables: Batch  # their `values`, `coordinates` and `jacobian`
    models: dict[str, LinearModels]  # by method: those of ensemble, prior_mean and prior_samples that there are
    scatter: Scatter | None

    @property
    def simplest(self) -> str:
        """The method whose one linear model gives the first-order figures."""
        return "prior_mean" if "prior_mean" in self.models else "ensemble"

    @property
    def closest(self) -> str:
        """The method whose linear models come closest to the model."""
        return [*self.models][-1]

    def channels_of(self, design: list[int]) -> Indices:
        """With those of the installed sensors."""
        return self.channels.of([[*self.request.constraints.installed, *design]])[0]

    @cached_property
    def criterion(self) -> Criterion:
        """The request's. A forecast's drop is counted from its variance to first order, the larger of two."""
        watched = self.request.watched
        if watched.aim is None:
            return self.request.criterion
        total = max(self.first_order_variance(watched.aim, np.empty(0, np.intp), method) for method in self.models)
        if not len(self.samples) and self.request.constraints.installed:
            left = self.first_order_variance(watched.aim, self.channels_of([]))
            total = left if total > _VAGUE * left else total  # a drop from that would round away what designs differ by
        return watched.criterion(watched.aim, int(self.channels.watched[watched.aim]), total)

    def first_order_variance(self, forecast: int, channels: Indices, method: str | None = None) -> float:
        """What these channels leave of a forecast's, by a method's linear models or by the simplest."""
        criterion = self.request.watched.criterion(forecast, int(self.channels.watched[forecast]))
        values, rows, _ = self.models[method or self.simplest]
        linear = LinearUtility(criterion, self.channels, rows, np.empty((0, 0)), values)
        return max(0.0, -float(criterion.evaluate(linear.cases(channels)).mean()))

    @cached_property
    def criteria(self) -> tuple[Criterion, ...]:
        return reported_with(self.criterion)

    @cached_property
    def variance(self) -> Criterion:
        """The criterion whose values are drops in the variance that the report speaks of."""
        return next(each for each in (self.criterion, *self.criteria) if each.is_variance)

    @cached_property
    def total_variance(self) -> float:
        """What they are drops from, under Laplace's approximation."""
        if self.criterion.needs_forecast:
            return self.criterion.prior_variance
        return float(self.belief.prior_variance(self.request.weight).sum())

    def forecast_name(self, number: int) -> str:
        """As a quantity."""
        return self.criterion.name if number == self.request.watched.aim else f"forecast {number}"

    @cached_property
    def parameters(self) -> dict[str, int]:
        """The named scalars that are followed, with their places: those of the goal first, and of finite variance."""
        request, goal = self.request, self.request.settings.goal
        heavy = [scalar.name for scalar in request.scalars if not np.isfinite(scalar.variance)]
        places = {name: at for name, at in request.unknowns.places.items() if isinstance(at, int) and name not in heavy}
        first = [name for name in (goal and goal.parameters) or () if name in places]
        return {name: places[name] for name in list(dict.fromkeys([*first, *places]))[:_MOST_FOLLOWED]}

    def weight_in(self, vectors: Array) -> Array:
        """The mass matrix of the domain or the goal, in these coordinates."""
        return vectors.T @ (self.request.weight @ vectors)

    def linear(self, models: LinearModels) -> LinearUtility:
        return LinearUtility(self.criterion, self.channels, models.rows, self.weight_in(models.vectors), models.values)

    @cached_property
    def linearised(self) -> dict[str, LinearUtility]:
        return {method: self.linear(models) for method, models in self.models.items()}

    @cached_property
    def search_data(self) -> Array:
        return with_noise(self.channels, self.tables["values"], "design", self.request.seed)


def parameter_name(name: str) -> str:
    """As a quantity."""
    return f"parameter {name}"


def _channels(simulator: Simulator, request: Request, scatter: Scatter | None) -> Channels:
    noise, owner = scatter.widened(request.noise) if scatter else request.noise, request.choices.owner
    channels = find_channels(owner, noise, request.measured, simulator.series())
    if request.repeat_std is not None:
        channels = channels.repeated(request.constraints.capacity + 1, owner, request.repeat_std)
    return channels.watching(request.watched.outputs, simulator.belief.space.problem.outputs)


def _in_channels(samples: SolvedDraws, channels: Channels) -> Batch:
    def projected(batch: Batch) -> Batch:
        tables = {name: channels.project(batch[name]) for name in ("values", "jacobian", "slopes") if name in batch}
        return tables | {name: batch[name] for name in ("coordinates", "directions") if name in batch}

    return (
        concatenate([projected(batch) for batch in samples.batches() if len(batch["values"])]) if len(samples) else {}
    )


def simulate(simulator: Simulator, scatter: Scatter | None = None) -> Simulation:
    request, basis, samples = simulator.belief.request, simulator.basis, simulator.samples
    channels = _channels(simulator, request, scatter)
    tables, models = _in_channels(samples, channels), {}
    if "ensemble" in (request.settings.method, *simulator.linearisations):
        models["ensemble"] = simulator.ensemble(channels)
    if "prior_mean" in simulator.linearisations:
        models["prior_mean"] = simulator.at_mean(channels)
    if "prior_samples" in simulator.linearisations and basis:
        at_origin = tables["values"] - (tables["jacobian"] @ tables["coordinates"][..., None])[..., 0]
        models["prior_samples"] = LinearModels(at_origin, tables["jacobian"], basis.vectors)
    return Simulation(request, simulator.belief, channels, basis, samples, tables, models, scatter)
