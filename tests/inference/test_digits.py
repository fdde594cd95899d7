"""Posteriors under prior variances and noises over twenty orders of magnitude, against 120 digits."""

import functools
import itertools

import mpmath
import numpy as np
import pytest
import torch

import dinoed
from dinoed.inference.criteria.forecast import ForecastVariance
from dinoed.inference.criteria.registry import STANDARD
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.posterior import Posterior, criteria, solve_cases
from dinoed.inference.laplace.subspace import informed_subspace
from dinoed.models.sensing.channels import Channels
from dinoed.models.sensing.noise import Noise
from dinoed.placement.utilities.linear import LinearUtility
from dinoed.placement.utilities.update import LinearPosteriors
from dinoed.problems.pest.jacobian import LinearModel

SIZE, READINGS = 6, 10  # and one more output, the forecast
FORECAST = ForecastVariance(READINGS)  # its value is minus the variance that is left
CRITERIA = (*STANDARD, FORECAST)
KINDS = ["one vague parameter", "any variances", "any noises", "precise sensors", "both"]
each_case = pytest.mark.parametrize(("kind", "seed"), list(itertools.product(KINDS, range(4))))


def exact(array):
    return mpmath.matrix(np.asarray(array).tolist())


def rounded(matrix):
    return np.array(matrix.tolist(), dtype=float)


def trace(matrix):
    return sum(matrix[i, i] for i in range(matrix.rows))


class Case:
    """Signals reach 10¹⁰ times the noise. Odd seeds correlate the parameters, and hide one from the first reading."""

    def __init__(self, kind, seed):
        rng = np.random.default_rng([KINDS.index(kind), seed])
        self.std, noise = {
            "one vague parameter": (np.where(np.arange(SIZE) == 2, 1e10, 1.0), np.ones(READINGS)),
            "any variances": (rng.permutation(np.logspace(0, 10, SIZE)), np.ones(READINGS)),
            "any noises": (np.ones(SIZE), rng.permutation(np.logspace(-10, 0, READINGS))),
            "precise sensors": (np.ones(SIZE), np.full(READINGS, 1e-10)),
            "both": (rng.permutation(np.logspace(-5, 5, SIZE)), rng.permutation(np.logspace(-5, 5, READINGS))),
        }[kind]
        self.jacobian, correlation = rng.standard_normal((READINGS + 1, SIZE)), np.eye(SIZE)
        if seed % 2:
            self.jacobian[0, 2], correlation = 0.0, 0.6 ** np.abs(np.subtract.outer(range(SIZE), range(SIZE)))
        self.covariance, self.noise = correlation * np.outer(self.std, self.std), Noise(np.append(noise, 1.0))
        self.prior = dinoed.GaussianPrior(np.zeros(SIZE), self.covariance if seed % 2 else self.std**2)
        self.model = LinearModel(np.zeros(READINGS + 1), self.jacobian, self.prior.mean)
        self.data = self.jacobian @ self.prior.fluctuations(rng, 1)[:, 0] + self.noise.draw(rng, 1)[0]
        self._truths = {}

    def truth(self, design):
        """The criteria with no data, and the posterior, all in parameter space."""
        if tuple(design) not in self._truths:
            self._truths[tuple(design)] = self._exact(design)
        return dict(self._truths[tuple(design)])

    @mpmath.workdps(120)
    def _exact(self, design):
        whitener = mpmath.diag([1 / mpmath.mpf(std) for std in self.noise.std[design]])
        rows, prior, forecast = (
            whitener * exact(self.jacobian[design]),
            exact(self.covariance),
            exact(self.jacobian[-1]),
        )
        prior_precision = prior**-1
        precision = prior_precision + rows.T * rows
        covariance = precision**-1
        mean, gain = covariance * rows.T * whitener * exact(self.data[design]), mpmath.det(precision * prior)
        values = {
            "A": trace(covariance * rows.T * rows),
            "A_trace": trace(prior - covariance),
            "D": mpmath.log(gain),
            "EIG": mpmath.log(gain) / 2,
            "forecast": -(forecast.T * covariance * forecast)[0],
        }
        return {name: float(value) for name, value in values.items()} | {
            "mean": rounded(mean)[:, 0],
            "norm_squared": float((mean.T * prior_precision * mean)[0]),
            "variances": np.diag(rounded(covariance)),
            "root": rounded(mpmath.cholesky((precision + precision.T) / 2).T),
            "eigenvalues": np.sort(rounded(mpmath.eigsy(rows * prior * rows.T, eigvals_only=True))[:, 0])[::-1],
        }

    def linearised(self):
        return informed_subspace(self.model.solve(self.prior.mean), self.prior, self.noise.std, READINGS + 1)


case_of = functools.cache(Case)  # so that the tests share its truths


