"""What is asked of each posterior: how much it has learnt, or how much variance it leaves in some quantity."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array
from dinoed.inference.nested.clouds import Cloud
from dinoed.inference.nested.draws import Outer, Units
from dinoed.inference.nested.own_units import in_own_units, standardised
from dinoed.models.priors.parameters import Scalar


@dataclass(frozen=True, eq=False)
class Weighed:
    """A cloud, with each of O options added to its design."""

    cloud: Cloud
    outer: Outer  # the cloud's own draws
    log_weights: Tensor  # (n, O, K)
    own_log_weight: Tensor  # (n, O)
    surprise: (
        Tensor  # (n, O): the log of the likelihood of the new data at the outer draw, plus the old data's evidence
    )

    @property
    def weights(self) -> Tensor:
        return self.log_weights.softmax(2)


class Goal(ABC):
    """Per outer draw and option, two estimates (n, O, 2) whose means agree if the clouds are right.

    The first varies least. The second is judged against the outer draw, so it holds for data of another model too.
    """

    @abstractmethod
    def estimates(self, weighed: Weighed) -> Tensor: ...


class InformationGain(Goal):
    """The gain in nats. Its first estimate is the middle of the bounds, and its second the lower one."""

    @staticmethod
    def bounds(weighed: Weighed) -> tuple[Tensor, Tensor]:
        """In the mean, leaving the outer draw out of the evidence gives an upper bound, and counting it a lower one."""
        evidence, count = weighed.log_weights.logsumexp(2), weighed.cloud.count
        with_own = torch.logaddexp(evidence, weighed.own_log_weight) + math.log(count / (count + 1))
        return weighed.surprise - with_own, weighed.surprise - evidence

    def estimates(self, weighed: Weighed) -> Tensor:
        lower, upper = self.bounds(weighed)
        # Where no sample came near, the upper bound says nothing. The gap is then reported, not averaged in.
        middle = lower + 0.5 * (upper - lower).clamp(max=_WIDEST)
        return torch.stack([middle, lower], dim=2)


class InformationInterval(Goal):
    """The upper and the lower bound."""

    def estimates(self, weighed: Weighed) -> Tensor:
        return torch.stack(InformationGain.bounds(weighed)[::-1], dim=2)


_WIDEST = 4.0  # nats


class VarianceLeft(Goal):
    """Minus the variance that a posterior leaves in a vector, summed over its entries.

    With weights w, a cloud's variance is too low by the share Σw², and the squared miss of its mean too high by as
    much. Their mean is right even for a single sample, so it corrects both.
    """

    @abstractmethod
    def offsets(self, cloud: Cloud, outer: Outer) -> Tensor:
        """The vector at each sample minus that at the outer draw, (n, K, g)."""

    def estimates(self, weighed: Weighed) -> Tensor:
        weights, offsets = weighed.weights, self.offsets(weighed.cloud, weighed.outer)
        miss = (weights @ offsets).square().sum(2)
        both = (weights @ offsets.square().sum(2, keepdim=True))[..., 0]
        correction = weights.square().sum(2) * both / 2
        return -torch.stack([both - miss + correction, miss - correction], dim=2)


@dataclass(frozen=True, eq=False)
class FieldVariance(VarianceLeft):
    root: Tensor  # (r, r′), with root rootᵀ the mass matrix in the coordinates
    scalars: Sequence[Scalar] = ()

    @classmethod
    def weighted_by(cls, weight: Array, units: Units, scalars: Sequence[Scalar] = ()) -> "FieldVariance":
        spectrum, turn = np.linalg.eigh(weight)
        return cls(units.tensor(turn * np.sqrt(np.maximum(spectrum, 0))), scalars)

    @property
    def prior(self) -> float:
        return float(self.root.double().square().sum())

    def offsets(self, cloud: Cloud, outer: Outer) -> Tensor:
        drawn, truth = (in_own_units(each.numpy(), self.scalars, True) for each in (cloud.points(), outer.points))
        return torch.from_numpy(drawn - truth[:, None]) @ self.root


@dataclass(frozen=True, eq=False)
class ScalarVariance(VarianceLeft):
    """As a share of the prior's."""

    scalar: Scalar
    coordinate: int

    def offsets(self, cloud: Cloud, outer: Outer) -> Tensor:
        columns = cloud.points()[..., self.coordinate], outer.points[:, self.coordinate]
        drawn, truth = (standardised(self.scalar, each.numpy()) for each in columns)
        return torch.from_numpy(drawn - truth[:, None])[..., None]


@dataclass(frozen=True, eq=False)
class OutputVariance(VarianceLeft):
    value: Callable[[Array], Array]  # the forecast, from its output
    channel: int
    units: Units

    def offsets(self, cloud: Cloud, outer: Outer) -> Tensor:
        centre, std = self.units.centre[self.channel], self.units.noise.std[self.channel]
        scaled = cloud.outputs(np.array([self.channel])), outer.truth[:, self.channel, None, None]
        drawn, truth = (self.value(centre + std * each.double().numpy()) for each in scaled)
        return self.units.tensor(drawn - truth)
