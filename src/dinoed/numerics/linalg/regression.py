"""Ridge regression, with the ridge that best predicts a sample that is left out."""

from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array

_RIDGES = np.logspace(-9, 1, 21)  # of the largest eigenvalue
_MOST_FREEDOM = 0.9  # of the samples; a fit through all of them would leave nothing to learn from


class LinearFit(NamedTuple):
    """outputs ≈ offset + slope · inputs."""

    offset: Array
    slope: Array
    misses: Array  # at each sample, by the fit to the others

    @classmethod
    def of(cls, inputs: Array, outputs: Array) -> "LinearFit":
        inputs, outputs, count = np.asarray(inputs).astype(float), np.asarray(outputs).astype(float), len(inputs)
        left, singular, right = np.linalg.svd(inputs - inputs.mean(0), full_matrices=False)
        centred, fits = outputs - outputs.mean(0), []
        loads, leverages = left.T @ centred, left**2
        for ridge in _RIDGES * singular[0] ** 2 + 1e-300:
            shrink = singular**2 / (singular**2 + ridge)
            if shrink.sum() <= _MOST_FREEDOM * (count - 1):
                slope = loads.T * (singular / (singular**2 + ridge)) @ right
                misses = (centred - left @ (shrink[:, None] * loads)) / (1 - 1 / count - leverages @ shrink)[:, None]
                fits.append(cls(outputs.mean(0) - slope @ inputs.mean(0), slope, misses))
        return min(fits, key=lambda fit: float(np.square(fit.misses).sum()))
