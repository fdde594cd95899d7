"""The one place that decides what scores designs: the model, the surrogate, or the one steadied by the other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.nested.clouds import Clouds
from dinoed.inference.nested.draws import Outer, Units
from dinoed.inference.nested.goals import FieldVariance, InformationGain, OutputVariance, ScalarVariance
from dinoed.placement.goal import named_places
from dinoed.placement.scoring.estimator import Estimator, Stage
from dinoed.placement.scoring.laplace import ModelScorer, SurrogateScorer
from dinoed.placement.scoring.linear import LinearScorer
from dinoed.placement.scoring.predictor import Predictor
from dinoed.placement.scoring.sampled import Goals, PoolScorer, SampledScorer, pooled
from dinoed.placement.scoring.scorer import FEWEST, Scorer
from dinoed.placement.scoring.table import TableScorer
from dinoed.placement.search.objectives import Objective, SampledObjective, ScoredObjective, SurrogateObjective
from dinoed.placement.simulation import Draws, Simulation
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.samples.failures import fails_in_a_region
from dinoed.surrogate.samples.tasks import Wanted

FIRST_DRAWS = 256  # of the surrogate, and of a pool
_DOUBLINGS = 4  # from the model's first look to its last
_MOST_FOLLOWED = 64  # named scalars that get figures of their own


def parameter_name(name: str) -> str:
    """As a quantity."""
    return f"parameter {name}"


@dataclass(eq=False)
class Setup:
    """`model` is None where the model has no say, and `predictor` where there is no surrogate."""

    simulation: Simulation
    model: ModelScorer | None
    predictor: Predictor | None
    own_basis: Callable[[], InputBasis]  # from the model's Jacobians alone
    spares_search: bool = False  # whether Jacobians at samples propose in place of a surrogate that is far off

    def _sizes(self, most: int, fewest: int) -> tuple[int, int]:
        """The model's first and last number of samples."""
        first = min(most, max(fewest, most // 2**_DOUBLINGS)) if self.simulation.request.settings.stop_early else most
        return first, most

    @cached_property
    def uses_surrogate(self) -> bool:
        """In scoring. Beside a model, one that is far off is left out: it is slow, and steadies nothing.

        So is any whose own draws would cover a part of the prior where the model fails, and nothing can check it.
        """
        if self.predictor is None or self.model is None:
            return self.predictor is not None
        return not (self.predictor.far_off or fails_in_a_region(self.simulation.source.space))

    @property
    def scorers(self) -> list[Scorer]:
        """All that have been set up."""
        estimators = {each for each in vars(self).values() if isinstance(each, Estimator)}
        stages = [stage.scorer for each in estimators for stage in (each.model, each.surrogate) if stage]
        return [*stages, *(each.control for each in estimators if each.control)]

    @cached_property
    def _most_own(self) -> int:
        """Of the surrogate's own draws."""
        return max(self.simulation.request.settings.outer, self.simulation.request.settings.race_samples)

    @cached_property
    def laplace(self) -> Estimator:
        simulation, predictor, most = self.simulation, self.predictor, self.simulation.request.settings.verify_samples
        finds_maps = simulation.problem.has_derivatives
        model = Stage(self.model, *self._sizes(most, FEWEST)) if self.model and finds_maps else None
        if predictor is None or not (model or self.uses_surrogate):
            return Estimator("laplace", model or Stage(LinearScorer(simulation, simulation.first_order), 2, 2))
        control = SurrogateScorer(simulation, predictor.fast, lambda count: predictor.at(simulation.draws(count)))
        if not self.uses_surrogate:
            return Estimator("laplace", model, control=control)
        own = predictor.own_draws(self._most_own)
        surrogate = SurrogateScorer(simulation, predictor.fast, lambda _: own)
        return Estimator("laplace", model, Stage(surrogate, min(FIRST_DRAWS, self._most_own), self._most_own), control)

    @cached_property
    def _units(self) -> Units:
        return Units.around(self.simulation.solved["values"], self.simulation.channels)

    @cached_property
    def _pool_sizes(self) -> tuple[int, int]:
        settings = self.simulation.request.settings
        return self._sizes(settings.verify_draws if self.predictor else settings.pde_draws, FIRST_DRAWS)

    def forecast_name(self, number: int) -> str:
        """As a quantity."""
        is_aim = number == self.simulation.request.watched.aim
        return self.simulation.criterion.name if is_aim else f"forecast {number}"

    @cached_property
    def parameters(self) -> dict[str, int]:
        """The named scalars that are followed, with their places: those of the goal first, and of finite variance."""
        simulation, goal = self.simulation, self.simulation.request.settings.goal
        places = {name: place for name, place in named_places(simulation.problem).items() if isinstance(place, int)}
        for scalar in simulation.scalars:
            if not np.isfinite(scalar.variance):
                del places[scalar.name]
        first = [name for name in (goal and goal.parameters) or () if name in places]
        return {name: places[name] for name in list(dict.fromkeys([*first, *places]))[:_MOST_FOLLOWED]}

    @cached_property
    def table(self) -> TableScorer | None:
        """If the problem is a table of runs."""
        simulation, runs = self.simulation, self.simulation.problem.runs
        if runs is None:
            return None
        followed = {parameter_name(name): runs.parameters[:, [place]] for name, place in self.parameters.items()}
        for number, channel in enumerate(simulation.channels.watched):
            column = simulation.solved["values"][:, [channel]]
            followed[self.forecast_name(number)] = simulation.request.watched.value(number, column)
        return TableScorer(simulation, followed)

    @cached_property
    def totals(self) -> dict[str, float]:
        """The prior's variance of each quantity that is sampled. The model's draws correct the surrogate's."""
        if self.table:
            return self.table.totals
        simulation, predictor = self.simulation, self.predictor
        totals = dict.fromkeys(map(parameter_name, self.parameters), 1.0)
        if not simulation.criterion.needs_forecast:
            totals[simulation.variance.name] = simulation.total_variance
        if not (watched := simulation.request.watched).forecasts:
            return totals
        tables: list[Array] = []
        if predictor:
            tables.append(predictor.prior_values)
        if self.model:
            count = self._pool_sizes[0 if predictor else 1]
            batch = simulation.source.space.samples(
                "fresh", count, Wanted(basis=simulation.basis, jacobian=False)
            ).load()
            tables.append(simulation.channels.project(batch["values"]))
            tables += [predictor.values(batch["coordinates"])] if predictor else []
        for number, channel in enumerate(simulation.channels.watched):
            total, *both = (float(watched.value(number, table[:, channel]).var(ddof=1)) for table in tables)
            if both:
                total = total * both[0] / both[1] if both[1] > 0 else both[0]
            totals[self.forecast_name(number)] = total
        return totals

    def _goals(self, basis: InputBasis | None) -> Goals:
        """The field's variance is among them if its `basis` is given."""
        simulation, units = self.simulation, self._units
        goals: Goals = {INFORMATION.name: (InformationGain(), 0.0)}
        if basis:
            field = FieldVariance.weighted_by(simulation.weight_in(basis.vectors), units, simulation.scalars)
            goals[simulation.variance.name] = field, field.prior
        for number, scalar in enumerate(simulation.scalars):
            if scalar.name in self.parameters:
                goals[parameter_name(scalar.name)] = ScalarVariance(scalar, number), 1.0
        for number, channel in enumerate(simulation.channels.watched.tolist()):
            name, value = self.forecast_name(number), partial(simulation.request.watched.value, number)
            goals[name] = OutputVariance(value, channel, units), self.totals[name]
        return goals

    def _model_draws(self, basis: InputBasis | None) -> Callable[[int], Draws]:
        """With coordinates in the model's own basis, so that a surrogate's cannot hide what a design learns."""
        simulation = self.simulation

        @cache
        def draws(count: int) -> Draws:
            if basis is None or basis is simulation.basis:
                return simulation.draws(count)
            blocks = np.array_split(np.arange(count), -(-count // FIRST_DRAWS))
            points = np.vstack([simulation.source.shifts("fresh", some) @ basis.duals for some in blocks])
            return simulation.draws(count)._replace(points=points)

        return draws

    def _pool(self, goals: Goals, draws: Callable[[int], Draws]) -> PoolScorer:
        return PoolScorer(self.simulation, goals, lambda samples: pooled(self._units, draws(samples.stop)))

    @cached_property
    def sampling(self) -> Estimator:
        return self.forecasting if self.simulation.criterion.needs_forecast else self._sampled(samples_field=True)

    @cached_property
    def forecasting(self) -> Estimator:
        """`sampling` without the field's variance, which costs most."""
        return self._sampled(samples_field=False)

    def _sampled(self, samples_field: bool) -> Estimator:
        simulation, predictor, model = self.simulation, self.predictor, None
        if self.table:
            return Estimator("sampling", Stage(self.table, self.table.runs, self.table.runs))
        if self.model:
            basis = self.own_basis() if samples_field else None
            model = Stage(self._pool(self._goals(basis), self._model_draws(basis)), *self._pool_sizes)
        if predictor is None or not self.uses_surrogate:
            return Estimator("sampling", model)
        goals = self._goals(simulation.basis if samples_field else None)
        clouds, outer = predictor.nested("scoring", max(2, self._most_own // predictor.fewer))

        def own(samples: slice) -> tuple[Clouds, Outer, Array]:
            return clouds, outer.take(samples), np.ones(samples.stop - samples.start, bool)

        first = max(2, simulation.request.settings.outer // 4 // predictor.fewer)
        control = self._pool(goals, cache(lambda count: predictor.at(simulation.draws(count))))
        surrogate = Stage(SampledScorer(simulation, goals, own), first, len(outer))
        return Estimator(
            "sampling", model, surrogate, control, bool(predictor.errors and predictor.errors.within_noise)
        )

    def objective(self, kind: str) -> Objective:
        """For the search, on samples of its own."""
        simulation, predictor, settings = self.simulation, self.predictor, self.simulation.request.settings
        criterion, channels = simulation.criterion, simulation.channels
        if kind == "sampling":
            goal, offset = self._goals(None if criterion.needs_forecast else simulation.basis)[criterion.name]
            if predictor:
                clouds, outer = predictor.nested("search", max(2, settings.outer // 2 // predictor.fewer))
            else:
                stream = "design" if simulation.problem.has_derivatives else "train"
                clouds, outer, _ = pooled(self._units, simulation.draws(settings.pde_draws, stream))
            return SampledObjective(criterion, clouds, outer, goal, offset)
        if predictor:
            return SurrogateObjective(criterion, channels, predictor.fast, simulation.search_data)
        if (model := self.model) is None:
            return simulation.linearised["prior_mean"]

        def score(designs: Array) -> Array:
            scores = model.scores(designs, simulation.search_data, "search")
            objective.effort.add(scores.converged, scores.steps)
            return scores.criteria[criterion.name].T

        objective = ScoredObjective(criterion, channels, len(simulation.search_data), score)
        return objective
