"""Pumping tests from site files: the made-up example, and a field test."""

import numpy as np
import pytest
import yaml
from support import REPOSITORY

import dinoed

EXAMPLE = REPOSITORY / "examples/pumping-test"
LAUSWIESEN = REPOSITORY.parent / "shared/field-data/lauswiesen/pumping-B3.csv"
B3 = [71.009, 28.880]


def misfit(result):
    return np.sqrt(np.mean((result.measurements.values - result.summary["predicted"]) ** 2))


@pytest.mark.slow
def test_the_example_is_fitted_to_its_noise_from_dated_rows():
    files = {"start": "2024-05-14T09:00", "time_unit": "s"}
    result = dinoed.infer(
        dinoed.load_problem("site", EXAMPLE / "pumping-test.yaml", files=files), EXAMPLE / "loggers.csv"
    )
    assert result.warnings == []
    assert 0.002 < misfit(result) < 0.004


@pytest.mark.skipif(not LAUSWIESEN.exists(), reason="needs ../shared")
def test_lauswiesen_is_fitted_better_than_by_theis(tmp_path):
    """Theis's solution, with the transmissivity 0.0235 m²/s and this storage, leaves 4.2 mm."""
    refine = [{"where": {"centre": B3, "radius": 30}, "cell_size": 2}]
    site = {
        "mesh": {"outline": {"centre": B3, "radius": 400}, "cell_size": 30, "refine": refine},
        "crs": "local",
        "coefficient": 0.02,
        "storage": 0.048,
        "initial": 0,
        "point_sources": [{"at": B3, "rate": -0.00594}],
        "times": [30, 60, 120, 240, 480, 900, 1800, 3600, 6000],
        "prior": {"std": 0.7, "correlation_length": 80},
        "candidates": "wells.csv",
        "noise_std": 0.003,
    }
    (tmp_path / "wells.csv").write_text("x,y\n60,30\n")
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    result = dinoed.infer(dinoed.load_problem("site", tmp_path / "site.yaml"), LAUSWIESEN)
    assert result.warnings == []
    assert misfit(result) < 0.0042
