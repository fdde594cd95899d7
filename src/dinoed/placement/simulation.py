"""What all designs share: the channels, simulated data, and the model linearised at the mean and at samples."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError, SolveError
from dinoed.files.archive.shards import Batch, concatenate
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.registry import reported_with
from dinoed.inference.laplace.subspace import informed_subspace
from dinoed.inference.nested.own_units import in_own_units, is_skewed
from dinoed.inference.posterior.variance import prior_variance
from dinoed.models.physics.projected import ProjectedSolution
from dinoed.models.priors.parameters import Scalar, scalars_of
from dinoed.models.sensing.channels import Channels, find_channels
from dinoed.placement.ensemble import LinearModels, ensemble_model, table_unknowns
from dinoed.placement.request import Request
from dinoed.placement.search.linear import LinearisedObjective
from dinoed.placement.sources import Batches, Source
from dinoed.problems.problem import Problem
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.samples.tasks import STREAMS, Wanted

EXACT_CHANNELS = 512  # up to this many, the Jacobian at the mean is kept whole
_VAGUE = 1e6  # a forecast's prior variance over what the installed sensors leave


def _kept_whole(parameters: int) -> int:
    """On a large mesh, fewer: each takes a few fields of memory, and three solves."""
    return int(np.clip(40_000_000 // parameters, EXACT_CHANNELS // 4, EXACT_CHANNELS))


class Draws(NamedTuple):
    """N fields with what every channel would read of them. Where the model failed, all is NaN."""

    points: Array  # their coordinates in the study's basis
    values: Array
    data: Array  # the values with noise

    @property
    def solved(self) -> Array:
        return np.isfinite(self.values.sum(axis=1))

    def take(self, some: slice | Array) -> "Draws":
        return Draws(*(part[some] for part in self))


@dataclass(frozen=True, eq=False)
class Simulation:
    """All tables are over channels."""

    source: Source
    channels: Channels
    models: dict[str, LinearModels]  # by method: those of ensemble, prior_mean and prior_samples that there are
    basis: InputBasis | None = None  # of the samples' coordinates and Jacobians
    solved: Batch = field(default_factory=dict)  # the search's samples: `values`, `coordinates` and `jacobian`
    numbers: Indices | None = None  # of those in their stream, if the model solved them
    readings: Array = field(default_factory=lambda: np.empty((0, 0)))  # their values as the model gives them
    _draws: dict[tuple[str, int], Draws] = field(default_factory=dict)

    @property
    def request(self) -> Request:
        return self.source.request

    @property
    def problem(self) -> Problem:
        return self.source.space.problem

    @property
    def scalars(self) -> tuple[Scalar, ...]:
        """Those that are normal scores here. A table has its own units throughout."""
        return scalars_of(self.problem.prior) if self.problem.runs is None else ()

    @property
    def first_order(self) -> str:
        """The method whose one linear model gives the first-order figures."""
        return "prior_mean" if "prior_mean" in self.models else "ensemble"

    @property
    def method(self) -> str:
        """That proposes the design. A table has nothing to search but its covariance."""
        method = self.request.settings.method
        return "ensemble" if method == "search" and self.problem.runs is not None else method

    @property
    def must_sample(self) -> bool:
        """Whether the errors of MAP points could not show what a design removes of the variance."""
        is_rescaled = bool(self.channels.measured) and any(map(is_skewed, self.scalars))
        return self.criterion.needs_forecast or is_rescaled or not self.problem.has_derivatives

    @property
    def best_linear(self) -> str:
        """The method whose linear models come closest to the model."""
        return [*self.models][-1]

    def channels_of(self, designs: list[list[int]]) -> Indices:
        """(D, k), with those of the installed sensors."""
        return self.channels.of([[*self.request.constraints.installed, *design] for design in designs])

    @cached_property
    def criterion(self) -> Criterion:
        """The request's. A forecast's drop is counted from its variance to first order, the larger of two."""
        watched = self.request.watched
        if watched.aim is None:
            return self.request.criterion
        total = max(self.first_order_variance(watched.aim, np.empty(0, np.intp), method) for method in self.models)
        if self.problem.first_order and self.request.constraints.installed:
            left = self.first_order_variance(watched.aim, self.channels_of([[]])[0])
            total = left if total > _VAGUE * left else total  # a drop from that would round away what designs differ by
        return watched.criterion(watched.aim, int(self.channels.watched[watched.aim]), total)

    def first_order_variance(self, forecast: int, channels: Indices, method: str | None = None) -> float:
        """What these channels leave of a forecast's, by a method's linear models or by the one at the mean."""
        criterion = self.request.watched.criterion(forecast, int(self.channels.watched[forecast]))
        values, rows, _ = self.models[method or self.first_order]
        linear = LinearisedObjective(criterion, self.channels, rows, np.empty(0), values)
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
        if self.problem.runs is not None:
            return float(self.weight_in(self.models["ensemble"].vectors).trace())
        return float(prior_variance(self.source.space, self.request.weight).sum())

    def weight_in(self, vectors: Array) -> Array:
        """The mass matrix of the domain or the goal, in these coordinates."""
        return vectors.T @ (self.request.weight @ vectors)

    @cached_property
    def linearised(self) -> dict[str, LinearisedObjective]:
        return {
            method: LinearisedObjective(self.criterion, self.channels, rows, self.weight_in(vectors), values)
            for method, (values, rows, vectors) in self.models.items()
        }

    @cached_property
    def mean_jacobian(self) -> Array:
        """At the mean and in the basis, (channels, rank)."""
        assert self.basis is not None
        _, (rows,), vectors = self.models[self.first_order]
        return rows @ (vectors.T @ self.basis.duals)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the model's own values at all samples are those of its linearisation, which is then exact."""
        if not self.problem.has_derivatives or any(map(is_skewed, self.scalars)) or self.request.watched.stabiliser:
            return False
        if self.numbers is None:
            return not self.solved
        (origin,), (rows,), vectors = self.models["prior_mean"]
        values, prior = self.solved["values"], self.problem.prior
        rounding = 1e-6 * values.std(axis=0) + 1e-12 * np.abs(values).max(axis=0)
        for number, own in zip(self.numbers[:, None], values, strict=True):
            point = vectors.T @ prior.precision(self.source.shifts("design", number).T)[:, 0]
            if (np.abs(origin + rows @ point - own) > rounding).any():
                return False
        return True

    def _with_noise(self, values: Array, stream: str) -> Array:
        """The same for all designs, and for each sample however many there are."""
        return self.channels.noisy(values, np.random.default_rng([self.request.seed, STREAMS.index(stream), 17]))

    @cached_property
    def search_data(self) -> Array:
        return self._with_noise(self.solved["values"], "design")

    def draws(self, count: int, stream: str = "fresh") -> Draws:
        """The model's first draws of a stream. No search sees the fresh ones."""
        if (stream, count) not in self._draws:
            line = "scoring" if stream == "fresh" else "design_samples"
            samples = self.source.solve(stream, count, line, Wanted(basis=self.basis, jacobian=False))
            tables = spread_out(samples.load("coordinates", "values"), np.isin(np.arange(count), samples.solved))
            values = self.channels.project(tables["values"])
            self._draws[stream, count] = Draws(tables["coordinates"], values, self._with_noise(values, stream))
        return self._draws[stream, count]


