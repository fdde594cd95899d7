"""Seeded linear models with any units and groups of readings, their closed forms, and exact surrogates of them."""

import itertools

import numpy as np
import torch

from dinoed import DenseSolution, GaussianPrior, Problem, Sensors, Surrogate
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.settings import NetworkSettings
from dinoed.surrogate.training.fitness import stamp

QUICK = {"samples": 8, "verify_samples": 4, "random_designs": 2, "pde_random_designs": 1, "eig_outer": 0}
QUICK |= {"race_samples": 16, "verify_draws": 256, "pde_draws": 256}
SMALL_TRAINING = {"data": {"test": 0, "validation": 8, "basis": 4}, "network": {"width": 32, "depth": 1}}


class LinearModel:
    """F(m) = J m + offset, with m ~ N(0, I). `noise` is per candidate."""

    def __init__(self, jacobian, noise, offset=0.0, groups=None, times=None, forecasts=()):
        self.jacobian, self.noise = np.asarray(jacobian, dtype=float), np.asarray(noise, dtype=float)
        self.offset = np.broadcast_to(offset, len(self.jacobian)).astype(float)
        self.points = np.column_stack([np.arange(len(self.noise)), np.zeros(len(self.noise))])
        prior = GaussianPrior(np.zeros(self.size), np.ones(self.size))
        self.problem = Problem.from_model(
            self, prior, Sensors(self.points, noise=self.noise), groups=groups, times=times, forecasts=forecasts
        )
        readings = len(self.jacobian) - len(forecasts)
        self.owner = np.arange(readings) // (readings // len(self.noise)) if groups is None else np.asarray(groups)
        self.covariance = np.diag(self.noise[self.owner] ** 2)

    @property
    def size(self):
        return self.jacobian.shape[1]

    def solve(self, parameter):
        return DenseSolution(self.jacobian @ parameter + self.offset, self.jacobian)

    def rescaled(self, factor, shift):
        return LinearModel(self.jacobian * factor[:, None], self.noise * factor, self.offset * factor + shift)

    def readings(self, design):
        return np.flatnonzero(np.isin(self.owner, design))

    def precision(self, readings):
        """Of the posterior, in parameter space."""
        std = np.sqrt(np.diag(self.covariance))[readings]
        rows, correlation = self.jacobian[readings] / std[:, None], self.covariance[np.ix_(readings, readings)]
        return np.eye(self.size) + rows.T @ np.linalg.solve(correlation / std / std[:, None], rows)

    def value(self, design, criterion="D", readings=None):
        precision = self.precision(self.readings(design) if readings is None else readings)
        return np.linalg.slogdet(precision)[1] if criterion == "D" else self.size - np.trace(np.linalg.inv(precision))

    def best(self, count, criterion="D", given=()):
        designs = itertools.combinations(sorted(set(range(len(self.noise))) - set(given)), count)
        return max((self.value([*given, *design], criterion), list(design)) for design in designs)

    def surrogate(self, jacobian=None, bias=0.0):
        """Exact, unless it is given another Jacobian or a bias. tanh is linear to 1e-9 at this scale."""
        count, size = self.jacobian.shape
        network = Network(NetworkSettings(width=size, depth=1, activation="tanh"), size, count).double()
        weights = 1e-5 * np.eye(size), 1e5 * (self.jacobian if jacobian is None else jacobian)
        with torch.no_grad():
            for layer, weight in zip((network.layers[0].linear, network.head), weights, strict=True):
                layer.weight.copy_(torch.tensor(weight))
                layer.bias.zero_()
        inputs = InputBasis(np.eye(size), np.eye(size), np.empty(0))
        outputs = OutputBasis(self.offset + bias, np.eye(count), np.empty(0))
        return Surrogate(network, np.zeros(size), inputs, outputs, stamp(self.problem))


def mixed(seed, candidates=12, size=10):
    """Units over twelve decades, offsets, and signals from a third of the noise to thirty times it."""
    rng = np.random.default_rng(seed)
    noise, strength = 10 ** rng.uniform(-6, 6, candidates), 10 ** rng.uniform(-0.5, 1.5, candidates)
    rows = rng.standard_normal((candidates, size)) * 0.7 ** np.arange(size)
    return LinearModel(rows * (noise * strength)[:, None], noise, noise * rng.normal(0, 300, candidates))


def pressures_and_tracers(pressure_noise=5e4):
    rows = np.random.default_rng(0).standard_normal((12, 20)) / np.sqrt(20)
    return LinearModel(rows * np.repeat([1e5, 1e-3], 6)[:, None], np.repeat([pressure_noise, 1e-4], 6))
