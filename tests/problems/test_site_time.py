"""Site files with time, transport and forecasts, and the built-in plumes."""

import numpy as np
import pytest
import yaml

from dinoed.errors import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.models.physics.check import check_jacobian
from dinoed.problems.build import build_problem
from dinoed.problems.measurements import load_measurements
from dinoed.problems.noise import reading_std
from dinoed.problems.settings import NoiseSettings, Recipe
from dinoed.problems.site import BUILT_IN_SITES

WEST, EAST = {"box": [[0, 0], [0, 1]]}, {"box": [[2, 0], [2, 1]]}
INLET = {"porosity": 0.5, "dispersivity": [0.1, 0.01], "sources": [{"where": WEST, "concentration": 3}]}
SPILL = INLET | {"sources": [{"where": {"centre": [0.5, 0.5], "radius": 0.2}, "concentration": 1}]}
TRANSIENT = {"storage": 0.5, "times": [0.1, 0.4]}
MIXED = "x,y,quantity\n1,0.5,head\n1,0.5,concentration\n1.5,0.25,concentration\n"


def load(name, file=None, **parts):
    return build_problem(Recipe.parse({"problem": {"name": name, "file": file}, "root": ".", **parts}))


def channel(folder, table="x,y\n1,0.5\n1.5,0.25\n", **keys):
    """2 × 1, with the head falling from 2 to 0."""
    (folder / "wells.csv").write_text(table)
    basics = {
        "mesh": {"outline": [[0, 0], [2, 0], [2, 1], [0, 1]], "cell_size": 0.125},
        "crs": "local",
        "boundaries": {"west": {"where": WEST, "value": 2}, "east": {"where": EAST, "value": 0}},
        "prior": {"std": 0.5, "correlation_length": 0.8},
        "candidates": "wells.csv",
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(basics | keys, sort_keys=False))
    return load("site", folder / "site.yaml")


def outputs(problem, seed=None):
    offset = 0 if seed is None else problem.prior.fluctuations(np.random.default_rng(seed), 1)[:, 0]
    return problem.whole_model.solve(problem.prior.mean + offset).values


def through(*names, **keys):
    return {f"{name} {keys.get('quantity')}": {"boundary": name, **keys} for name in names}


def assert_exact_jacobian(problem):
    result = check_jacobian(problem.whole_model, problem.prior)
    assert min(result.finite_differences.values()) < 1e-6
    assert result.adjoint < 1e-10


def test_forecasts_follow_the_readings_and_match_darcys_law(tmp_path):
    forecasts = through("east", "west") | {"level": {"at": [0.5, 0.3], "exceeds": 1}}
    problem = channel(tmp_path, coefficient=7, forecasts=forecasts)
    np.testing.assert_allclose(outputs(problem), [1, 0.5, 7, -7, 1.5])
    assert [forecast.exceeds for forecast in problem.forecasts] == [None, None, 1]
    assert problem.model.solve(problem.prior.mean).values.shape == (2,)


def test_the_outlets_balance_the_sources_in_any_field(tmp_path):
    boundaries = {
        "west": {"where": WEST, "value": 2},
        "corner": {"where": {"box": [[0, 0], [0.6, 0]]}, "value": 2},
        "river": {"where": {"box": [[0, 1], [2, 1]]}, "value": 1, "exchange": 3},
        "hills": {"where": EAST, "flux": 0.25},
    }
    wells = [{"at": [0.02, 0.5], "rate": -0.4}]
    forecasts = through("west", "corner", "river")
    problem = channel(tmp_path, boundaries=boundaries, source=0.3, point_sources=wells, forecasts=forecasts)
    assert outputs(problem, seed=1)[2:].sum() == pytest.approx(0.25 + 2 * 0.3 - 0.4, rel=1e-10)
    assert_exact_jacobian(problem)