def spread_out(tables: Batch, solved: Array) -> Batch:
    """Tables of the samples that were solved, with NaN put in for the others."""
    whole = {}
    for name, table in tables.items():
        whole[name] = np.full((len(solved), *table.shape[1:]), np.nan, np.result_type(table, np.float32))
        whole[name][solved] = table
    return whole


def _in_channels(batches: Batches, channels: Channels) -> Batch:
    def projected(batch: Batch) -> Batch:
        tables = {name: channels.project(batch[name]) for name in ("values", "jacobian", "slopes") if name in batch}
        return tables | {name: batch[name] for name in ("coordinates", "directions") if name in batch}

    return concatenate([projected(batch) for batch in batches() if len(batch["values"])])


def _at_mean(source: Source, channels: Channels, line: str, most: int) -> LinearModels:
    watch = Stopwatch()
    try:
        solution = source.at_mean()
    except SolveError as error:
        raise DinoedError(f"The model cannot be solved at the mean: {error}. Check it with `dinoed check`.") from error
    if channels.matrix is not None:
        solution = ProjectedSolution(solution, channels.matrix)
    rows, vectors = informed_subspace(solution, source.space.problem.prior, channels.noise.std, most)
    solves = min(len(rows), most) + (len(rows) > most) * (rows.shape[1] + 16)
    source.ledger.charge(line, {"cpu_seconds": watch.cpu, "forward_solves": 1, "linearised_solves": solves})
    shift = source.mean - source.space.problem.prior.mean
    return LinearModels((solution.values - solution.tangent(shift[:, None])[:, 0])[None], rows[None], vectors)


