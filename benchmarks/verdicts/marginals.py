"""The priors of single parameters, each as a function of a standard normal score."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats


@dataclass(frozen=True)
class Normal:
    """A normal distribution with mean 0."""

    std: float = 1.0

    @property
    def distribution(self) -> Any:
        return stats.norm(0, self.std)

    def value(self, scores: np.ndarray) -> np.ndarray:
        return self.std * scores


@dataclass(frozen=True)
class Lognormal:
    """A lognormal distribution with median 1."""

    log_std: float

    @property
    def distribution(self) -> Any:
        return stats.lognorm(self.log_std)

    def value(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(self.log_std * scores)


@dataclass(frozen=True)
class Uniform:
    """The uniform distribution with mean 0 and variance 1."""

    @property
    def distribution(self) -> Any:
        return stats.uniform(-(3**0.5), 2 * 3**0.5)

    def value(self, scores: np.ndarray) -> np.ndarray:
        return 3**0.5 * special.erf(scores / 2**0.5)


Marginal = Normal | Lognormal | Uniform
