"""Seeded small problems, surrogates of any quality for them, and answers by brute force.

The answers use none of the product's estimators: posteriors are weights on quasi-random draws of the prior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import special, stats

import dinoed
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.settings import NetworkSettings
from dinoed.surrogate.training.fitness import stamp

Function = Callable[[np.ndarray], np.ndarray]  # parameters (…, size) ↦ outputs (…, d), also for complex numbers


def normal_points(count: int, size: int, seed: int) -> np.ndarray:
    return stats.norm.ppf(stats.qmc.Sobol(size, seed=seed).random(count))


def complex_step(function: Function, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the function's values and Jacobians at the points."""
    values = function(points[..., None, :] + 1e-30j * np.eye(points.shape[-1]))
    return values[..., 0, :].real, values.imag.swapaxes(-1, -2) / 1e-30


def one_layer_surrogate(
    problem: dinoed.Problem,
    layer: tuple[np.ndarray, np.ndarray],
    head: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
    scales: np.ndarray,
) -> dinoed.Surrogate:
    """Return m ↦ mean + spread · (tanh(weights (m / scales) + biases) head), for the layer's weights and biases."""
    (weights, biases), size = layer, len(scales)
    network = Network(NetworkSettings(width=len(biases), depth=1, activation="tanh"), size, len(mean)).double()
    state = {"layers.0.linear.weight": weights, "layers.0.linear.bias": biases, "head.weight": head.T}
    state["head.bias"] = np.zeros(len(mean))
    network.load_state_dict({name: torch.tensor(part) for name, part in state.items()}, strict=False)
    inputs = InputBasis(np.diag(scales), np.diag(1 / scales), np.empty(0))
    outputs = OutputBasis(mean, np.diag(spread), np.empty(0))
    return dinoed.Surrogate(network, np.zeros(size), inputs, outputs, stamp(problem))


def fitted_surrogate(
    problem: dinoed.Problem, function: Function, samples: int, wrong: int | None = None
) -> dinoed.Surrogate:
    """Fit random features to a function of normal scores. The output `wrong` is fitted at shuffled scores."""
    rng, width, size = np.random.default_rng(0), min(384, samples), len(problem.prior.mean)
    weights = rng.standard_normal((width, size)) * rng.uniform(0.2, 1.0, (width, 1))
    biases, points = rng.standard_normal(width), 1.2 * normal_points(samples, size, 1)
    values = function(points)
    if wrong is not None:
        values[:, wrong] = function(-np.roll(points, 1, axis=1))[:, wrong]
    mean, spread = values.mean(axis=0), values.std(axis=0)
    spread = np.where(spread > 0, spread, 1.0)  # a few samples can all find a sensor saturated
    features = np.tanh(points @ weights.T + biases)
    weighted = features.T * np.exp(-0.15 * (points**2).sum(axis=1))
    head = np.linalg.solve(weighted @ features + 1e-2 * np.eye(width), weighted @ ((values - mean) / spread))
    return one_layer_surrogate(problem, (weights, biases), head, mean, spread, np.ones(size))


