"""The first stage: simulated data that all designs share, and Jacobians for the linearised methods."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError, SolveError
from dinoed.files.archive.shards import Batch, concatenate
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.forecast import ForecastVariance, variance_left
from dinoed.inference.laplace.subspace import informed_subspace
from dinoed.models.physics.projected import ProjectedSolution
from dinoed.models.sensing.channels import Channels, find_channels
from dinoed.placement.search.linear import LinearisedObjective
from dinoed.placement.study.request import Request
from dinoed.placement.study.sources import Batches, Source
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.samples.tasks import STREAMS, Wanted

EXACT_CHANNELS = 512  # up to this many, the Jacobian at the mean is kept whole
_VAGUE = 1e6  # a forecast's prior variance over what the installed sensors leave


def _kept_whole(parameters: int) -> int:
    """On a large mesh, fewer: each takes a few fields of memory, and three solves."""
    return int(np.clip(40_000_000 // parameters, EXACT_CHANNELS // 4, EXACT_CHANNELS))


def _nothing() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Simulation:
    """All tables are over channels."""

    channels: Channels
    criterion: Criterion  # the request's, told where its forecast is
    linearised: dict[str, LinearisedObjective]  # prior_mean, and prior_samples if there are samples
    mean_subspace: Array  # (n, r): the coordinates of prior_mean
    solved: Batch = field(default_factory=dict)  # the search's samples: `values`, `coordinates` and `jacobian`
    search_data: Array = field(default_factory=_nothing)
    fresh_data: Array = field(default_factory=_nothing)  # for scoring: a search's own score is biased upward
    readings: Array = field(default_factory=_nothing)  # F of the fresh samples, with no noise, (count, d)

    @cached_property
    def is_linear(self) -> bool:
        """Whether all the samples have the same Jacobian. A linearisation is then exact."""
        if not self.solved:
            return True
        rows = self.solved["jacobian"]
        sizes = np.linalg.norm(rows[0], axis=1)
        return len(rows) > 1 and all((np.linalg.norm(other - rows[0], axis=1) <= 1e-6 * sizes).all() for other in rows)


class _Linear(NamedTuple):
    """N linear models in a subspace."""

    values: Array  # at the origin, (N, channels)
    rows: Array  # (N, channels, r)
    vectors: Array  # (n, r)


def _in_channels(batches: Batches, channels: Channels) -> Batch:
    def projected(batch: Batch) -> Batch:
        tables = {name: channels.project(batch[name]) for name in ("values", "jacobian", "slopes") if name in batch}
        return tables | {name: batch[name] for name in ("coordinates", "directions") if name in batch}

    return concatenate([projected(batch) for batch in batches() if len(batch["values"])])


def _with_noise(values: Array, channels: Channels, seed: int, stream: str) -> Array:
    """Drawn once, so that all designs share it."""
    return channels.noisy(values, np.random.default_rng([seed, STREAMS.index(stream), 17]))


def _at_mean(source: Source, channels: Channels, line: str, most: int) -> _Linear:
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
    return _Linear((solution.values - solution.tangent(shift[:, None])[:, 0])[None], rows[None], vectors)


def _channels(source: Source, batches: Batches) -> Channels:
    request = source.request
    channels = find_channels(request.choices.owner, request.noise, request.measured, batches())
    return channels.watching(request.watched.outputs, source.space.problem.outputs)


def _criterion(request: Request, channels: Channels, models: list[_Linear]) -> Criterion:
    """A forecast's drop is counted from its variance to first order, the larger if the linearisations disagree."""
    if request.watched.aim is None:
        return request.criterion
    channel, exceeds = (
        int(channels.watched[request.watched.aim]),
        request.watched.forecasts[request.watched.aim].exceeds,
    )
    variances = []
    for model in models:
        before = np.square(model.rows[:, channel], dtype=float).sum(axis=1)
        variances.append(variance_left(model.values[:, channel], before, before, exceeds, has_data=False).mean())
    return ForecastVariance(channel, exceeds, float(max(variances)))


def _linearised(request: Request, channels: Channels, models: dict[str, _Linear]) -> Simulation:
    criterion, objectives = _criterion(request, channels, list(models.values())), {}
    for method, (values, rows, vectors) in models.items():
        objectives[method] = LinearisedObjective(
            criterion, channels, rows, vectors.T @ (request.weight @ vectors), values
        )
    return Simulation(channels, criterion, objectives, models["prior_mean"].vectors)


def linearise_only(source: Source) -> Simulation:
    """For a model that is linear, and has one reading per candidate."""
    channels = _channels(source, tuple)
    whole = _at_mean(source, channels, "design_samples", len(channels.noise.std))
    simulation = _linearised(source.request, channels, {"prior_mean": whole})
    criterion, linear = simulation.criterion, simulation.linearised["prior_mean"]
    if isinstance(criterion, ForecastVariance) and (installed := source.request.constraints.installed):
        left = -replace(criterion, prior_variance=0.0).evaluate(linear.cases(channels.of([installed])[0]))[0]
        if criterion.prior_variance > _VAGUE * left:  # a drop from the prior's would round away what designs differ by
            linear.criterion = replace(criterion, prior_variance=float(left))
    return replace(simulation, criterion=linear.criterion)


def simulate(source: Source, basis: InputBasis, count: int, fresh_count: int) -> Simulation:
    """`basis` is the subspace in which the samples' Jacobians are kept."""
    request, settings = source.request, source.request.settings

    def line(method: str) -> str:
        return "design_samples" if settings.method in ("search", method) else "baselines"

    wanted = Wanted(basis=basis, directions=bool(source.space.coarse_jacobians))  # slopes are the model's own
    batches = source.samples("design", count, line("prior_samples"), wanted)
    channels = _channels(source, batches)
    solved = _in_channels(batches, channels)
    fresh = np.concatenate([batch["values"] for batch in source.samples("fresh", fresh_count, "scoring", Wanted())()])
    at_origin = solved["values"] - (solved["jacobian"] @ solved["coordinates"][..., None])[..., 0]
    models = {
        "prior_mean": _at_mean(source, channels, line("prior_mean"), _kept_whole(len(source.mean))),
        "prior_samples": _Linear(at_origin, solved["jacobian"], basis.vectors),
    }
    return replace(
        _linearised(request, channels, models),
        solved=solved,
        search_data=_with_noise(solved["values"], channels, request.seed, "design"),
        fresh_data=_with_noise(channels.project(fresh), channels, request.seed, "fresh"),
        readings=fresh[:, : len(source.space.problem.readings)],
    )
