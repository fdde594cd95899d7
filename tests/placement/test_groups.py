"""Candidates that own several readings, against closed forms and brute force on linear models."""

import csv
import itertools

import numpy as np
import pytest
from linear_models import QUICK, SMALL_TRAINING, LinearModel
from scipy.spatial.distance import cdist

import dinoed
from dinoed.models.sensing.channels import Measured, find_channels
from dinoed.models.sensing.noise import Noise

TIMES = np.array([1.0, 2.0, 5.0, 9.0])
NOISES = {
    "white": {},
    "in time": {"time_length": 4.0, "nugget": 0.1},
    "in space": {"kernel": "exponential", "length": 2.0},
    "in both": {"kernel": "exponential", "length": 2.0, "time_length": 4.0, "nugget": 0.1},
}
BY_NOISE = pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)


def loggers(noise, times=TIMES, count=7, size=16):
    """Each series is a sum of three decays."""
    rng = np.random.default_rng(1)
    decays = np.exp(-times[:, None] / np.array([1.0, 4.0, 30.0]))
    rows = (decays @ rng.standard_normal((count, 3, size))).reshape(-1, size) * 0.8 ** np.arange(size)
    model = LinearModel(rows, rng.uniform(0.3, 1.5, count), 100.0, times=times)
    when, where = np.tile(times, count)[:, None], model.points[model.owner]
    in_time = np.exp(-cdist(when, when) / noise.get("time_length", 1e-9))
    in_space = np.exp(-cdist(where, where) / noise.get("length", 1e-9))
    correlation = (1 - noise.get("nugget", 0)) * in_time * in_space + noise.get("nugget", 0) * np.eye(len(when))
    model.covariance = correlation * np.outer(model.noise[model.owner], model.noise[model.owner])
    return model


@BY_NOISE
@pytest.mark.parametrize("criterion", ["D", "A_trace"])
def test_a_candidate_brings_all_its_readings(noise, criterion):
    model = loggers(noise)
    options = QUICK | {"noise": noise, "criterion": criterion, "budget": 2, "shortlist": 2, "installed": [3]}
    design = dinoed.design(model.problem, model.surrogate(), **options)
    best, sensors = model.best(2, criterion, given=[3])
    assert (sorted(design.sensors), design.value) == (sensors, pytest.approx(best, rel=1e-7))
    assert design.summary["verification"]["pde"]["value"] == pytest.approx(best, rel=1e-7)
    assert design.summary["verification"]["confirmed"]


@pytest.mark.parametrize("method", ["search", "prior_mean", "prior_samples"])
def test_groups_of_unequal_sizes_in_any_order(method):
    rng, groups = np.random.default_rng(0), [2, 0, 1, 2, 3, 2, 0, 4, 4, 5]
    model = LinearModel(rng.standard_normal((10, 8)), rng.uniform(0.5, 2, 6), groups=groups)
    design = dinoed.design(model.problem, method=method, budget=3, **QUICK | {"samples": 2})
    best, sensors = model.best(3)
    assert (sorted(design.sensors), design.value) == (sensors, pytest.approx(best, rel=1e-7))


@pytest.mark.parametrize("noise", [NOISES["white"], NOISES["in time"]])
def test_a_long_series_is_compressed_and_loses_nothing(noise):
    model = loggers(noise, np.linspace(0.1, 20, 100))
    samples = [{"values": np.zeros((2, 700)), "jacobian": np.stack([model.jacobian] * 2)}]
    assert find_channels(model.owner, Noise(model.noise[model.owner]), Measured(), samples).table.shape == (7, 8)
    design = dinoed.design(model.problem, model.surrogate(), noise=noise, budget=3, **QUICK)
    assert design.value == pytest.approx(model.best(3)[0], rel=1e-6)


@BY_NOISE
@pytest.mark.parametrize("by_surrogate", [False, True])
def test_the_posterior_from_rows_in_any_order(noise, by_surrogate):
    model, readings = loggers(noise), np.array([9, 2, 8, 27, 0, 11])
    values = 100 + np.random.default_rng(0).standard_normal(6)
    rows = model.points[model.owner[readings]], values, TIMES[readings % 4]
    result = dinoed.infer(model.problem, rows, model.surrogate() if by_surrogate else None, noise=noise)
    weighted = np.linalg.solve(model.covariance[np.ix_(readings, readings)], values - 100)
    mean = np.linalg.solve(model.precision(readings), model.jacobian[readings].T @ weighted)
    np.testing.assert_allclose(result.fields["map"], mean, atol=1e-6)
    np.testing.assert_allclose(result.summary["predicted"], model.solve(mean).values[readings], atol=1e-6)


