"""Scoring on a table of runs, by cross-validation.

Each run is the truth once, and is estimated from the other folds alone: by ridge regression on its noisy readings,
and by weighing those runs by their likelihood where enough of them come near. A posterior's mean does no worse than
any such estimate, so the best one gives the figure.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.nested.clouds import THIN
from dinoed.placement.comparison import Means
from dinoed.placement.ensemble import ensemble_model, table_unknowns
from dinoed.placement.scoring.linear import LinearScorer
from dinoed.placement.scoring.scorer import Design, Tables
from dinoed.placement.search.constraints import canonical
from dinoed.placement.search.linear import LinearisedObjective
from dinoed.placement.simulation import Simulation

FOLDS = 10
_RIDGES = (0.0, 0.01, 0.1, 1.0, np.inf)  # noise that is added to each reading, as a share of its variance
_TEMPERATURES = (1.0, 2.0, 4.0)  # by which the noise's variance is raised in the weights, so that more runs count
_DATA_SETS = 2048  # simulated in all, over which the noise averages out


def _regression_errors(known: Array, goals: Array, readings: Array, truths: Array) -> Iterator[Array]:
    """For each ridge, the expected squared errors (truths, g). Readings are whitened."""
    centre, mean = known.mean(axis=0), goals.mean(axis=0)
    root = (known - centre) / np.sqrt(len(known) - 1)
    for ridge in _RIDGES:
        gain = np.zeros((known.shape[1], goals.shape[1]))
        if np.isfinite(ridge) and known.size:
            noise = np.sqrt(1 + ridge * np.square(root).sum(axis=0))
            left, strength, right = np.linalg.svd(root / noise, full_matrices=False)
            gain = (right.T * (strength / (1 + strength**2))) @ (left.T @ (goals - mean))
            gain /= noise[:, None] * np.sqrt(len(known) - 1)
        yield np.square(truths - mean - (readings - centre) @ gain) + np.square(gain).sum(axis=0)


def _log_likelihoods(known: Array, data: Array) -> Array:
    return -0.5 * cdist(data, known, "sqeuclidean") if known.size else np.zeros((len(data), len(known)))


def _weighed_errors(log_weights: Array, goals: Array, truths: Array) -> tuple[Array, Array]:
    """Squared errors (truths, g), corrected for the few samples as in `VarianceLeft`; and the effective samples."""
    weights = special.softmax(log_weights, axis=1)
    mean, concentration = weights @ goals, np.square(weights).sum(axis=1)
    miss = np.square(mean - truths)
    both = weights @ np.square(goals) - np.square(mean) + miss
    return miss - concentration[:, None] * both / 2, 1 / concentration


def _least_gain(log_likelihoods: Array, noise: Array) -> Array:
    """A lower bound in the mean, since the truth counts in the evidence."""
    own = -0.5 * np.square(noise).sum(axis=1)
    return own - np.logaddexp(special.logsumexp(log_likelihoods, axis=1), own) + np.log(log_likelihoods.shape[1] + 1)


class TableScorer(LinearScorer):
    """`followed` has the columns (runs, g) of further quantities. Swaps are screened by the runs' covariance."""

    def __init__(self, simulation: Simulation, followed: dict[str, Array]) -> None:
        super().__init__(simulation, "ensemble")
        self._values, self._unknowns = simulation.solved["values"], table_unknowns(simulation.problem).values
        self.runs = len(self._values)
        order = np.random.default_rng([simulation.request.seed, 43]).permutation(self.runs)
        self._folds = [np.isin(np.arange(self.runs), some) for some in np.array_split(order, min(FOLDS, self.runs))]
        field = next(each.name for each in simulation.criteria if each.sampled_as == "field")
        parts = {field: self._weighted_unknowns(), **followed}
        self._goals = np.hstack([part - part.mean(axis=0) for part in parts.values()])
        self._names, self._starts = list(parts), np.cumsum([0, *(part.shape[1] for part in parts.values())])[:-1]
        self.totals = dict(zip(parts, self._summed(self._goals.var(axis=0, ddof=1)).tolist(), strict=True))

    def _weighted_unknowns(self) -> Array:
        """Columns whose squares sum to the weighted norm of each run's deviation from the mean."""
        deviations, weight = self._unknowns - self._unknowns.mean(axis=0), self.simulation.request.weight
        left, strength, _ = np.linalg.svd(deviations * np.sqrt(weight.diagonal()), full_matrices=False)
        kept = left[:, strength > 1e-10 * strength.max()]
        modes = kept.T @ deviations
        spectrum, turn = np.linalg.eigh(modes @ (weight @ modes.T))
        return kept @ turn * np.sqrt(np.maximum(spectrum, 0)) if len(spectrum) else np.zeros((self.runs, 1))

    def _summed(self, squares: Array) -> Array:
        return np.add.reduceat(squares, self._starts, axis=-1)

    @cached_property
    def _noises(self) -> Array:
        """(draws, runs, channels), the same for all designs."""
        noise, rng = self.simulation.channels.noise, np.random.default_rng([self.simulation.request.seed, 53])
        return np.array([noise.draw(rng, self.runs) for _ in range(-(-_DATA_SETS // self.runs))], np.float32)

    def _held_out(self, by_fold: Sequence[Indices]) -> Tables:
        """Each fold's runs are read at its own channels."""
        regressed = np.empty((len(_RIDGES), self.runs, len(self._names)))
        weighed = np.zeros((len(_TEMPERATURES), self.runs, len(self._names)))
        effective, gain = np.zeros(weighed.shape[:2]), np.zeros(self.runs)
        for held, channels in zip(self._folds, by_fold, strict=True):
            whitener = self.simulation.channels.noise.whitener(channels)
            readings = (self._values[:, channels] - self._values[:, channels].mean(axis=0)) @ whitener.T
            known, goals, truths = readings[~held], self._goals[~held], self._goals[held]
            regressed[:, held] = [
                self._summed(each) for each in _regression_errors(known, goals, readings[held], truths)
            ]
            for noise in self._noises[:, held][..., channels] @ whitener.T:
                log_likelihoods = _log_likelihoods(known, readings[held] + noise)
                gain[held] += _least_gain(log_likelihoods, noise)
                for row, temperature in enumerate(_TEMPERATURES):
                    squares, sizes = _weighed_errors(log_likelihoods / temperature, goals, truths)
                    weighed[row, held] += self._summed(squares)
                    effective[row, held] += sizes
        weighed, effective, gain = (total / len(self._noises) for total in (weighed, effective, gain))
        errors = np.concatenate([regressed, weighed[np.median(effective, axis=1) >= THIN]])
        best = errors.mean(axis=1).argmin(axis=0)
        tables = {name: self.totals[name] - errors[best[at], :, at] for at, name in enumerate(self._names)}
        return tables | {INFORMATION.name: gain}

    def _score(self, designs: Indices, samples: slice) -> list[Tables]:
        return [self._held_out([design] * len(self._folds)) for design in designs]

    def _objective(self, runs: Array) -> LinearisedObjective:
        simulation = self.simulation
        values, rows, vectors = ensemble_model(self._values[runs], self._unknowns[runs])
        return LinearisedObjective(
            simulation.criterion, simulation.channels, rows, simulation.weight_in(vectors), values
        )

    def cross_validate(self, design: Design, choose: Callable[[LinearisedObjective], Design]) -> None:
        """`design` was chosen on these very runs. So each fold scores what `choose` makes of the other runs.

        A drop in variance that is not clearly above zero is set to zero; and if none is, so is the information.
        """
        by_fold = [self.simulation.channels_of([choose(self._objective(~held))])[0] for held in self._folds]
        tables, (before,) = self._held_out(by_fold), self.tables([[]], self.runs)
        leads = Means.of(np.array([tables[name] - before[name] for name in self._names]), len(_RIDGES + _TEMPERATURES))
        unshown = [name for name, lower in zip(self._names, leads.lower, strict=True) if lower <= 0]
        for name in unshown + [INFORMATION.name] * (len(unshown) == len(self._names)):
            tables[name] -= (tables[name] - before[name]).mean()
        self._known[canonical(design)] = tables
