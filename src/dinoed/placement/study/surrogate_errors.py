"""The surrogate against the PDE samples that the study has solved anyway, in units of the noise."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.models.sensing.listing import listed
from dinoed.placement.study.results import PosteriorCheck, SensorErrors
from dinoed.placement.study.surrogate_scorer import SurrogateScorer

IN_DESIGN, ELSEWHERE = 0.5, 1.0  # the most error, in noise standard deviations, at a sensor and at an allowed candidate
_JACOBIAN_ERROR, _SIGNAL_ERROR = 0.15, 0.25  # relative
_FAR_OFF = 3.0  # noise standard deviations
ADVICE = "Train with this noise, with more samples (data.train), for longer (trainer.steps) or at higher ranks"


@dataclass(frozen=True, eq=False)
class Gaps:
    """Squares per sample and channel, in units of the noise: of the errors of F and J, and of their sizes."""

    scorer: SurrogateScorer
    values: Array
    signal: Array
    slopes: Array
    slope_sizes: Array

    @classmethod
    def measure(cls, scorer: SurrogateScorer) -> "Gaps":
        truth, evaluator, variance = scorer.simulation.solved, scorer.evaluator, scorer.simulation.channels.noise.std**2
        values, rows = (part.cpu().numpy() for part in evaluator.linearise_all(evaluator.tensor(truth["coordinates"])))
        slopes = truth["jacobian"]
        if "slopes" in truth:  # the Jacobians are a coarse model's, and cannot test the surrogate
            unit = truth["slopes"].shape[2] ** -0.5
            rows, slopes = unit * rows @ truth["directions"], unit * truth["slopes"]
        squares = (
            (values - truth["values"]) ** 2,
            (truth["values"] - truth["values"].mean(axis=0)) ** 2,
            ((rows - slopes) ** 2).sum(axis=2),
            np.square(slopes, dtype=float).sum(axis=2),
        )
        return cls(scorer, *(square / variance for square in squares))

    @property
    def _error(self) -> Array:
        """Per candidate, the root mean square at its worst channel."""
        return np.sqrt(self.scorer.simulation.channels.worst(self.values.mean(axis=0)))

    def _relative(self, errors: Array, sizes: Array, design: list[int]) -> Array:
        """Per candidate. One weaker than every chosen sensor is measured against the weakest of those."""
        channels = self.scorer.simulation.channels
        error, size = (channels.total(table.mean(axis=0)) for table in (errors, sizes))
        floor = max(size[design].min(), 0.01 * size[design].max(), 1e-300)
        return np.sqrt(error / np.maximum(size, floor))

    def by_sensor(self, design: list[int]) -> SensorErrors:
        """An error matters at a sensor of the design, and at any candidate that was allowed to be one."""
        constraints, error = self.scorer.request.constraints, self._error
        slope_error = self._relative(self.slopes, self.slope_sizes, design)
        signal_error = self._relative(self.values, self.signal, design)
        limit = np.full(len(error), np.inf)
        limit[constraints.options([])] = ELSEWHERE
        limit[[*constraints.installed, *design]] = IN_DESIGN
        excess = np.max([error / limit, slope_error / _JACOBIAN_ERROR, signal_error / _SIGNAL_ERROR], axis=0)
        excess = np.where(np.isfinite(limit), np.nan_to_num(excess, nan=np.inf), 0.0)
        matters = [int(sensor) for sensor in np.argsort(-excess, kind="stable") if excess[sensor] > 1]
        warning = None
        if matters:
            warning = (
                f"The surrogate is not good enough for this noise: it is off by up to {error[matters].max():.2g} noise "
                f"standard deviations, and its Jacobian by up to {slope_error[matters].max():.0%}, at "
                f"{len(matters)} of the candidates ({listed([constraints.name(sensor) for sensor in matters], 5)}). "
                f"{ADVICE}."
            )
        return SensorErrors(len(self.values), error.tolist(), slope_error.tolist(), matters, not matters, warning)

    @property
    def far_off(self) -> bool:
        """Whether the error is several times the noise at most of the allowed candidates."""
        return bool(np.median(self._error[self.scorer.request.constraints.options([])]) > _FAR_OFF)

    def under_posterior(self) -> PosteriorCheck:
        """The surrogate was trained on the prior, and these samples are from the posterior."""
        output = float(np.sqrt(self.values.mean()))
        jacobian = float(np.sqrt(self.slopes.sum(axis=1) / self.slope_sizes.sum(axis=1)).mean())
        measured = self.values[:, self.scorer.simulation.channels.measured.readings]
        output = max(output, float(np.sqrt(measured.mean())))
        holds = output <= IN_DESIGN and jacobian <= _JACOBIAN_ERROR
        warning = (
            f"The surrogate does not hold under the posterior: its outputs are off by {output:.2g} noise standard "
            f"deviations and its Jacobian by {jacobian:.0%}. {ADVICE}, or use design.method=prior_samples."
        )
        return PosteriorCheck(holds, None if holds else warning, output, jacobian)
