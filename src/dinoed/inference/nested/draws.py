"""Draws of the unknowns with their outputs: as truths, which give data, and as a pool, which gives posteriors."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import special

from dinoed.arrays import Array, Indices
from dinoed.models.sensing.channels import Channels


@dataclass(frozen=True, eq=False)
class Draws:
    """N draws of the unknowns, with what every channel would read of them. Where the model failed, that is NaN."""

    points: Array  # (N, r): their coordinates in a basis where the prior is N(0, I)
    values: Array  # (N, channels)
    data: Array  # the values with noise
    weights: Array  # as members of a pool. Of several copies of one draw, the first has the weight of all
    family: Indices  # in rising order. Draws of one family are related, so none may stand for another's posterior

    @classmethod
    def independent(cls, points: Array, values: Array, data: Array) -> "Draws":
        return cls(points, values, data, np.ones(len(points)), np.arange(len(points)))

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, some: Any) -> "Draws":
        return Draws(*(getattr(self, field.name)[some] for field in fields(self)))

    @property
    def solved(self) -> Array:
        """The mask of those at which the model ran."""
        return np.isfinite(self.values.sum(axis=1))

    def relatives_of(self, others: "Draws") -> Indices:
        """For each of the others, the range (count, 2) of these draws that are of its family."""
        return np.column_stack([np.searchsorted(self.family, others.family, side) for side in ("left", "right")])


def misfits_of_measured(channels: Channels, values: Array) -> Array:
    """Minus the log-likelihood of the measurements so far, for values (…, measured) at their channels."""
    measured = channels.measured
    return 0.5 * np.square((values - measured.values) @ channels.noise.whitener(measured.readings).T).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Pool:
    """M weighted draws of the present belief. By their weights alone they stand for any later posterior."""

    channels: Channels
    points: Array  # (M, r)
    centre: Array  # (channels,)
    signals: Array  # (M, channels): the values less the centre, in units of noise and in single precision
    watched: Array  # (M, forecasts): the values at the watched channels, with all their digits
    log_weights: Array  # their exponentials sum to 1
    log_evidence: float  # of the measurements, if the draws are from before those

    @classmethod
    def of(cls, channels: Channels, points: Array, values: Array, log_weights: Array) -> "Pool":
        centre, total = np.median(values[:256], axis=0), float(special.logsumexp(log_weights))
        signals = ((values - centre) / channels.noise.std).astype(np.float32)
        return cls(channels, points, centre, signals, values[:, channels.watched], log_weights - total, total)

    @classmethod
    def of_draws(cls, channels: Channels, draws: Draws) -> "Pool":
        """The draws are of the present belief already."""
        with np.errstate(divide="ignore"):
            return cls.of(channels, draws.points, draws.values, np.log(draws.weights))

    @classmethod
    def of_prior(cls, channels: Channels, points: Array, values: Array, log_ratio: Array) -> "Pool":
        """The draws know nothing of the measurements yet. `log_ratio` is log(prior / proposal) at each."""
        misfits = misfits_of_measured(channels, values[:, channels.measured.readings])
        return cls.of(channels, points, values, np.nan_to_num(log_ratio - misfits - np.log(len(points)), nan=-1e30))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def weights(self) -> Array:
        return np.exp(self.log_weights)

    @property
    def effective(self) -> float:
        """How many equally weighted draws it is worth."""
        return float(1 / np.square(self.weights).sum())
