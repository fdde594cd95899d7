"""Each folder of ../shared/file-cases but PEST's, with the settings of its `cmd`, does what its `expect` says."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1
from support import REPOSITORY, Cli

from dinoed.platform.commands.launch import compose_job
from dinoed.platform.commands.overrides import as_text
from dinoed.problems.build import build_problem
from dinoed.problems.measurements import load_measurements

CASES = REPOSITORY.parent / "shared/file-cases"
pytestmark = pytest.mark.skipif(not CASES.is_dir(), reason="needs ../shared/file-cases")
AREAS = {
    "mesh-xdmf-of-opengeosys": 640_000,
    "outline-from-raster-touches-itself": 358_200,
    "outline-geopackage": 360_000,
    "outline-invalid-after-projection": 1_986_560,
    "outline-sliver-becomes-wall": 2_000_000,
}
WARNINGS = {
    "outline-unit-differs-from-heads": "value is in m but x and y are in ft",
    "outline-web-mercator": "Pseudo-Mercator makes lengths at the site up to 1.62",
}
PUMPING_TESTS = [
    "table-names-without-coordinates",
    "table-one-column-per-well",
    "table-vertical-datum-taken-for-date",
    "times-clock-column-ignored",
    "times-positive-drawdown",
]
ZONED = "times-zone-in-column-ignored"


@pytest.fixture
def overrides(monkeypatch):
    def of(folder):
        monkeypatch.chdir(CASES / folder)
        return shlex.split(Path("cmd").read_text())[2:]

    return of


@pytest.fixture
def load(tmp_path, overrides):
    """The problem and its measurements."""

    def load(folder, *more):
        given = [as_text(each, False) for each in (*overrides(folder), f"paths.root={tmp_path}", *more)]
        config = compose_job("infer", given).config
        problem = build_problem(config.recipe)
        return problem, config.measurements and load_measurements(config.measurements, problem, config.files)

    return load


def theis(taken, storage):
    return -1000 / (4 * np.pi * 200) * exp1((taken.points**2).sum(axis=1) * storage / (4 * 200 * taken.times))


def test_every_case_is_listed():
    cases = {folder.name for folder in CASES.iterdir() if folder.is_dir() and not folder.name.startswith("pest-")}
    assert cases == {*AREAS, *WARNINGS, *PUMPING_TESTS, ZONED}


@pytest.mark.parametrize("case", AREAS)
def test_the_domain_is_that_of_the_clean_twin(load, case):
    problem, clean = load(case)[0], load(f"{case}/clean")[0]
    assert problem.mesh.volumes.sum() == pytest.approx(AREAS[case], rel=1e-5)
    outputs = [each.whole_model.solve(each.prior.mean).values for each in (problem, clean)]
    np.testing.assert_allclose(*outputs, rtol=1e-6)


@pytest.mark.parametrize("case", WARNINGS)
def test_a_projection_that_misleads_gets_a_warning(load, case):
    problem, taken = load(case)
    assert [WARNINGS[case] in warning for warning in (*problem.warnings, *taken.warnings)] == [True]


@pytest.mark.parametrize("case", PUMPING_TESTS)
def test_the_readings_are_those_of_theis(load, case):
    taken, clean = load(case)[1], load(f"{case}/clean")[1]
    np.testing.assert_allclose(taken.values, theis(taken, 0.02), atol=5e-4)
    assert (taken.names, taken.times.tolist()) == (clean.names, clean.times.tolist())


def test_a_zone_in_a_column_needs_one_in_the_start(load, tmp_path, overrides):
    assert "only one has a time zone" in Cli(tmp_path, []).refusal("infer", *overrides(ZONED))
    taken = load(ZONED, "files.start=2024-06-11T09:00-04:00")[1]
    assert taken.times[0] == pytest.approx(1 / 3)
    np.testing.assert_allclose(taken.values, theis(taken, 0.002), atol=5e-4)


@pytest.mark.parametrize(
    ("case", "truth"), [("outline-sliver-becomes-wall", 500), ("table-one-column-per-well", -0.605)]
)
def test_the_command_gives_the_true_forecast(tmp_path, overrides, case, truth):
    (forecast,) = Cli(tmp_path, ["executor.workers=1"]).infer(*overrides(case))["forecasts"].values()
    assert forecast["after"]["mean"] == pytest.approx(truth, rel=0.03)