@each_case
@pytest.mark.parametrize("count", [3, 9])
def test_map_points_and_their_posteriors_keep_their_digits(kind, seed, count):
    case, design = case_of(kind, seed), np.arange(count)
    evaluator, truth = PDEEvaluator(case.model, case.prior), case.truth(design)
    (found,) = solve_cases(evaluator, case.noise, design[None], case.data[None])
    posterior = Posterior.of_case(evaluator, found, 0)

    assert found.converged.all()
    assert np.linalg.norm(truth["root"] @ (posterior.shift - truth["mean"])) < 1e-3  # posterior standard deviations
    truth["EIG"] += (truth["norm_squared"] - truth["A"]) / 2
    for name, value in criteria(evaluator, found, CRITERIA).items():
        assert value[0] == pytest.approx(truth[name], rel=1e-4 if name == "forecast" else 1e-7, abs=0), name
    np.testing.assert_allclose(1 + posterior.eigenvalues, 1 + truth["eigenvalues"], rtol=1e-4)
    np.testing.assert_allclose(posterior.variance(case.prior, np.eye(SIZE)), truth["variances"], rtol=1e-3)
    white = (posterior.sample(case.prior, np.random.default_rng(0), 10_000) - truth["mean"]) @ truth["root"].T
    np.testing.assert_allclose(white.T @ white / len(white), np.eye(SIZE), atol=0.06)


@each_case
def test_first_order_criteria_keep_their_digits(kind, seed):
    case = case_of(kind, seed)
    rows, vectors = case.linearised()
    channels = Channels(case.noise, np.arange(READINGS)[:, None])
    objective = LinearUtility(FORECAST, channels, rows[None], vectors.T @ vectors)
    for design in map(np.arange, (1, 4, READINGS)):
        truth, cases = case.truth(design), objective.cases(design)
        for criterion in CRITERIA:
            tolerance = 1e-4 if criterion is FORECAST else 1e-6
            assert criterion.evaluate(cases)[0] == pytest.approx(truth[criterion.name], rel=tolerance, abs=0)
        largest = 1 + cases.eigenvalues[0]
        np.testing.assert_allclose(largest, 1 + truth["eigenvalues"][: len(largest)], rtol=1e-4)
        left = 1 - objective.variance_reduction(design, vectors) / case.std**2
        np.testing.assert_allclose(left, truth["variances"] / case.std**2, atol=1e-5)


@each_case
@pytest.mark.parametrize(("count", "readings"), [(0, 1), (1, 1), (7, 1), (0, 3), (4, 3)])
def test_one_more_sensor_keeps_its_digits(kind, seed, count, readings):
    case, base = case_of(kind, seed), np.arange(count)
    root = np.linalg.cholesky(case.covariance)
    rows, weight = torch.tensor(case.jacobian @ root)[None], torch.tensor(root.T @ root)
    options = np.arange(READINGS - 2 * readings, READINGS).reshape(2, readings)
    mean = case.truth(base)["mean"] if count else np.zeros(SIZE)
    values, points, data = (
        torch.tensor(x)[None] for x in (case.jacobian @ mean, np.linalg.solve(root, mean), case.data)
    )
    posteriors = LinearPosteriors(values, rows, case.noise, base, lambda rows: rows @ weight, points, data)

    for at, truth in enumerate(case.truth(np.append(base, option)) for option in options):
        truth["EIG"] += (truth["norm_squared"] - truth["A"]) / 2
        for criterion in CRITERIA:
            expected = pytest.approx(truth[criterion.name], rel=1e-4 if criterion is FORECAST else 1e-6, abs=0)
            assert posteriors.values(criterion, options)[at] == expected, criterion.name
        moved = root @ posteriors.moved_points(options)[at, 0].numpy()
        assert np.linalg.norm(truth["root"] @ (moved - truth["mean"])) < 1e-3


def test_a_prior_draws_by_the_symmetric_root_of_its_covariance():
    """Stored samples rest on these draws."""
    factor = np.random.default_rng(0).standard_normal((5, 5)) * np.arange(1, 6)[:, None]
    spectrum, axes = np.linalg.eigh(factor @ factor.T)
    draws = dinoed.GaussianPrior(np.zeros(5), factor @ factor.T).fluctuations(np.random.default_rng(1), 3)
    white = np.random.default_rng(1).standard_normal((3, 5)).T
    np.testing.assert_allclose(draws, axes * np.sqrt(spectrum) @ axes.T @ white, atol=1e-12)


@pytest.mark.parametrize(
    ("std", "words"), [(1e4, None), (1e8, "less than 1e-12 of the prior's variance"), (1e14, "Double precision")]
)
def test_digits_that_are_lost_all_the_same_are_named(std, words):
    rows = np.random.default_rng(0).standard_normal((1, 4, 3)) * [std, 1, 1]
    channels = Channels(Noise(np.ones(4)), np.arange(4)[:, None])
    warning = LinearUtility(STANDARD[1], channels, rows, np.diag([std**2, 1, 1])).digits_warning(np.arange(2))
    assert warning is None if words is None else words in warning
    forecast = ForecastVariance(0, prior_variance=np.square(rows[0, 0]).sum())
    assert LinearUtility(forecast, channels, rows, np.eye(3)).digits_warning(np.arange(2)) == warning
