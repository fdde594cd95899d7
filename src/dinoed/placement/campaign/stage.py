"""A campaign's next stage as the result of `design` and `run`: what `Campaign.ask` says, with its figures."""

from dataclasses import replace

import numpy as np

from dinoed.arrays import Array
from dinoed.clock import Stopwatch
from dinoed.inference.posterior.scalars import DRAWS
from dinoed.inference.posterior.variance import prior_variance
from dinoed.models.priors.parameters import scalars_of
from dinoed.placement.accounting import account
from dinoed.placement.campaign.batch import Batch
from dinoed.placement.campaign.play import Player, next_batch
from dinoed.placement.campaign.pool import Pools
from dinoed.placement.campaign.staging import simulate_stages, staging_warnings
from dinoed.placement.design import Design
from dinoed.placement.request import Request
from dinoed.placement.results import DesignResult, ForecastSpread, Headline, Limits, MapSolves, NextBatch, Trust
from dinoed.placement.search.constraints import without
from dinoed.resources import limit_threads
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.workspace import Workspace


def _deviations(pools: Pools, sensors: list[int], parameters: dict[str, ForecastSpread]) -> dict[str, Array]:
    """For the pictures: what a Gaussian with the particles' covariance would leave."""
    request, particles, given = pools.request, pools.campaign.particles.resampled(pools.rng), pools.campaign.predictions
    unread = without([*request.constraints.installed, *sensors], given.told)
    read = np.flatnonzero(np.isin(request.choices.owner, unread))
    signals = (particles.outputs[:, read] - particles.outputs[:, read].mean(axis=0)) / request.noise.std[read]
    shifts, (mixes, sizes, _) = particles.shifts - particles.shifts.mean(axis=0), np.linalg.svd(signals, False)
    squares, prior = np.sum(shifts**2, axis=0), prior_variance(pools.space)
    drops = sizes**2 / (len(shifts) + sizes**2) @ (mixes.T @ shifts) ** 2
    now = squares / len(shifts) if request.measured else prior
    left = now * (1 - drops / np.where(squares > 0, squares, 1.0))
    fields = {"prior_std": np.sqrt(prior), "posterior_std": np.sqrt(left.clip(0))}
    for scalar in scalars_of(pools.space.problem.prior):
        if scalar.name in parameters:
            fields["prior_std"][scalar.place] = scalar.variance**0.5
            fields["posterior_std"][scalar.place] = parameters[scalar.name].std_after
    return fields


def design_stage(space: Workspace, request: Request, surrogate: Surrogate | None) -> Design:
    """Where the model gives no truths, one half of the campaign's particles is played against the other."""
    limit_threads(1)
    problem, settings, watch, choices = space.problem, request.settings, Stopwatch(), request.choices.sensors
    pools = Pools(space, request, surrogate)
    sizes = [len(part) for part in np.array_split(range(request.constraints.capacity), settings.stages or 1)]
    sensors = next_batch(pools.campaign.ask, request.constraints, sizes[0])
    seconds, search = watch.wall, {"cpu_seconds": watch.cpu, "forward_solves": float(pools.runs.tally.solves)}

    judged, own = pools.by_model(), pools.of(pools.campaign.particles)
    pool, truths = judged or (own[: len(own) // 2], own[len(own) // 2 :])
    player, evaluator = Player(pools, pool, truths), "surrogate" if surrogate else "fem"
    constraints = replace(request.constraints, count=len(sensors))
    if len(sizes) > 1 and constraints.max_cost and constraints.cost is not None:  # rivals leave as much for the rest
        fair = constraints.max_cost * len(sensors) / sum(sizes)
        constraints = replace(constraints, max_cost=max(fair, float(constraints.cost[sensors].sum())))
    batch, staging, followed = Batch(player, sensors, constraints), None, None
    if len(sizes) > 1:
        large = pools.by_surrogate()
        staged = Player(pools, large, truths, pool.readings - pool.predicted) if large else player
        opening = batch.promise.removed if request.criterion.is_variance else batch.gain
        staging, followed = simulate_stages(staged, sensors, opening, sizes)

    trust = Trust(len(truths), len(pool), float(np.median(batch.losses.effective)), player.doubt(batch.losses))
    doubts = [*pools.doubts]
    doubts += [f"The sampled estimate cannot be trusted: {trust.doubt}. Raise design.pde_draws."] if trust.doubt else []
    verification, scored_by = batch.verification(doubts) if judged else None, "fem" if judged else evaluator
    warnings = [verification.warning] if verification else ["This design has not been verified by the model.", *doubts]
    warnings += staging_warnings(staging) if staging else []
    assessment, (parameters, forecasts) = batch.assessment(scored_by), batch.spreads()
    by_spread = assessment.baselines["spread"].variance_removed if "spread" in assessment.baselines else None
    present = pools.campaign.particles.resampled(pools.rng, DRAWS)
    draws = {scalar.name: scalar.value(present.shifts[:, scalar.place]) for scalar in scalars_of(problem.prior)}
    posterior = {"parameters": {name: {"mean": each.mean(), "std": each.std()} for name, each in draws.items()}}
    noun = "parameters" if draws else "field"
    checks = {"cpu_seconds": watch.cpu - search["cpu_seconds"]}
    checks["forward_solves"] = pools.runs.tally.solves - search["forward_solves"]
    costs = (surrogate.costs if surrogate else {}) | {"search": search, "verification": checks}
    space.tally.add(pools.runs.tally)
    result = DesignResult(
        problem=problem.description,
        sensors=sensors,
        names=[choices.name(sensor) for sensor in sensors],
        coordinates=choices.points[sensors].tolist(),
        times=None if choices.times is None else choices.times[sensors].tolist(),
        installed=list(request.constraints.installed),
        cost=None if choices.cost is None else float(choices.cost[sensors].sum()),
        criterion=request.criterion.name,
        method=settings.method,
        evaluator=evaluator,
        estimator="sampling",
        forecast=None if request.watched.aim is None else request.watched.forecasts[request.watched.aim].name,
        headline=Headline(batch.promise.removed.value, by_spread, scored_by, "sampling", len(truths), noun),
        promise=batch.promise,
        forecasts=forecasts,
        parameters=parameters,
        linearisation=None,
        sampling=trust,
        race_samples=0,
        search_value=None,
        evaluations=0,
        seconds=seconds,
        map_solves=MapSolves(0, 0, 0),
        failed_solves=pools.runs.failed,
        assessment=assessment,
        constraints=Limits(list(request.constraints.forbidden), settings.min_spacing, settings.max_cost),
        goal=settings.goal.model_dump(exclude_none=True) if settings.goal else None,
        target=None,
        next_batch=NextBatch(posterior, None, "particles") if request.measured else None,
        surrogate_errors=None,
        verification=verification,
        speedup=account(costs, 0, 0, None, None),
        warnings=[*filter(None, warnings), *pools.warnings],
        staging=staging,
    )
    particles = pools.campaign.particles
    mean, fields = problem.prior.mean + particles.weights @ particles.shifts, _deviations(pools, sensors, parameters)
    return Design(result, fields, problem, request, surrogate, mean, truths.readings, {}, draws, followed)