def test_all_the_water_from_an_inlet_carries_its_concentration_out(tmp_path):
    forecasts = through("east", quantity="water") | through("east", "west", quantity="solute")
    water, solute, upstream = outputs(channel(tmp_path, transport=INLET, forecasts=forecasts), seed=2)[2:]
    assert solute == pytest.approx(3 * water, rel=1e-6)  # the scheme's mass budget
    assert upstream == 0


def test_a_transient_discharge_matches_the_fourier_series(tmp_path):
    forecasts = through("east", time=0.4)
    problem = channel(tmp_path, **TRANSIENT, initial=0, forecasts=forecasts)
    modes = np.arange(1, 50)
    expected = 1 + 2 * ((-1.0) ** modes * np.exp(-((modes * np.pi / 2) ** 2) * 0.4 / 0.5)).sum()
    assert outputs(problem)[-1] == pytest.approx(expected, rel=5e-3)


def test_a_schedule_is_the_sum_of_its_changes(tmp_path):
    def drawdown(rate, times):
        return outputs(channel(tmp_path, storage=0.5, times=times, point_sources=[{"at": [1.2, 0.5], "rate": rate}]))

    still = np.array([1, 0.5])
    recovered = drawdown([[0, -1], [0.1, 0]], [0.3]) - still
    np.testing.assert_allclose(recovered, drawdown(-1, [0.3]) - drawdown(-1, [0.2]), rtol=0.01)
    assert (recovered < -0.01).all()


@pytest.mark.parametrize("keys", [{}, {"times": [0.2, 0.5]}, TRANSIENT | {"initial": 1}])
def test_heads_concentrations_and_forecasts_have_exact_jacobians(tmp_path, keys):
    when = {"time": 0.7} if keys else {}
    forecasts = through("east", quantity="water", **when) | through("east", **when) | {"c": {"at": [1, 0.4], **when}}
    assert_exact_jacobian(channel(tmp_path, MIXED, transport=SPILL, forecasts=forecasts, **keys))


def test_noise_goes_by_quantity_and_the_default_is_filled_in(tmp_path):
    noise = {"head": 0.5, "concentration": 0.01}
    mixed = channel(tmp_path, MIXED, transport=SPILL, noise_std=noise)
    assert reading_std(mixed, NoiseSettings()).tolist() == [0.5, 0.01, 0.01]
    plain = channel(tmp_path, transport=SPILL, noise_std=noise)
    assert plain.candidates.quantities == ("concentration",) * 2
    (tmp_path / "taken.csv").write_text("x,y,head\n1,0.5,1.1\n")
    assert load_measurements(tmp_path / "taken.csv", plain, FileSettings()).quantities == ("head",)


@pytest.mark.parametrize("table", ["x,y,concentration\n0.5,0.5,1\n", "x,y,value,quantity\n0.5,0.5,1,concentration\n"])
def test_a_measured_concentration_needs_a_solute(tmp_path, table):
    (tmp_path / "taken.csv").write_text(table)
    for problem in (channel(tmp_path), load("diffusion", mesh={"cells": 4})):
        with pytest.raises(DinoedError, match="has no solute"):
            load_measurements(tmp_path / "taken.csv", problem, FileSettings())


def test_identity_follows_the_outputs_but_not_their_names_or_limits(tmp_path):
    def identity(**keys):
        return channel(tmp_path, **keys).identity

    first, second = {"at": [1, 0.2]}, {"boundary": "east"}
    both = identity(forecasts={"a": first, "b": second})
    assert both == identity(forecasts={"z": first | {"exceeds": 1}, "b": second})
    assert identity() == identity(forecasts={})
    others = [identity(), identity(forecasts={"b": second, "a": first}), identity(transport=SPILL)]
    others += [identity(**TRANSIENT, initial=start) for start in (0, 1)]
    assert len({both, *others}) == 6


