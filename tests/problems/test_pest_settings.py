"""The settings and commands whose meaning a PEST case changes."""

import json

import numpy as np
import pyemu
import pytest
from pest_cases import covariance_of, jacobian, load, rows_of, variance, variances, write

import dinoed
from dinoed import DinoedError
from dinoed.cli import main

pytestmark = pytest.mark.filterwarnings("ignore")
AIM = {"criterion": "forecast", "forecast": "FLUX", "budget": 2}
PLACES = "name,x,y\nh1,0,0\nc1,0,1\nc2,5,0\nc3,5,5\nc4,9,9\n"
WEST = {"box": [[-1, -1], [1, 10]]}


@pytest.fixture
def case(tmp_path):
    return write(tmp_path)


def test_noise_std_leaves_the_weights_alone(case):
    problem = load(case)
    design = dinoed.design(problem, noise=0.003, **AIM)
    assert design.noise_std == pytest.approx([0.5, 0.25, 0.1, 10, *[0.003] * 6])
    assert design.summary["forecasts"]["flux"]["std_before"] ** 2 == pytest.approx(variances(problem)["flux"][1])


def test_without_coordinates_nothing_has_a_place(case, tmp_path):
    problem = load(case)
    for options in {"min_spacing": 1}, {"forbidden_regions": [WEST]}, {"method": "spread"}:
        with pytest.raises(DinoedError, match="needs the coordinates of"):
            dinoed.design(problem, **AIM, **options)
    with pytest.raises(DinoedError, match=r"noise\.kernel needs the coordinates"):
        dinoed.design(problem, noise={"kernel": "exponential", "length": 1}, **AIM)
    design = dinoed.design(problem, out=tmp_path / "out", **AIM)
    assert "spread" not in design.summary["baselines"]
    assert "even spread" not in (tmp_path / "out/report.html").read_text()
    assert (tmp_path / "out/sensors.csv").read_text().startswith("sensor,name,noise,status")
    features = json.loads((tmp_path / "out/sensors.geojson").read_text())["features"]
    assert [feature["geometry"] for feature in features] == [None] * 6


def test_installed_observations_need_no_place(case, tmp_path):
    (tmp_path / "wells.csv").write_text(PLACES)
    problem = load(case, candidates=tmp_path / "wells.csv")
    design = dinoed.design(problem, out=tmp_path / "out", forbidden_regions=[WEST], **AIM)
    assert set(design.summary["names"]) < {"c2_0", "c3", "c4"}
    assert design.summary["forecasts"]["flux"]["std_before"] ** 2 == pytest.approx(variances(load(case))["flux"][1])
    features = json.loads((tmp_path / "out/sensors.geojson").read_text())["features"]
    assert [each["properties"]["name"] for each in features if each["geometry"] is None] == ["h2", "h3", "q1"]
    with pytest.raises(DinoedError, match="coordinates of h2, h3, q1"):
        dinoed.design(problem, min_spacing=1, **AIM)


def test_hundreds_of_weighted_observations(tmp_path):
    parameters, observations = ["well", *(f"p{i}" for i in range(29))], [f"o{i}" for i in range(320)]
    pst = pyemu.Pst.from_par_obs_names(parameters, observations)
    pst.observation_data.loc[observations[300:], "weight"] = 0.0
    pst.pestpp_options["forecasts"] = "o319"
    problem = load(write(tmp_path, pst, jacobian(observations, parameters)))
    design = dinoed.design(problem, budget=3, criterion="forecast", forecast="o319")
    rows, found = rows_of(problem), design.summary["forecasts"]["o319"]
    after = variance(rows[-1], covariance_of(problem), rows[[*range(300), *design.sensors]], np.ones(303))
    assert np.square([found["prior_std"], found["std_before"], found["std_after"]]) == pytest.approx(
        [*variances(problem)["o319"], after]
    )


def test_there_is_nothing_to_train_or_to_fit(case, tmp_path, capsys):
    keys = ["problem=pest", f"problem.file={case}", f"paths.root={tmp_path / 'root'}"]
    main(["train", *keys])
    assert "needs no training" in capsys.readouterr().out
    main(["check", *keys])
    printed = capsys.readouterr().out
    assert "4 of the candidates are installed; forecasts: flux, level" in printed and "is right" not in printed
    with pytest.raises(DinoedError, match="needs no training"):
        dinoed.train(load(case))
    with pytest.raises(DinoedError, match="cannot be fitted to measurements"):
        dinoed.infer(load(case), (np.zeros((1, 2)), np.zeros(1)))
