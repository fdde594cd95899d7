"""The embedded solver against values from FEniCS and hIPPYlib."""

import json

import numpy as np
import pytest
from support import REPOSITORY

import dinoed
from dinoed.models.physics.protocol import jacobian_rows

CASES = json.loads((REPOSITORY / "tests/data/reference.json").read_text())


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"{case['problem']}-{case['cells']}")
def case(request, tmp_path_factory):
    reference = request.param
    return reference, dinoed.load_problem(
        reference["problem"], cells=reference["cells"], root=tmp_path_factory.mktemp("r")
    )


def test_values_jacobian_and_eigenvalues(case):
    reference, problem = case
    x, y, *z = problem.mesh.points.T
    solution = problem.model.solve(np.sin(3 * x) * np.cos(2 * y) + sum(z))
    rows = jacobian_rows(solution, np.arange(len(problem.candidates)))
    np.testing.assert_allclose(solution.values, reference["observables"], rtol=1e-5)
    for slope in (solution.tangent((x - y**2)[:, None])[:, 0], rows @ (x - y**2)):
        np.testing.assert_allclose(slope, reference["jacobian_times_direction"], rtol=1e-5, atol=1e-9)
    eigenvalues = np.linalg.eigvalsh(rows @ problem.prior.covariance(rows.T))[::-1][:10]
    np.testing.assert_allclose(eigenvalues, reference["gram_eigenvalues"], rtol=1e-5)


def test_posterior(case):
    reference, problem = case[0]["posterior"], case[1]
    summary = dinoed.infer(problem, (reference["points"], reference["values"]), noise=reference["noise_std"]).summary
    for key in ("eigenvalues", "A", "A_trace", "D", "EIG", "map_prior_norm_squared", "predicted"):
        np.testing.assert_allclose(summary[key], reference[key], rtol=1e-4, err_msg=key)
