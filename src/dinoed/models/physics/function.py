"""A plain function as a forward model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.protocol import ValuesOnly
from dinoed.models.priors.parameters import Parameters
from dinoed.models.priors.protocol import Prior


@dataclass(frozen=True, eq=False)
class BlackBox:
    function: Callable[[Any], Any]
    prior: Prior

    def solve(self, parameter: Array) -> ValuesOnly:
        argument = self.prior.named(parameter) if isinstance(self.prior, Parameters) else parameter
        return ValuesOnly(np.asarray(self.function(argument), dtype=float))