@dataclass(eq=False)
class Small:
    """Parameters are standard normal. Any output after the readings is the forecast "f"."""

    function: Function
    size: int
    noise: np.ndarray

    def __post_init__(self) -> None:
        prior = dinoed.GaussianPrior(np.zeros(self.size), np.ones(self.size))
        sensors = dinoed.Sensors(np.arange(len(self.noise), dtype=float)[:, None], noise=self.noise)
        forecasts = ["f"] * (len(self.function(prior.mean)) - len(self.noise))
        self.problem = dinoed.Problem.from_model(self, prior, sensors, forecasts=forecasts)

    def linearised(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return complex_step(self.function, points)

    def solve(self, parameter: np.ndarray) -> dinoed.DenseSolution:
        return dinoed.DenseSolution(*self.linearised(parameter))

    def surrogate(self, samples: int, wrong: int | None = None) -> dinoed.Surrogate:
        """Random features, fitted by least squares. The output `wrong` is fitted at shuffled parameters."""
        return fitted_surrogate(self.problem, self.function, samples, wrong)

    @cached_property
    def _pool(self) -> tuple[np.ndarray, np.ndarray]:
        points = normal_points(8192, self.size, 2)
        return points, self.function(points)

    def _data(self, design: list[int], count: int) -> tuple[np.ndarray, np.ndarray]:
        """In noise standard deviations, and the noise in them."""
        draws = normal_points(count, self.size + len(self.noise), 3)
        noise = draws[:, self.size :][:, design]
        return self.function(draws[:, : self.size])[:, design] / self.noise[design] + noise, noise

    def sampled(self, design: list[int], count: int = 4096) -> dict[str, float]:
        """The EIG, and the shares of the variance that the design removes, as `A_trace` and as `forecast`."""
        (points, outputs), (data, noise) = self._pool, self._data(design, count)
        signal = outputs[:, design] / self.noise[design]
        misfits = (
            torch.cdist(*(torch.tensor(part - signal.mean(axis=0)).float() for part in (data, signal))).square_() / 2
        )
        least = misfits.min(dim=1, keepdim=True)[0]
        weights = (least - misfits).clamp_min_(-60).exp_()
        evidence = weights.sum(1, keepdim=True)
        gain = float((least - (evidence / len(points)).log()).mean()) - float((noise**2).sum(axis=1).mean()) / 2
        forecast = outputs[:, -1:] - outputs[:, -1].mean()
        targets = torch.tensor(np.hstack([points, forecast / forecast.std()])).float()
        left = ((weights @ targets.square() / evidence) - (weights @ targets / evidence).square()).mean(0).numpy()
        return {"EIG": gain, "A_trace": 1 - float(left[:-1].mean()), "forecast": 1 - float(left[-1])}

    def determinant(self, design: list[int]) -> float:
        """The criterion D, at MAP points by damped Gauss–Newton steps from the prior's mean."""
        data, points = self._data(design, 512)[0], np.zeros((512, self.size))
        for _ in range(30):
            values, rows = self.linearised(points)
            misfit, rows = data - values[:, design] / self.noise[design], rows[:, design] / self.noise[design, None]
            precision = np.eye(self.size) + rows.mT @ rows
            step = np.linalg.solve(precision, rows.mT @ misfit[..., None] - points[..., None])[..., 0]
            points = points + 0.5 * step / np.maximum(1, np.linalg.norm(step, axis=1, keepdims=True))
        return float(np.linalg.slogdet(precision)[1].mean())

    def value(self, design: list[int], criterion: str, count: int = 4096) -> float:
        return self.determinant(design) if criterion == "D" else self.sampled(design, count)[criterion]

    def swaps(self, design: list[int]) -> list[list[int]]:
        others = sorted(set(range(len(self.noise))) - set(design))
        return [[*design[:at], other, *design[at + 1 :]] for at in range(len(design)) for other in others]


def seeded(seed: int, family: str, has_forecast: bool) -> Small:
    """Eight candidates of four parameters. Units span twelve decades, and signals are 1 to 8 times the noise."""
    rng, size, count = np.random.default_rng(seed), 4, 8
    outputs = count + has_forecast
    first, second = rng.standard_normal((2, size, outputs)) / size**0.5
    shift = rng.normal(0, 0.5, outputs)
    shapes = {
        "mild": lambda m: m @ first + 0.08 * (m @ second) ** 2,
        "bent": lambda m: np.exp(0.5 * m @ first) + np.tanh(m @ second + shift),
        "modes": lambda m: np.exp(-((m @ first - shift) ** 2) / 2) + 0.1 * m @ second,
    }
    shape, unit = shapes[family], 10 ** rng.uniform(-6, 6, outputs)
    spread = shape(normal_points(256, size, 0)).std(axis=0)
    offset = rng.normal(0, 30, outputs)
    noise = (unit / 10 ** rng.uniform(0, 0.9, outputs))[:count]
    return Small(lambda m: unit * (shape(m) / spread + offset), size, noise)


def round_cloud() -> Small:
    """A leak at a uniform place in a square of 100, with a lognormal rate. The 25 candidates cannot tell its side."""
    places = np.array([(x, y) for y in range(10, 100, 20) for x in range(10, 100, 20)])

    def readings(scores: np.ndarray) -> np.ndarray:
        place = 50 * (1 + special.erf(scores[..., None, :2] / 2**0.5))
        return np.exp(0.5 * scores[..., 2:] - ((places - place) ** 2).sum(axis=-1) / (2 * 35**2))

    return Small(readings, 3, np.full(25, 0.03))
