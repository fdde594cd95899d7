"""MAP solves of models whose values are noisy, against those of the same model with no noise."""

import zlib

import numpy as np
import pytest
import torch

import dinoed
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.map_point import find_map
from dinoed.inference.laplace.precision import precision_warning

ROWS = np.random.default_rng(0).standard_normal((10, 8)) * np.logspace(-1, 0, 10)[:, None] / 2
PRIOR, STD, CASES = dinoed.GaussianPrior(np.zeros(8), np.ones(8)), 0.05, 20


class Wavy:
    def __init__(self, datum=0.0, dtype=np.float64, noise=0.0, jacobian_error=0.0):
        self.datum, self.dtype, self.noise, self.solves = datum, dtype, noise, 0
        self.distortion = 1 + jacobian_error * np.random.default_rng(1).standard_normal(ROWS.shape)

    def solve(self, parameter):
        self.solves += 1
        linear, rng = ROWS @ parameter, np.random.default_rng(zlib.crc32(parameter.tobytes()))
        values = self.datum + linear + 0.3 * np.sin(linear) + self.noise * rng.standard_normal(10)
        jacobian = (1 + 0.3 * np.cos(linear))[:, None] * ROWS * self.distortion
        return dinoed.DenseSolution(values.astype(self.dtype), jacobian.astype(self.dtype))


def map_points(model, count):
    rng = np.random.default_rng(0)
    data = [Wavy(model.datum).solve(truth).values for truth in rng.standard_normal((CASES, 8))]
    data = torch.tensor(data + STD * rng.standard_normal((CASES, 10)))[:, :count]
    sensors = torch.arange(count).expand(CASES, -1)
    return find_map(PDEEvaluator(model, PRIOR), sensors, data, torch.full_like(data, 1 / STD), tolerance=1e-6)


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize(
    ("model", "within"),
    [
        (Wavy(dtype=np.float32), 1e-5),
        (Wavy(2000.0, np.float32), 1e-2),
        (Wavy(noise=1e-6), 1e-3),
        (Wavy(noise=5e-4), 0.1),
    ],
)
def test_a_solve_converges_at_the_floor_that_the_models_noise_sets(model, within, count):
    found, smooth = map_points(model, count), map_points(Wavy(model.datum), count)
    error = found.points - smooth.points
    assert found.converged.all()
    assert (error.square().sum(1) + (smooth.rows @ error[..., None]).square().sum((1, 2))).sqrt().max() < within
    assert found.steps.sum() < 3.5 * smooth.steps.sum()


@pytest.mark.parametrize("model", [Wavy(1e6, np.float32), Wavy(noise=0.01), Wavy(jacobian_error=0.3)])
def test_large_noise_and_a_wrong_jacobian_do_not_converge(model):
    model.solves = 0
    found = map_points(model, 6)
    assert not found.converged.any()
    assert found.steps.sum() == model.solves


@pytest.mark.parametrize(
    ("model", "std", "words"),
    [
        (Wavy(), STD, None),
        (Wavy(), 1e-9, None),
        (Wavy(dtype=np.float32), STD, None),
        (Wavy(jacobian_error=0.3), STD, None),
        (Wavy(1e6, np.float32), STD, "single precision"),
        (Wavy(2000.0, np.float32), 1e-5, "single precision"),
        (Wavy(noise=0.01), STD, "solver's tolerance"),
        (Wavy(), 1e-14, "Double precision cannot hold"),
    ],
)
def test_a_warning_names_the_precision_where_it_is_the_obstacle(model, std, words):
    problem = dinoed.Problem.from_model(model, PRIOR, dinoed.Sensors(np.arange(20.0).reshape(10, 2)))
    model.solves = 0
    warning = precision_warning(problem, np.full(10, std))
    assert warning is None if words is None else words in warning
    assert model.solves == 10
