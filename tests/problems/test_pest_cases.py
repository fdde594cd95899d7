"""Each PEST folder of ../shared/file-cases, with the settings of its `cmd`, gives the values of its `expect`."""

import shlex
from pathlib import Path

import pytest
import yaml
from support import REPOSITORY

import dinoed

CASES = REPOSITORY.parent / "shared/file-cases"
pytestmark = pytest.mark.skipif(not CASES.is_dir(), reason="needs ../shared/file-cases")
PLAIN = {"prior_std": 1.811, "std_before": 1.326, "std_after": 0.06764}  # of the case that most are a form of
CALIBRATED = {"std_before": 1.326, "std_after": 0.06764}

EXPECTED = {  # the wells, the forecast's standard deviations, and words of a warning
    "base-jacobian-ignored": (["h07"], CALIBRATED, "calibrated.jcb"),
    "base-jacobian-not-found": (["h07"], CALIBRATED, None),
    "decision-variables-as-unknowns": (["h07"], PLAIN, "fixed: q1"),
    "ensemble-prior-ignored": (["h07"], PLAIN, "ensemble prior_pe.csv"),
    "forecasts-in-a-file": (["h07"], CALIBRATED, None),
    "inequality-as-measured": (["h07"], CALIBRATED, "cap07, cap08"),
    "names-cut-to-twelve": (["h07"], CALIBRATED, None),
    "predict-group-as-measured": (["h07"], CALIBRATED, "forecast h08"),
    "tie-by-group": (["h07"], {"std_before": 0.1401}, None),
    "well-with-a-series": (["oname:hds_usecol:w6"], {"std_after": 0.05294}, None),
}


@pytest.mark.parametrize("case", EXPECTED)
def test_case(case, monkeypatch):
    monkeypatch.chdir(CASES / f"pest-{case}")
    keys = dict(word.split("=") for word in shlex.split(Path("cmd").read_text())[2:])
    files = {"prior": keys.get("problem.prior"), "candidates": keys.get("sensors.candidates")}
    aim = {key.removeprefix("design."): yaml.safe_load(value) for key, value in keys.items() if "design." in key}
    problem = dinoed.load_problem("pest", keys["problem.file"], **files)
    result = dinoed.design(problem, noise=float(keys["noise.std"]), **aim).summary
    wells, deviations, warning = EXPECTED[case]
    (forecast,) = result["forecasts"].values()
    assert result["names"] == wells
    assert {key: float(f"{forecast[key]:.4g}") for key in deviations} == deviations
    assert warning is None or any(warning in each for each in result["warnings"])
