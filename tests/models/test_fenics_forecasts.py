"""Forecasts of steady hIPPYlib models: at points, and as the last rows of an observable."""

import numpy as np
import pytest
from fenics_support import needs_fenics
from support import REPOSITORY

import dinoed

pytestmark = [needs_fenics, pytest.mark.slow]
OBSERVABLE = "__import__('types').SimpleNamespace(problem=pde, B=hp.assemblePointwiseObservation(state, candidates))"


def test_a_point_and_a_row_give_the_same_forecast(tmp_path):
    def load(returned):
        source = (REPOSITORY / "examples/hippylib/layered.py").read_text()
        (tmp_path / "model.py").write_text(source.replace("return pde, prior, candidates", f"return {returned}"))
        return dinoed.load_problem("hippylib", tmp_path / "model.py")

    at_point = load("pde, prior, candidates[:-1], {'last': {'at': candidates[-1], 'exceeds': 1}}")
    as_row = load(f"{OBSERVABLE}, prior, {{'last': {{'exceeds': 1}}}}")
    assert at_point.forecasts == as_row.forecasts == (dinoed.Forecast("last", 1.0),)
    np.testing.assert_allclose(as_row.candidates.points, at_point.candidates.points, atol=1e-10)
    values = [problem.whole_model.solve(at_point.prior.mean).values for problem in (at_point, as_row)]
    np.testing.assert_allclose(*values)
    assert len(values[0]) == len(at_point.candidates) + 1