def _channels(source: Source, batches: Batches) -> Channels:
    request = source.request
    channels = find_channels(request.choices.owner, request.noise, request.measured, batches())
    if request.repeat_std is not None:
        channels = channels.repeated(request.constraints.capacity + 1, request.choices.owner, request.repeat_std)
    return channels.watching(request.watched.outputs, source.space.problem.outputs)


def linearise_only(source: Source) -> Simulation:
    """For a model that is only a linearisation."""
    channels = _channels(source, tuple)
    whole = _at_mean(source, channels, "design_samples", len(channels.noise.std))
    return Simulation(source, channels, {"prior_mean": whole})


def tabulate(source: Source) -> Simulation:
    """For a table of runs."""
    problem, channels = source.space.problem, _channels(source, tuple)
    assert problem.runs is not None
    values, readings = channels.project(problem.runs.outputs), problem.runs.outputs[:, : len(problem.readings)]
    models = {"ensemble": ensemble_model(values, table_unknowns(problem).values)}
    return Simulation(source, channels, models, solved={"values": values}, readings=readings)


def _from_runs(source: Source, channels: Channels, count: int) -> LinearModels:
    """Of the prior's first training runs, which a surrogate may have paid for."""
    space = source.space
    runs, (stream, _) = space.samples("train", count, Wanted()), space.stream("train", count)
    shifts = stream.parameters(space.problem, runs.solved) - space.problem.prior.mean
    unknowns = in_own_units(shifts, scalars_of(space.problem.prior), in_basis=False)
    return ensemble_model(channels.project(runs.load("values")["values"]), unknowns)


def simulate(source: Source, basis: InputBasis, count: int, runs: int) -> Simulation:
    """`basis` is the subspace in which the samples' Jacobians are kept, and `runs` the size of an ensemble.

    A model with no derivatives gets no samples for the search: those that validated its surrogate serve.
    """
    problem, method = source.space.problem, source.request.settings.method

    def line(of: str) -> str:
        return "design_samples" if method in ("search", of) else "baselines"

    stream, wanted = "design", Wanted(basis=basis, directions=bool(source.space.coarse_jacobians))
    if not problem.has_derivatives:
        stream, count = ("validation", source.space.data.validation) if source.surrogate else ("train", runs)
    batches = source.batches(stream, count, line("prior_samples"), wanted)
    numbers = None if source.stand_in else source.solve(stream, count, line("prior_samples"), wanted).solved
    channels, models = _channels(source, batches), {}
    solved = _in_channels(batches, channels)
    if method == "ensemble" or not problem.has_derivatives:
        models["ensemble"] = _from_runs(source, channels, runs)
    if problem.has_derivatives:
        at_origin = solved["values"] - (solved["jacobian"] @ solved["coordinates"][..., None])[..., 0]
        models["prior_mean"] = _at_mean(source, channels, line("prior_mean"), _kept_whole(len(source.mean)))
        models["prior_samples"] = LinearModels(at_origin, solved["jacobian"], basis.vectors)
    readings = np.concatenate([batch["values"] for batch in batches()])[:, : len(problem.readings)]
    return Simulation(source, channels, models, basis, solved, numbers, readings)
