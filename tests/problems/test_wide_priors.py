"""Designs and forecasts where a parameter's prior only means "unbounded", and in other units and datums."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from linear_models import QUICK, LinearModel

import dinoed

CASES = Path(__file__).parents[3] / "shared/file-cases"
needs_cases = pytest.mark.skipif(not CASES.exists(), reason="the shared file cases are missing")
WIDE = ["pest-wide-bounds-wrong-variance", "pest-wide-bounds-traceback"]


def load(name, root):
    return dinoed.load_problem("pest", CASES / name / "case.pst", root=root)


@needs_cases
@pytest.mark.parametrize("name", WIDE)
def test_bounds_that_mean_unbounded_give_the_best_wells(name, tmp_path):
    """The figures are those of a QR solve in parameter space."""
    options = {"criterion": "forecast", "forecast": "h7", "budget": 2, "noise": 0.05}
    summary = dinoed.design(load(name, tmp_path), root=tmp_path, out=tmp_path / "out", **options).summary
    assert sorted(summary["names"]) == ["h6", "h8"]
    assert summary["forecasts"]["h7"]["std_before"] == pytest.approx(2.4505, abs=1e-4)
    assert summary["forecasts"]["h7"]["std_after"] == pytest.approx(0.41728, abs=1e-5)
    assert summary["headline"]["removed"] == pytest.approx(1 - (0.41728 / 2.4505) ** 2, abs=1e-5)


@needs_cases
def test_a_summed_variance_that_rounding_hides_gets_a_warning(tmp_path):
    design = dinoed.design(load(WIDE[1], tmp_path), criterion="A_trace", budget=2, noise=0.05, root=tmp_path)
    assert any("Narrow the widest prior or bounds" in warning for warning in design.summary["warnings"])


def test_a_vague_parameter_gets_its_posterior_standard_deviation(tmp_path):
    rows, std = np.random.default_rng(0).standard_normal((4, 5)), np.array([1e9, 1, 1, 1, 1])
    model = LinearModel(rows, np.full(4, 0.1))
    problem = dinoed.Problem.from_model(model, dinoed.GaussianPrior(np.zeros(5), std**2), model.problem.candidates)
    fields = dinoed.infer(problem, (model.points, rows.sum(axis=1)), noise=0.1, root=tmp_path).fields
    covariance = np.linalg.inv(rows.T @ rows / 0.01 + np.diag(std**-2))
    np.testing.assert_allclose(fields["posterior_std"], np.sqrt(np.diag(covariance)), rtol=1e-4)
    np.testing.assert_allclose(fields["map"], covariance @ rows.T @ rows.sum(axis=1) / 0.01, atol=1e-4)


def test_a_small_variance_beside_a_huge_one_is_part_of_a_problems_identity():
    model = LinearModel(np.ones((2, 2)), np.ones(2))
    priors = [dinoed.GaussianPrior(np.zeros(2), np.array([1e20, small])) for small in (1.0, 4.0)]
    first, second = (dinoed.Problem.from_model(model, prior, model.problem.candidates) for prior in priors)
    assert first.identity != second.identity


@pytest.mark.parametrize("seed", range(2))
def test_no_datum_or_unit_changes_a_design(seed, tmp_path):
    rng = np.random.default_rng(seed)
    rows, std = rng.standard_normal((7, 5)) * 0.7 ** np.arange(5), np.array([1e9, 1, 1, 1, 1])

    def information(pair):
        stacked = np.vstack([rows[list(pair)] / 0.1, np.diag(1 / std)])
        return np.log(np.abs(np.diag(np.linalg.qr(stacked, mode="r")))).sum()

    best = max(itertools.combinations(range(7), 2), key=information)
    for spread in 0, 6:
        reading, parameter = 10 ** rng.uniform(-spread, spread, 7), 10 ** rng.uniform(-spread, spread, 5)
        model = LinearModel(rows * reading[:, None] / parameter, 0.1 * reading, 300 * spread * reading)
        prior = dinoed.GaussianPrior(spread * parameter, (std * parameter) ** 2)
        problem = dinoed.Problem.from_model(model, prior, model.problem.candidates)
        design = dinoed.design(problem, criterion="D", budget=2, root=tmp_path, **QUICK)
        assert sorted(design.sensors) == list(best)
        assert design.value == pytest.approx(2 * (information(best) + np.log(std).sum()), rel=1e-6)