STILL = {"west": {"where": WEST, "value": 2}, "east": {"where": EAST, "value": 2}}
REFUSED = [
    ("out of order: 1 follows 2", {"storage": 1, "times": [2, 1]}),
    ("-1 is outside the simulation", {"storage": 1, "times": [-1, 1]}),
    ("only the start", {"storage": 1, "times": [0]}),
    ("give times", {"storage": 1}),
    ("times has no effect", {"times": [1]}),
    ("initial has no effect", {"initial": 3}),
    ("initial='stedy'.*'steady'", TRANSIENT | {"initial": "stedy"}),
    ("goes backwards: 1 follows 5", TRANSIENT | {"point_sources": [{"at": [1, 0.5], "rate": [[5, 1], [1, 0]]}]}),
    ("needs transient flow", {"point_sources": [{"at": [1, 0.5], "rate": [[0, 1]]}]}),
    ("transport but no flow", {"transport": SPILL, "boundaries": STILL}),
    ("nothing drives a flow", TRANSIENT | {"boundaries": STILL, "initial": 2}),
    ("give initial a number", TRANSIENT | {"boundaries": {}}),
    ("holds no point", {"transport": SPILL | {"sources": [{"where": {"box": [[5, 5], [6, 6]]}, "concentration": 1}]}}),
    ("overlaps an earlier", {"transport": INLET | {"sources": [{"where": WEST, "concentration": c} for c in (1, 2)]}}),
    ("only with `equation: diffusion`", {"equation": "reaction", "transport": SPILL}),
    ("row 3: the quantity is concentration, but this problem has no solute", {"table": MIXED}),
    ("only one field", {"table": MIXED, "equation": "reaction"}),
    ("salinity", {"table": "x,y,quantity\n1,0.5,salinity\n", "transport": SPILL}),
    ("noise_std.concentration has no effect", {"noise_std": {"head": 1, "concentration": 1}}),
    ("forecasts.f.quantity='heat'", {"forecasts": {"f": {"at": [1, 0.5], "quantity": "heat"}}}),
    ("forecasts.f needs a solute", {"forecasts": {"f": {"at": [1, 0.5], "quantity": "concentration"}}}),
    ("forecasts.f: the point .* outside", {"forecasts": {"f": {"at": [3, 0.5]}}}),
    ("forecasts.f.time has no effect", {"forecasts": {"f": {"at": [1, 0.5], "time": 1}}}),
    ("Give it a time", TRANSIENT | {"initial": 0, "forecasts": {"f": {"at": [1, 0.5]}}}),
    ("Did you mean east", {"forecasts": {"f": {"boundary": "eats"}}}),
    ("known already", {"boundaries": STILL | {"east": {"where": EAST, "flux": 1}}, "forecasts": through("east")}),
]


@pytest.mark.parametrize(("message", "keys"), REFUSED)
def test_a_faulty_site_is_refused_by_cause(tmp_path, message, keys):
    with pytest.raises(DinoedError, match=message):
        channel(tmp_path, **keys)


def test_idle_wells_and_sensors_in_a_source_are_pointed_out(tmp_path):
    late = [{"at": [1, 0.5], "rate": [[60, -1]]}]
    (warning,) = channel(tmp_path, **TRANSIENT, initial=0, point_sources=late).warnings
    assert "idle until the last time" in warning
    (warning,) = channel(tmp_path, "name,x,y\nin,0.5,0.5\nout,2,0.5\n", transport=SPILL).warnings
    assert "(in) cannot see" in warning


@pytest.mark.parametrize(("name", "times"), [("plume", 1), ("plume_transient", 20)])
def test_the_built_in_plumes(name, times):
    problem = load(name, mesh={"cells": 8})
    assert (len(problem.readings), len(problem.forecasts), problem.warnings) == (100 * times, 6, ())
    assert_exact_jacobian(problem)


def test_the_plume_is_its_site_file():
    problem = load("plume")
    assert 2000 < len(problem.prior.mean) <= 2700
    assert problem.identity == load("site", BUILT_IN_SITES["plume"]).identity
    assert problem.identity == load("plume", mesh={"cells": 32}).identity
