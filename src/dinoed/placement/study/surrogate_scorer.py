"""Scoring designs by the surrogate, under the Laplace approximation."""

from functools import cached_property

import numpy as np
import torch

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import Scores, score
from dinoed.inference.nested.bounds import bounds_by_proposals
from dinoed.inference.nested.draws import Units
from dinoed.inference.nested.information import Bounds, information_bounds
from dinoed.inference.nested.surrogate_draws import SurrogateDraws, proposals_for
from dinoed.placement.search.objectives import Effort, Objective, SurrogateObjective
from dinoed.placement.search.race import Lap
from dinoed.placement.study.request import Request
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.simulation import Simulation
from dinoed.placement.study.sources import Source
from dinoed.placement.study.surrogate_laps import LaplaceLap, draw_coordinates
from dinoed.surrogate.checkpoint import Surrogate

_SINGLE_PRECISION_UP_TO = 2e3  # the expected sum of a design's eigenvalues
_SINGLE_NETWORK_UP_TO = 1e6  # the same, where only the network is in single precision
_WIDE_BOUNDS = 1.0  # nats


class SurrogateScorer(Scorer):
    name = "surrogate"
    can_draw = is_cheap = True

    def __init__(
        self, surrogate: Surrogate, device: str, request: Request, simulation: Simulation, source: Source
    ) -> None:
        super().__init__(request, simulation, source.ledger, simulation.fresh_data)
        self._surrogate, self._device, self._posterior = surrogate, device, source.posterior
        self.evaluator, self._proposes = self._evaluator(torch.float64, device), True

    def spare_fine_work(self) -> None:
        """No final race, no MAP solves for alternatives and no tight bounds: its own error would drown all three."""
        self.can_draw = self.is_cheap = self._proposes = False

    def _evaluator(self, precision: torch.dtype, device: str, single: bool = False) -> SurrogateEvaluator:
        return SurrogateEvaluator(
            self._surrogate, self.request.weight, precision, device, self.simulation.channels.matrix, single
        )

    @property
    def random_designs(self) -> int:
        return self.request.settings.random_designs

    def _score(self, designs: Indices, data: Array, details: bool) -> Scores:
        watch = Stopwatch()
        scores = score(self.evaluator, self.simulation.channels.noise, designs, data, details, self.criteria)
        self.ledger.charge("scoring", {"cpu_seconds": watch.cpu})
        return scores

    @cached_property
    def _has_offsets(self) -> bool:
        """Whether single precision would lose a reading's noise, or a forecast's spread, beside its mean."""
        channels, values = self.simulation.channels, self.simulation.solved["values"]
        resolution = channels.noise.std.copy()
        resolution[channels.watched] = np.minimum(resolution, values.std(axis=0))[channels.watched]
        return bool((np.abs(values.mean(axis=0)) > 1e3 * resolution).any())

    @cached_property
    def _strength(self) -> float:
        """The most that a design's eigenvalues sum to at the prior's mean; infinite under correlated noise."""
        evaluator, channels, constraints = self.evaluator, self.simulation.channels, self.request.constraints
        rows = evaluator.linearise_all(evaluator.tensor(np.zeros((1, evaluator.size))))[1]
        strength = np.sort(channels.total(rows[0].square().sum(1).cpu().numpy() / channels.noise.std**2))[::-1]
        most = float(strength[: len(constraints.installed) + constraints.capacity].sum())
        return most if channels.noise.independent else np.inf

    @cached_property
    def _fast_evaluator(self) -> SurrogateEvaluator:
        """In single precision, as far as that will do."""
        if self._strength < _SINGLE_PRECISION_UP_TO and not self._has_offsets:
            return self._evaluator(torch.float32, self._device)
        return self._evaluator(torch.float64, self._device, self._strength < _SINGLE_NETWORK_UP_TO)

    @cached_property
    def draws(self) -> SurrogateDraws:
        """Nested Monte Carlo runs on the CPU."""
        units = Units.around(self.simulation.solved["values"], self.simulation.channels)
        precision = torch.float64 if self._has_offsets else units.precision
        return SurrogateDraws(self._evaluator(precision, "cpu", self._strength < _SINGLE_NETWORK_UP_TO), units)

    def objective(self) -> Objective:
        simulation = self.simulation
        return SurrogateObjective(
            simulation.criterion, simulation.channels, self._fast_evaluator, simulation.search_data
        )

    @cached_property
    def _screen(self) -> Objective:
        return self.objective()

    def swap_values(self, rest: list[int], options: Indices) -> Array:
        return np.asarray(self._screen.estimate([*self.request.constraints.installed, *rest], options))

    def lap(self, number: int, count: int, effort: Effort) -> Lap:
        rng, simulation = np.random.default_rng([self.request.seed, 59, number]), self.simulation
        points = draw_coordinates(rng, count + count % 2, self._surrogate.input_basis, self._posterior)
        lap = LaplaceLap(self._fast_evaluator, simulation.channels, simulation.criterion, points, rng, effort)
        return lambda designs: lap.values([self.channels_of([design])[0] for design in designs])

    def information(self, designs: list[list[int]]) -> list[Bounds] | None:
        """From a shared pool; and where that leaves them wide, from proposals."""
        settings, channels, watch = self.request.settings, self.simulation.channels, Stopwatch()
        if not settings.eig_outer:
            return None
        whole = [self.channels_of([design])[0] for design in designs]
        measured = channels.measured.values if channels.measured else None
        sizes = settings.eig_outer, settings.eig_inner, self.request.seed
        bounds = information_bounds(self.evaluator, channels.noise, whole, *sizes, measured)
        if self._proposes and proposals_for(settings.eig_inner) and max(each.gap for each in bounds) > _WIDE_BOUNDS:
            pairs = zip(bounds, bounds_by_proposals(self.draws, whole, *sizes), strict=True)
            bounds = [min(pair, key=lambda each: each.gap) for pair in pairs]
        self.ledger.charge("scoring", {"cpu_seconds": watch.cpu})
        return bounds
