"""A linear model with two forecasts, and the closed forms of their variances."""

import itertools

import numpy as np
from linear_models import LinearModel
from scipy import integrate, stats

import dinoed

RNG = np.random.default_rng(4)
ROWS, NOISE = RNG.standard_normal((10, 6)), RNG.uniform(0.7, 1.5, 8)
FORECASTS = ["flux", dinoed.Forecast("high", exceeds=6.0)]
MODEL = LinearModel(ROWS * np.array([1.0] * 8 + [1e-3, 1.0])[:, None], NOISE, 5.0, forecasts=FORECASTS)


def variance(row, design, model=MODEL):
    """The expected posterior variance of an output; for row 9 of `MODEL`, of whether it is above 6."""
    gradient = model.jacobian[row]
    left = gradient @ np.linalg.solve(model.precision(model.readings(design)), gradient)
    if model is not MODEL or row != 9:
        return left
    moved = np.sqrt(max(gradient @ gradient - left, 0))

    def indicator_variance(normal):
        probability = stats.norm.cdf((5 + moved * normal - 6) / np.sqrt(left))
        return probability * (1 - probability) * stats.norm.pdf(normal)

    return integrate.fixed_quad(indicator_variance, -8, 8, n=100)[0]


def best(row, count, given=()):
    designs = itertools.combinations(sorted(set(range(8)) - set(given)), count)
    return min((variance(row, [*given, *design]), list(design)) for design in designs)
