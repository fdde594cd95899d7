"""The surrogate against the samples that the study has solved anyway. It guides training, and decides no verdict."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.files.archive.shards import Batch
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.models.sensing.listing import listed
from dinoed.placement.results import PosteriorCheck, SensorErrors
from dinoed.placement.simulation.simulation import Simulation

GOOD = 1.0  # a good surrogate is within this many noise standard deviations,
_OF_SIGNAL, _OF_JACOBIAN = 0.25, 0.15  # and within these shares of the signal and of its Jacobian
_LEFT_IN_THE_GAIN = 0.1  # of its relative error, as the criteria's errors in docs/reference/results.md have it
FAR_OFF = 3.0  # noise standard deviations at most candidates, beyond which it is not worth fine work
ADVICE = "Train with this noise, with more samples (data.train), for longer (trainer.steps) or at higher ranks"


@dataclass(frozen=True, eq=False)
class ErrorTable:
    """Mean squares per channel, in units of the noise: of the errors of F and J, and of their sizes."""

    simulation: Simulation
    samples: int
    has_slopes: bool
    values: Array
    signal: Array
    slopes: Array
    slope_sizes: Array

    @classmethod
    def measure(cls, simulation: Simulation, truth: Batch, evaluator: SurrogateEvaluator) -> "ErrorTable":
        """`truth` has the model's `values` at some `coordinates`, and any `jacobian`."""
        variance = simulation.channels.noise.std**2
        values, rows = (part.cpu().numpy() for part in evaluator.linearise_all(evaluator.tensor(truth["coordinates"])))
        slopes = truth.get("jacobian", rows)  # with no derivatives, only the values can be wrong
        if "slopes" in truth:  # the Jacobians are a coarse model's, and cannot test the surrogate
            unit = truth["slopes"].shape[2] ** -0.5
            rows, slopes = unit * rows @ truth["directions"], unit * truth["slopes"]
        squares = (
            (values - truth["values"]) ** 2,
            (truth["values"] - truth["values"].mean(axis=0)) ** 2,
            ((rows - slopes) ** 2).sum(axis=2),
            np.square(slopes, dtype=float).sum(axis=2),
        )
        return cls(
            simulation, len(values), "jacobian" in truth, *(square.mean(axis=0) / variance for square in squares)
        )

    @property
    def _error(self) -> Array:
        """Per candidate, the root mean square at its worst channel."""
        return np.sqrt(self.simulation.channels.worst(self.values))

    @property
    def far_off(self) -> bool:
        return bool(np.median(self._error[self.simulation.request.constraints.options([])]) > FAR_OFF)

    @property
    def within_noise(self) -> bool:
        """Whether its values are good wherever a design may need them."""
        return bool((self._error[self._usable] <= GOOD).all()) and self._of_the_rest() is None

    @property
    def _usable(self) -> Indices:
        """The installed sensors, and the candidates that may be chosen."""
        constraints = self.simulation.request.constraints
        return np.union1d(constraints.options([]), constraints.installed).astype(int)

    def _relative(self, errors: Array, sizes: Array, design: list[int]) -> Array:
        """Per candidate. One weaker than every chosen sensor is measured against the weakest of those."""
        error, size = map(self.simulation.channels.total, (errors, sizes))
        floor = max(size[design].min(), 0.01 * size[design].max(), 1e-300)
        return np.sqrt(error / np.maximum(size, floor))

    def in_gain(self, design: list[int]) -> float:
        """Roughly the share by which it misjudges such a design's gain. Most of its errors cancel in that mean."""
        relative = (
            self._relative(self.slopes, self.slope_sizes, design),
            self._relative(self.values, self.signal, design),
        )
        return _LEFT_IN_THE_GAIN * float(np.nan_to_num(np.max(relative, axis=0)[design], nan=np.inf).mean())

    def _of_the_rest(self) -> str | None:
        """What is wrong with the outputs that no candidate owns: those measured, and the forecast that is the aim."""
        channels, aim = self.simulation.channels, self.simulation.request.watched.aim
        if (error := np.sqrt(self.values[channels.measured.readings]).max(initial=0)) > GOOD:
            return f"it is off by {error:.2g} noise standard deviations at the measurements"
        if aim is not None and self.values[channels.watched[aim]] > _OF_SIGNAL**2 * self.signal[channels.watched[aim]]:
            return f"it misses the forecast by over {_OF_SIGNAL:.0%} of its standard deviation"
        return None

    def by_sensor(self, design: list[int]) -> SensorErrors:
        constraints, error, usable = self.simulation.request.constraints, self._error, self._usable
        slope_error = self._relative(self.slopes, self.slope_sizes, design)
        signal_error = self._relative(self.values, self.signal, design)
        excess = np.max([error / GOOD, slope_error / _OF_JACOBIAN, signal_error / _OF_SIGNAL], axis=0)
        excess = np.nan_to_num(excess, nan=np.inf)
        matters = [int(sensor) for sensor in usable[np.argsort(-excess[usable], kind="stable")] if excess[sensor] > 1]
        fault = self._of_the_rest()
        if matters:
            also = f", and its Jacobian by up to {slope_error[matters].max():.0%}," if self.has_slopes else ""
            fault = (
                f"it is off by up to {error[matters].max():.2g} noise standard deviations{also} at {len(matters)} of "
                f"the candidates ({listed([constraints.name(sensor) for sensor in matters], 5)})"
            )
        warning = fault and f"The surrogate is not good enough for this noise: {fault}. {ADVICE}."
        return SensorErrors(
            self.samples, error.tolist(), slope_error.tolist() if self.has_slopes else None, matters, not fault, warning
        )

    def under_posterior(self, errors: SensorErrors) -> PosteriorCheck:
        """After measurements the samples are from their posterior, so this sums up the same table."""
        channels = self.simulation.channels
        read = np.union1d(channels.table[channels.table >= 0], channels.measured.readings)
        warning = errors.warning and f"The surrogate does not hold under the posterior. {errors.warning}"
        slope_error = (
            np.sqrt(self.slopes[read].sum() / self.slope_sizes[read].sum()) if errors.jacobian_error else np.nan
        )
        return PosteriorCheck(errors.good_enough, warning, float(np.sqrt(self.values[read].mean())), float(slope_error))
