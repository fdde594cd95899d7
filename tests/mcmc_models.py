"""Small nonlinear models whose posteriors can be had by quadrature, and surrogates of any quality."""

import numpy as np
import torch

from dinoed import DenseSolution, GaussianPrior, Problem, SolveError, Surrogate
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.settings import NetworkSettings

LOOSE = {"method": "mcmc", "ess": 200, "rhat": 1.05, "starts": 8}


class Formula:
    """`function` maps the first parameters (…, seen) to the outputs (…, d); derivatives are by a complex step."""

    def __init__(self, function, seen, size=None, forecasts=(), unsolvable=None):
        self.function, self.seen, self.unsolvable = function, seen, unsolvable
        self.size = size or seen
        self.count = len(function(np.zeros(seen))) - len(forecasts)
        self.points = np.arange(self.count, dtype=float)[:, None]
        prior = GaussianPrior(np.zeros(self.size), np.ones(self.size))
        self.problem = Problem.from_model(self, prior, self.points, forecasts=forecasts)

    def solve(self, parameter):
        if self.unsolvable and self.unsolvable(parameter):
            raise SolveError("out of range")
        values = self.function(parameter[: self.seen] + 1e-30j * np.eye(self.seen))
        jacobian = np.zeros((values.shape[1], self.size))
        jacobian[:, : self.seen] = values.imag.T / 1e-30
        return DenseSolution(values[0].real, jacobian)

    def quadrature(self, data, noise):
        """Points of the plane, and their posterior weights."""
        grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 1000)] * 2), axis=-1).reshape(-1, 2)
        misfit = np.sum(((self.function(grid)[:, : self.count] - data) / noise) ** 2, axis=1)
        weights = np.exp(-(misfit + np.sum(grid**2, axis=1)) / 2)
        return grid, weights / weights.sum()

    def untrained(self, seed=0, rank=2):
        """A network with random weights that sees only the first `rank` parameters."""
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            network = Network(NetworkSettings(width=16, depth=1), rank, self.problem.outputs)
        inputs = InputBasis(np.eye(self.size, rank), np.eye(self.size, rank), np.empty(0))
        outputs = OutputBasis(np.zeros(self.problem.outputs), np.eye(self.problem.outputs), np.empty(0))
        return Surrogate(network, np.zeros(self.size), inputs, outputs, {"identity": self.problem.identity})


def two_modes(x):
    """The first parameter has two roots, of unlike weight and width. The forecasts are the two parameters."""
    first, second = x[..., 0], x[..., 1]
    return np.stack([first**2 + 0.3 * first**3 / (1 + first**2 / 4), second + 0.4 * first, first, second], axis=-1)


def curved(x):
    first, second, third = x[..., 0], x[..., 1], x[..., 2]
    return np.stack([np.exp(0.6 * first) + second, second * third + first], axis=-1)


def behind_a_wall(x):
    """Nearly 0 up to 1.3. A thin wall of misfit then parts the prior's bulk from a high but narrow mode at 1.5."""
    first = x[..., :1]
    return 60 * (first - 1.5) * (1 + np.tanh((first - 1.36) / 0.04)) / 2
