"""Noise that grows with the reading, made constant by a transform of the readings."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Stabiliser:
    """A reading y of variance std² + (relative · y)² becomes knee · asinh(y / knee), of variance std².

    That holds to first order in the noise. The knee is std / relative, the reading at which both parts are equal.
    """

    knees: Array  # one per reading

    def forward(self, values: Array, readings: Indices | slice = slice(None)) -> Array:
        """Of values (…, k) at these readings."""
        return self.knees[readings] * np.arcsinh(values / self.knees[readings])

    def back(self, values: Array, readings: Indices | slice = slice(None)) -> Array:
        return self.knees[readings] * np.sinh(values / self.knees[readings])

    def noise_growth(self, values: Array, readings: Indices) -> Array:
        """At transformed values: how many times std the noise of the reading itself is. It is the slope of `back`."""
        return np.cosh(values / self.knees[readings])

    def slopes(self, values: Array) -> Array:
        """Of `forward`."""
        return 1 / np.hypot(1.0, values / self.knees)
