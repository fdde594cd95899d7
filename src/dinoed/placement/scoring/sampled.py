"""Scoring by sampled posteriors: on the model's truths, steadied by a surrogate's many draws."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.nested.draws import Draws
from dinoed.inference.nested.goals import Goals, field_goal, output_goal, scalar_goal
from dinoed.inference.nested.own_units import is_skewed
from dinoed.inference.nested.weighing import THIN
from dinoed.placement.comparison import MARGIN, RESOLUTION, WITHIN_REACH, Means
from dinoed.placement.judge.estimator import Estimator, Stage
from dinoed.placement.judge.promise import Shares, sampled_promise
from dinoed.placement.judge.scorer import Scorer
from dinoed.placement.judge.tails import beyond_draws, beyond_scores
from dinoed.placement.judge.verdict import on_tail
from dinoed.placement.results import Estimate, Promise, Trust
from dinoed.placement.scoring.evidence import FIRST_DRAWS, Evidence, ModelEvidence
from dinoed.placement.scoring.predictor import Predictor
from dinoed.placement.scoring.scoring import Scoring, Tracked
from dinoed.placement.search.constraints import SensorSet
from dinoed.placement.simulation.affordable import stretched
from dinoed.placement.simulation.simulation import Simulation, parameter_name
from dinoed.placement.utilities.sampled import (
    AMPLE,
    EFFECTIVE,
    Aims,
    PoolSampled,
    SampledUtility,
    SurrogateSampled,
    discrepancy,
)
from dinoed.placement.utilities.utility import Utility, realised
from dinoed.surrogate.bases.bases import InputBasis

FEWEST_OF_MEASURED = 100.0  # effective samples of the posterior of the measurements


def aims_of(simulation: Simulation, basis: InputBasis | None, totals: dict[str, float]) -> Aims:
    """The named scalars and the forecasts, whose prior variances are `totals`; and the field, if a `basis` is given.

    What that basis leaves out of the field's variance counts as never removed.
    """
    request, goals, totals = simulation.request, {}, dict(totals)
    if basis:
        weight = simulation.weight_in(basis.vectors)
        goals[simulation.variance.name] = field_goal(weight, request.scalars)
        totals[simulation.variance.name] = float(np.trace(weight))
    for number, scalar in enumerate(request.scalars):
        if scalar.name in simulation.parameters:
            goals[parameter_name(scalar.name)] = scalar_goal(scalar, number)
    for number in range(len(request.watched.forecasts)):
        goals[simulation.forecast_name(number)] = output_goal(partial(request.watched.value, number), number)
    scatter = simulation.scatter.information(simulation.channels) if simulation.scatter else None
    return Aims(simulation.criterion, Goals(goals), totals, scatter)


class SampledScoring(Scoring):
    """The named scalars and the forecasts are always followed. The field costs most, so that is `with_field`."""

    kind = "sampling"

    def __init__(self, evidence: Evidence, with_field: bool) -> None:
        super().__init__(evidence)
        self._with_field, self._unseen, model = with_field, cache(self._beyond_truths), evidence.model
        self.more = f"design.{self.simulation.belief.truths_setting(evidence.predictor is not None)}"
        self._first = max(model.surveyed, evidence.first_look(model.most, FIRST_DRAWS)) if model else 0
        self._totals = self._prior_variances()
        self.estimator = Estimator(self._by_model(model) if model else None, keep_limits=evidence.keep_limits)
        if evidence.steadier:
            self.estimator = self._steadied(evidence.steadier)

    def _prior_variances(self) -> dict[str, float]:
        """Of each quantity. A forecast's is the surrogate's, corrected by the model's truths, or else theirs."""
        simulation, model, predictor = self.simulation, self.evidence.model, self.evidence.predictor
        totals, watched = dict.fromkeys(map(parameter_name, simulation.parameters), 1.0), self.request.watched
        if self._with_field:
            totals[simulation.variance.name] = simulation.total_variance
        tables: list[Array] = [predictor.watched_under_prior] if predictor and watched.forecasts else []
        if model and watched.forecasts:
            truths = model.truths.first(self._first)
            tables.append(truths[truths.solved].values[:, simulation.channels.watched])
            if predictor:
                tables.append(predictor.sampler.values(truths[truths.solved].points, simulation.channels.watched))
        for number in range(len(watched.forecasts)):
            total, *both = (float(watched.value(number, table[:, number]).var(ddof=1)) for table in tables)
            if both:
                total = total * both[0] / both[1] if both[1] > 0 else both[0]
            totals[simulation.forecast_name(number)] = total
        return totals

    def _aims(self, basis: InputBasis | None) -> Aims:
        return aims_of(self.simulation, basis if self._with_field else None, self._totals)

    def _by_model(self, model: ModelEvidence) -> Stage:
        basis = model.own_basis() if self._with_field else model.truths.basis
        self._model_aims, self._truths = self._aims(basis), partial(model.truths.first_in, basis)
        return Stage(
            self.scorer(PoolSampled(self._model_aims, self.simulation.channels, self._truths)), self._first, model.most
        )

    def surrogate_scorer(self, predictor: Predictor, draws: Callable[[int], Draws]) -> Scorer:
        return self.scorer(PoolSampled(self._aims(self.simulation.basis), self.simulation.channels, draws))

    def _steadied(self, predictor: Predictor) -> Estimator:
        aims, model, control = self._aims(self.simulation.basis), self.evidence.model, None
        own = SurrogateSampled(
            aims, predictor.posteriors("scoring"), predictor.truths("scoring", self.evidence.own_draws)
        )
        first = min(own.samples, max(2, self.request.settings.outer // 4 // predictor.fewer))
        if model:
            alike = lru_cache(maxsize=1)(lambda count: predictor.at(model.truths.first(count)))
            control = self.surrogate_scorer(predictor, alike)
        is_good = predictor.errors is not None and predictor.errors.within_noise
        surrogate = Stage(self.scorer(own), first, own.samples)
        return replace(self.estimator, surrogate=surrogate, control=control, always_steadied=is_good)

    def for_search(self) -> Utility:
        predictor, model, settings = self.evidence.predictor, self.evidence.model, self.request.settings
        aims = self._aims(self.simulation.basis)
        if model and (predictor is None or self.simulation.scatter):
            pool = model.for_search.first(settings.pde_draws)
            return PoolSampled(aims, self.simulation.channels, lambda _: pool, min(len(pool), settings.outer // 2))
        assert predictor is not None
        return SurrogateSampled(aims, predictor.posteriors("search"), predictor.truths("search", settings.outer // 2))

    def shares(self, quantity: str) -> Shares:
        return Shares(self.estimator, quantity, self._totals[quantity], self.kind)

    def real_shares(self, quantity: str) -> Shares:
        """By the errors against the truths."""
        return replace(self.shares(quantity), quantity=realised(quantity))

    def _beyond_truths(self, quantity: str, count: int) -> float:
        """The share of a variance that lies beyond so many truths, by those and by the priors that are known."""
        if self.evidence.model is None:
            return 0.0
        every, simulation = self._truths(count), self.simulation
        truths, weights = every[every.solved], self.request.weight.diagonal()
        columns, _ = self._model_aims.goals.only(quantity).columns(
            truths.points, truths.values[:, simulation.channels.watched]
        )
        is_field, known = self._with_field and quantity == simulation.variance.name, 0.0
        is_of_prior = not self.request.measured and every.solved.all()
        for number, scalar in enumerate(self.request.scalars if is_of_prior else ()):
            share = (
                weights[scalar.place] / self._totals[quantity] if is_field else quantity == parameter_name(scalar.name)
            )
            if share and is_skewed(scalar):
                known += share * beyond_scores(scalar, truths.points[:, number])
        return known or beyond_draws(columns)

    def _promised(self, design: SensorSet, quantity: str, precision: float) -> Promise:
        shares = self.shares(quantity), self.real_shares(quantity)
        return sampled_promise(*shares, design, precision, partial(self._unseen, quantity))

    def promise(self, design: SensorSet, precise: bool) -> tuple[Promise, Shares]:
        name, precision = self.simulation.variance.name, RESOLUTION / 2 if precise else np.inf  # a truth is one solve
        promise = self._promised(design, name, precision)
        if precise and self.simulation.criterion.is_variance and MARGIN < promise.within < WITHIN_REACH * MARGIN:
            real = replace(self.real_shares(name), estimator=self.stretched(self.estimator))
            promise = sampled_promise(self.shares(name), real, design, MARGIN, partial(self._unseen, name))
        return promise, self.shares(name)

    def stretched(self, estimator: Estimator) -> Estimator:
        if estimator.model is None or not self.request.settings.verify:
            return estimator
        return estimator.up_to(
            stretched(self.simulation.belief, estimator.model.most, self.request.settings.cheap_factor)
        )

    def gain(self, design: SensorSet, quantity: str) -> Estimate:
        """A drop in a variance is found from its share, in which the luck of the truths mostly cancels."""
        if quantity not in self._totals:
            return super().gain(design, quantity)
        share, real = self._promised(design, quantity, np.inf).removed, self.real_shares(quantity)
        is_whole = not (self.request.constraints.installed or self.simulation.belief.failed_solves)
        return share.scaled(real.total if is_whole else real.before)

    def _pool_size(self, estimator: Estimator, design: SensorSet, wanted: float = 0.0) -> tuple[int, float]:
        """Of the model's pool, and the median effective samples of a posterior. It grows while those are too few."""
        stage = estimator.main

        def at_look(_: object, look: int) -> Means:
            sizes = stage.scorer.values([design], stage.count(look, [design]), EFFECTIVE)
            return Means.of(np.nanmedian(sizes, axis=1, keepdims=True))

        effective = estimator.until(at_look, 1, lambda size: size.value < wanted).value[0]
        return stage.count(0, [design]), float(effective)

    def for_contest(self, estimator: Estimator, design: SensorSet) -> Estimator:
        """A thin pool makes all designs look alike."""
        if estimator.model is None or estimator.always_steadied:
            return estimator
        return estimator.starting_at(self._pool_size(estimator, design, AMPLE)[0])

    def too_thin(self, design: Callable[[], SensorSet]) -> int | None:
        """The number of the model's truths, if even all of them are too few and no good surrogate stands in."""
        if self.estimator.model is None or self.estimator.always_steadied:
            return None
        count, effective = self._pool_size(self.estimator, design(), THIN)
        return count if effective < THIN else None

    def _misses(self, tables: dict[str, Array], quantity: str) -> str | None:
        """A truth is a sample of its own posterior, so posteriors that miss a part are found out."""
        gap = Means.of(tables[discrepancy(quantity)][None])
        scale = self._totals.get(quantity) or abs(float(np.nanmean(tables[quantity])))
        if abs(gap.value[0]) - gap.half_width()[0] <= max(MARGIN * scale, 1e-5 * (quantity == INFORMATION.name)):
            return None
        if quantity == INFORMATION.name:
            return f"its bounds are {2 * gap.value[0]:.2g} nats apart"
        return "the posteriors miss the truth by more or less than they say"

    def trust(self, design: SensorSet, quantity: str) -> Trust:
        estimator, stage = self.estimator, self.estimator.quick.main
        inner = count = stage.count(0, [design])
        (tables,) = stage.scorer.tables([design], count)
        reasons, effective = [self._misses(tables, quantity)], float(np.nanmedian(tables[EFFECTIVE]))
        if effective < THIN:
            reasons.append(f"a posterior has only {effective:.1f} effective samples")
        if steadier := self.evidence.steadier:
            pool = steadier.posteriors("scoring").pool
            inner = self.request.settings.inner
            if self.request.measured and pool.effective < FEWEST_OF_MEASURED:
                reasons.append(f"the posterior of the measurements has only {pool.effective:.0f} effective samples")
            is_alone = estimator.model and not estimator.always_steadied
            if is_alone and (alone := self._pool_size(estimator, design)[1]) < THIN:
                reasons.append(
                    f"the surrogate is off, and the model's own draws give only {alone:.1f} effective samples"
                )
        return Trust(count, inner, effective, " and ".join(filter(None, reasons)) or None)

    def doubts(self, design: SensorSet) -> list[str]:
        size = f"design.inner and {self.more}" if self.evidence.predictor else "design.pde_draws, or train a surrogate"
        doubt = self.trust(design, self.simulation.criterion.name).doubt
        return [f"The sampled estimate cannot be trusted: {doubt}. Raise {size}."] if doubt else []

    def cautions(self, promise: Promise, gain: Estimate, claimed: float | None) -> list[str]:
        model = self.evidence.model
        return [on_tail(promise.unseen, model.truths.count, self.more)] if model and promise.unseen > MARGIN else []

    def followed(self, design: SensorSet, quantity: str, precision: float) -> Tracked:
        promise = self._promised(design, quantity, precision)
        tail = f"about {promise.unseen:.0%} of its variance lies in a tail beyond all the truths"
        doubt = tail if promise.unseen > MARGIN else self.trust(design, quantity).doubt
        return Tracked(promise.removed, self.real_shares(quantity), doubt)

    def example(self, design: SensorSet, count: int) -> Array | None:
        stage = self.estimator.quick.main
        assert isinstance(stage.scorer.utility, SampledUtility)
        draws = slice(0, stage.count(0, [design]))
        return stage.scorer.utility.example(self.simulation.channels_of(design), draws, count)
