"""Your own physics in a few lines: where should gravimeters stand above a buried layer of unknown density eᵐ?

dinoed check problem=python problem.file=examples/python/gravity.py
"""

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import dinoed


class Gravity:
    """Fᵢ(m) = ∫ exp(m(x)) h / (‖x − sᵢ‖² + h²)^(3/2) dx, for stations sᵢ at the height h above the layer."""

    def __init__(self, points: np.ndarray, areas: np.ndarray, stations: np.ndarray, height: float = 0.15) -> None:
        self.kernel = areas * height / (cdist(stations, points) ** 2 + height**2) ** 1.5

    def solve(self, parameter: np.ndarray) -> dinoed.DenseSolution:
        jacobian = self.kernel * np.exp(parameter)
        return dinoed.DenseSolution(values=jacobian.sum(axis=1), jacobian=jacobian)


def grid(low: float, high: float, count: int) -> np.ndarray:
    return np.stack(np.meshgrid(*[np.linspace(low, high, count)] * 2), axis=-1).reshape(-1, 2)


def build() -> dinoed.Problem:
    points, stations = grid(0.0, 1.0, 21), grid(0.1, 0.9, 7)
    mesh = dinoed.Mesh(points, Delaunay(points).simplices)
    prior = dinoed.MaternPrior.from_statistics(mesh, std=0.3, correlation_length=0.5)
    return dinoed.Problem.from_model(Gravity(points, prior.mass.sum(axis=1), stations), prior, stations)
