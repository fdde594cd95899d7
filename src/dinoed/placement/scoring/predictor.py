"""A surrogate as a study uses it: in channels, in the fastest precision that will do, and with draws of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from dinoed.arrays import Array
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.nested.clouds import Clouds
from dinoed.inference.nested.draws import Outer, Units
from dinoed.inference.nested.surrogate_draws import SurrogateDraws
from dinoed.placement.simulation import Draws, Simulation
from dinoed.placement.surrogate_errors import ErrorTable
from dinoed.surrogate.checkpoint import Surrogate

_SINGLE_PRECISION_UP_TO = 2e3  # the expected sum of a design's eigenvalues
_SINGLE_NETWORK_UP_TO = 1e6  # the same, where only the network is in single precision
_FEWER = 4  # where one posterior in this many needs proposals, which are slow, there are as many times fewer
_PURPOSES = ("scoring", "search")  # each has draws of its own


@dataclass(frozen=True, eq=False)
class Predictor:
    surrogate: Surrogate
    simulation: Simulation
    device: str

    def _evaluator(self, precision: torch.dtype, device: str, single: bool = False) -> SurrogateEvaluator:
        simulation = self.simulation
        return SurrogateEvaluator(
            self.surrogate, simulation.request.weight, precision, device, simulation.channels.matrix, single
        )

    @cached_property
    def exact(self) -> SurrogateEvaluator:
        return self._evaluator(torch.float64, self.device)

    @cached_property
    def errors(self) -> ErrorTable | None:
        """None if there are no samples to measure them on."""
        return ErrorTable.measure(self.simulation, self.exact) if self.simulation.source.is_truth else None

    @property
    def far_off(self) -> bool:
        return self.errors is not None and self.errors.far_off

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
        channels, constraints = self.simulation.channels, self.simulation.request.constraints
        rows = self.exact.linearise_all(self.exact.tensor(np.zeros((1, self.exact.size))))[1]
        strength = np.sort(channels.total(rows[0].square().sum(1).cpu().numpy() / channels.noise.std**2))[::-1]
        most = float(strength[: len(constraints.installed) + constraints.capacity].sum())
        return most if channels.noise.independent else np.inf

    @cached_property
    def fast(self) -> SurrogateEvaluator:
        if self._strength < _SINGLE_PRECISION_UP_TO and not self._has_offsets:
            return self._evaluator(torch.float32, self.device)
        return self._evaluator(torch.float64, self.device, self._strength < _SINGLE_NETWORK_UP_TO)

    @cached_property
    def sampler(self) -> SurrogateDraws:
        """Nested Monte Carlo runs on the CPU."""
        units = Units.around(self.simulation.solved["values"], self.simulation.channels)
        precision = torch.float64 if self._has_offsets else units.precision
        return SurrogateDraws(self._evaluator(precision, "cpu", self._strength < _SINGLE_NETWORK_UP_TO), units)

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.simulation.request.seed, *key])

    def values(self, points: Array) -> Array:
        """At all channels."""
        return self.sampler.values(torch.tensor(points))

    def at(self, draws: Draws) -> Draws:
        """The model's fields and noises, with the surrogate's values. What was measured stays."""
        values, measured = self.values(draws.points), self.simulation.channels.measured.readings
        data = draws.data + (values - draws.values)
        data[:, measured] = draws.data[:, measured]
        return Draws(draws.points, values, data)

    def own_draws(self, count: int) -> Draws:
        points = self.simulation.source.coordinates(self.rng(59), count, self.surrogate.input_basis)
        values = self.values(points)
        return Draws(points, values, self.simulation.channels.noisy(values, self.rng(61)))

    @cached_property
    def prior_values(self) -> Array:
        pool = self.sampler.prior_pool(self.rng(41), self.simulation.request.settings.inner)
        return self.sampler.units.unscaled(pool.outputs)

    @cached_property
    def _clouds(self) -> dict[str, Clouds]:
        return {}

    def clouds(self, purpose: str) -> Clouds:
        if purpose not in self._clouds:
            rng = self.rng(31, _PURPOSES.index(purpose))
            self._clouds[purpose] = self.sampler.clouds(rng, self.simulation.request.settings.inner)
        return self._clouds[purpose]

    def nested(self, purpose: str, count: int) -> tuple[Clouds, Outer]:
        """After measurements, the outer draws are from their true posterior."""
        return self.clouds(purpose), self.sampler.outer(self.rng(37, _PURPOSES.index(purpose), 0), count)

    @cached_property
    def fewer(self) -> int:
        """By how many times to cut the number of outer draws."""
        clouds, outer = self.nested("scoring", 128)
        channels = self.simulation.channels_of([self.simulation.request.constraints.witness])[0]
        return _FEWER if clouds.collapsed_share(outer, channels) > 1 / _FEWER else 1
