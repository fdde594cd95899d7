"""A well buys all its readings, against brute force."""

import itertools

import numpy as np
import pyemu
import pytest
from pest_cases import covariance_of, jacobian, load, variance, warns, write

import dinoed
from dinoed import DinoedError
from dinoed.models.sensing.channels import Measured, find_channels
from dinoed.models.sensing.noise import Noise

pytestmark = pytest.mark.filterwarnings("ignore")
PARAMETERS = ["well", *(f"p{number}" for number in range(39))]
LENGTHS = {"a": 12, "b": 10, "c": 3, "d": 2, "e": 1}
SERIES = {well: [f"{well}_{time:02}" for time in range(length)] for well, length in LENGTHS.items()}
WEIGHTED = ["a_old", "h1", "h2"]
READINGS = [*WEIGHTED, *itertools.chain(*SERIES.values())]
JACOBIAN = jacobian([*READINGS, "fore"], PARAMETERS)
COSTS = {"a": 9, "b": 5, "c": 2, "d": 2, "e": 1}
AIM = {"criterion": "forecast", "forecast": "fore"}


def case(folder, more_rows="", stated=None):
    pst = pyemu.Pst.from_par_obs_names(PARAMETERS, JACOBIAN.row_names)
    pst.observation_data["weight"] = [2.0 * (name in WEIGHTED) for name in pst.observation_data.obsnme]
    pst.observation_data["standard_deviation"] = pst.observation_data.obsnme.map(stated or {})
    pst.pestpp_options["forecasts"] = "fore"
    rows = "".join(f"{well.upper()},{cost}\n" for well, cost in COSTS.items())
    (folder / "wells.csv").write_text(f"name,cost\n{rows}{more_rows}")
    return load(write(folder, pst, JACOBIAN, version=2), candidates=folder / "wells.csv")


def left(problem, wells, noise):
    """The forecast's variance, where `noise` is the covariance of all readings."""
    names = [*WEIGHTED, *(name for well in wells for name in SERIES[well])]
    used = [READINGS.index(name) for name in names]
    white = np.linalg.solve(np.linalg.cholesky(noise[np.ix_(used, used)]), JACOBIAN.x[used])
    return variance(JACOBIAN.x[-1], covariance_of(problem), white, np.ones(len(used)))


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("limit", [{"budget": 2}, {"max_cost": 8}])
def test_the_best_wells_with_every_reading(tmp_path, limit, correlated):
    problem, noise, options = case(tmp_path), 0.25 * np.eye(len(READINGS)), {}
    if correlated:
        noise += 0.1 * (np.eye(len(READINGS), k=1) + np.eye(len(READINGS), k=-1))
        np.save(tmp_path / "noise.npy", noise)
        options = {"noise": {"covariance": tmp_path / "noise.npy"}}
    summary = dinoed.design(problem, **AIM, **limit, **options).summary
    designs = [wells for size in range(1, 6) for wells in itertools.combinations(SERIES, size)]
    fitting = [
        wells for wells in designs if (len(wells) == 2 if "budget" in limit else sum(map(COSTS.get, wells)) <= 8)
    ]
    best = min(fitting, key=lambda wells: left(problem, wells, noise))
    assert sorted(name[0] for name in summary["names"]) == list(best)
    assert summary["forecasts"]["fore"]["std_before"] ** 2 == pytest.approx(left(problem, [], noise))
    assert summary["forecasts"]["fore"]["std_after"] ** 2 == pytest.approx(left(problem, best, noise))


def test_settings_name_a_well_and_not_a_part_of_it(tmp_path):
    problem = case(tmp_path)
    assert problem.candidates.names == (*WEIGHTED, "a", "b", "c", "d", "e_00")
    assert warns(problem, "a (12), b (10), c (3), d (2).")
    summary = dinoed.design(problem, budget=1, installed=["C", "E"], forbidden=["a", "b"], **AIM).summary
    expected = left(problem, "cde", 0.25 * np.eye(len(READINGS)))
    assert summary["forecasts"]["fore"]["std_after"] ** 2 == pytest.approx(expected)
    with pytest.raises(DinoedError, match="c_01 is one of the readings of c"):
        dinoed.design(problem, budget=1, installed=["c_01"], **AIM)


def test_a_reading_with_its_own_row_is_its_own_candidate(tmp_path):
    problem = case(tmp_path, "c_01,7\n")
    assert problem.candidates.names[5:7] == ("c", "c_01")
    assert problem.candidates.cost[5:7].tolist() == [2, 7]
    found = dinoed.design(problem, budget=1, criterion="forecast", forecast="c_01").summary["forecasts"]["c_01"]
    assert found["prior_std"] ** 2 == pytest.approx(variance(JACOBIAN.get(["c_01"]).x[0], covariance_of(problem)))


def test_a_well_has_the_largest_noise_of_its_readings(tmp_path):
    problem = case(tmp_path, stated={"c_01": 3.0})
    assert problem.candidates.noise[3:] == pytest.approx([0.5, 0.5, 3, 0.5, 0.5])
    assert warns(problem, "readings of c differ in their noise")


@pytest.mark.parametrize("known", [[], [0, 1, 4]])
@pytest.mark.parametrize("owner", [[2, 0, 1, 2, 2, 3, 1, 2, 4], [0, 1, 2, 3, 4, 4, 3, 2, 1, 0]])
def test_with_no_samples_a_design_has_each_of_its_readings_once(owner, known):
    owner, measured = np.array(owner), Measured(np.array(known, dtype=int), np.ones(len(known)))
    channels = find_channels(owner, Noise(np.ones(len(owner))), measured, ())
    seen = channels.project(1.0 + np.arange(len(owner))[None])[0]
    for size in range(1, 6):
        designs = list(itertools.combinations(range(5), size))
        for design, own in zip(designs, channels.of(designs), strict=True):
            assert len(set(own)) == len(own)
            assert sorted(seen[own][seen[own] > 0] - 1) == sorted({*np.flatnonzero(np.isin(owner, design)), *known})


def test_a_long_series_does_not_pad_every_other_sensor():
    owner = np.r_[np.arange(1000), np.full(365, 1000)]
    channels = find_channels(owner, Noise(np.ones(1365)), Measured(), ())
    assert len(channels.noise.std) < 2 * 1365
    assert channels.of([range(1000)]).shape == (1, 1000)