@BY_NOISE
def test_the_next_batch_counts_the_readings_still_to_come(noise):
    model, readings = loggers(noise), np.array([4, 6, 20, 21, 22, 23])
    rows = model.points[model.owner[readings]], 100 + np.linspace(-1, 1, 6), TIMES[readings % 4]
    options = QUICK | {"noise": noise, "budget": 2, "samples": 64, "eig_outer": 1024, "eig_inner": 2048}
    summary = dinoed.design(model.problem, model.surrogate(), measurements=rows, **options).summary
    best, sensors = model.best(2, given=[1, 5])
    assert (summary["installed"], sorted(summary["sensors"])) == ([1, 5], sensors)
    assert summary["gain"]["value"] == pytest.approx(best - model.value([1, 5]), rel=1e-6)
    bounds, added = summary["eig_bounds"]["chosen"], (best - model.value(None, readings=readings)) / 2
    assert (
        bounds["lower"] - 4 * bounds["lower_standard_error"]
        < added
        < bounds["upper"] + 4 * bounds["upper_standard_error"]
    )
    assert abs(bounds["laplace"] - added) < 4 * bounds["laplace_standard_error"]


@BY_NOISE
def test_each_time_as_a_choice(noise, tmp_path):
    model = loggers(noise, count=4)
    options = QUICK | {"noise": noise, "each_time": True, "budget": 3, "forbidden": [0, "1@1"], "out": tmp_path}
    design = dinoed.design(model.problem, model.surrogate(), **options)
    designs = map(list, itertools.combinations(range(5, 16), 3))
    best, readings = max((model.value(None, readings=some), some) for some in designs)
    assert (sorted(design.sensors), design.value) == (readings, pytest.approx(best, rel=1e-7))
    with (tmp_path / "sensors.csv").open() as file:
        listed = [(int(row["name"]), float(row["time"])) for row in csv.DictReader(file)]
    assert listed == [(reading // 4, TIMES[reading % 4]) for reading in design.sensors]
    again = dinoed.design(model.problem, model.surrogate(), **options | {"own": tmp_path / "sensors.csv", "out": None})
    assert again.summary["baselines"]["own"]["sensors"] == design.sensors


def test_repeated_measurements_count_in_the_next_batch_as_in_the_posterior():
    model = LinearModel(np.random.default_rng(0).standard_normal((6, 5)), np.ones(6))
    rows = model.points[[1, 4, 1, 1]], [0.5, -1.0, 0.9, 0.1]
    posterior = dinoed.infer(model.problem, rows).summary
    summary = dinoed.design(model.problem, model.surrogate(), measurements=rows, budget=1, **QUICK).summary
    for name in ("D", "map_prior_norm_squared"):
        assert summary["next_batch"]["posterior"][name] == pytest.approx(posterior[name])
    assert all("count as independent" in result["warnings"][0] for result in (posterior, summary))


@pytest.mark.slow
def test_series_from_arrays_through_the_command_line(cli):
    model, parameters = loggers({}), np.random.default_rng(0).standard_normal((100, 16))
    arrays = {"parameters": parameters, "outputs": parameters @ model.jacobian.T, "times": TIMES}
    arrays |= {
        "jacobians": np.stack([model.jacobian] * 100),
        "prior_mean": np.zeros(16),
        "prior_covariance": np.ones(16),
    }
    np.savez(cli.root / "runs.npz", **arrays)
    cli.defaults = [*cli.defaults, "problem=arrays", f"problem.file={cli.root / 'runs.npz'}", "noise.std=1"]
    cli.train("trainer.steps=300")
    model.covariance = np.eye(28)
    design = cli.design()
    assert design["value"] == pytest.approx(model.value(design["sensors"]), rel=0.03)
    assert model.value(design["sensors"]) >= 0.99 * model.best(3)[0]


def test_a_trained_surrogate_of_series():
    model = loggers({}, np.linspace(0.1, 20, 40))
    surrogate = dinoed.train(model.problem, 64, trainer={"steps": 400}, **SMALL_TRAINING)
    assert surrogate.metrics["output_rank"] <= 16
    assert model.value(dinoed.design(model.problem, surrogate, budget=2, **QUICK).sensors) == model.best(2)[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"groups": [0, 0, 2]}, "every candidate needs a reading"),
        ({"groups": [0, 1, 1], "times": [1, 2]}, "one per reading"),
        ({"times": [1, 1]}, "twice"),
        ({"times": [1, 2]}, r"shape \(3,\); it must be \(4,\)"),
    ],
)
def test_bad_groups(keys, message):
    model = LinearModel(np.eye(3), np.ones(3))
    with pytest.raises(dinoed.DinoedError, match=message):
        dinoed.Problem.from_model(model, model.problem.prior, [0.0, 1.0], **keys)


def test_measurements_must_say_when():
    model = loggers({})
    with pytest.raises(dinoed.DinoedError, match="need a column time"):
        dinoed.infer(model.problem, (model.points[:1], [1.0]))
    with pytest.raises(dinoed.DinoedError, match="no reading at time 3; the nearest is at 2"):
        dinoed.infer(model.problem, (model.points[:1], [1.0], [3.0]))
