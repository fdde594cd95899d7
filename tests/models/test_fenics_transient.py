"""Time-dependent hIPPYlib models, and our own transient flow against one."""

import numpy as np
import pytest
from aquifers import series
from fenics_support import needs_fenics
from support import REPOSITORY

import dinoed
from dinoed.errors import DinoedError
from dinoed.models.physics.check import check_jacobian
from dinoed.models.physics.groundwater.inputs import Aquifer
from dinoed.models.physics.groundwater.model import Groundwater
from dinoed.models.physics.groundwater.timeline import EULER, Timeline
from dinoed.models.physics.pde import Forcing
from dinoed.numerics.geometry.assembly import lumped_mass

pytestmark = [needs_fenics, pytest.mark.slow]
EXAMPLE = (REPOSITORY / "examples/hippylib/transient.py").read_text().replace("CELLS = 16", "CELLS = 4")
TIMES = "[0.1, 0.2, 0.4, 0.7, 1.0]"


def load(folder, *edits):
    source = EXAMPLE
    for old, new in edits:
        assert old in source
        source = source.replace(old, new)
    (folder / "transient.py").write_text(source)
    return dinoed.load_problem("hippylib", folder / "transient.py")


def test_the_example_is_read_at_its_times(tmp_path):
    problem = load(tmp_path)
    assert problem.times.tolist() == [0.1, 0.2, 0.4, 0.7, 1.0]
    assert problem.hippylib is None
    assert len(problem.model.solve(problem.prior.mean).values) == 21 * 5
    assert check_jacobian(problem.model, problem.prior).passed
    with pytest.raises(DinoedError, match="outside the simulation, which runs from 0 to 1"):
        problem.make_model(series([[1, 0.5]], [1.5]))
    with pytest.raises(DinoedError, match="every reading needs a time"):
        problem.make_model(series([[1, 0.5]]))


def test_forecasts_follow_the_readings(tmp_path):
    problem = load(tmp_path, ('"time": 1.0}', '"time": 0.33, "exceeds": np.float32(0.5)}'))
    assert problem.forecasts == (dinoed.Forecast("crest", 0.5),)
    parameter = problem.prior.fluctuations(np.random.default_rng(0), 1)[:, 0]
    as_reading, again = problem.make_model(series([[1, 0.7]], [0.33])).solve(parameter).values
    assert problem.whole_model.solve(parameter).values[-1] == as_reading == again > 0


def test_the_example_from_start_to_finish(cli):
    (cli.root / "transient.py").write_text(EXAMPLE)
    model = "problem=hippylib", f"problem.file={cli.root / 'transient.py'}", "noise.std=0.05"
    model += "design.verify_draws=16", "design.outer=64", "design.inner=1024", "inference.forecast_samples=8"
    assert cli.run("check", *model) == 0, cli.errors
    assert cli.train(*model, "trainer.steps=300")["observable_error"] < 0.1
    assert cli.design(*model)["verification"]["relative_error"] < 0.1
    (cli.root / "logger.csv").write_text("x,y,time,value\n1,0.5,0.9,1.2\n1,0.5,0.45,0.95\n")
    predicted = cli.infer(*model, f"measurements={cli.root / 'logger.csv'}")["predicted"]
    np.testing.assert_allclose(predicted, [1.2, 0.95], atol=0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', "time": 1.0', "", "forecasts.crest changes with time"),
        ('"time": 1.0', '"time": 3', "3 is outside the simulation"),
        ("[1.0, 0.7]", "[5, 0.7]", "forecasts.crest: the point .* is outside the mesh"),
    ],
)
def test_mistakes_in_the_forecasts(tmp_path, old, new, message):
    with pytest.raises(DinoedError, match=message):
        load(tmp_path, (old, new))


def test_a_nonlinear_model_that_changes_with_time_is_read_at_every_step(tmp_path):
    problem = load(
        tmp_path,
        ("candidates, times, forecasts\n", "candidates\n"),
        ("is_fwd_linear=True", "is_fwd_linear=False"),
        ("storage * (u - u_old)", "dl.Constant(1 + t) * (1 + u_old**2 + m**2) * (u - u_old) * (1 + u**2)"),
        ("t_final=1.0", "t_final=0.3"),
    )
    assert problem.times.tolist() == [0.05, 0.1, 0.15, 0.2, 0.25, 0.3]
    check = check_jacobian(problem.model, problem.prior)
    assert min(check.finite_differences.values()) < 1e-6
    assert check.adjoint < 1e-10
    parameter, direction = problem.prior.fluctuations(np.random.default_rng(0), 2).T
    stock = problem.model.stock_sample(parameter, direction[:, None])["jacobian"]
    np.testing.assert_allclose(problem.model.solve(parameter).tangent(direction[:, None]), stock, atol=1e-10)


def test_our_flow_agrees_with_hippylib_on_the_same_discretisation(tmp_path):
    # On these right triangles with legs of 1/4, this term turns the consistent mass matrix into the lumped one.
    lumping = "dl.inner(dl.Constant([[2, 1], [1, 2]]) / 192 * dl.grad(u - u_old), dl.grad(p)) / self.dt * dl.dx"
    problem = load(tmp_path, ("return stored +", f"return stored + {lumping} +"), (", forecasts\n", "\n"))
    mesh, rng = problem.mesh, np.random.default_rng(0)
    rivers = np.flatnonzero(np.isin(mesh.points[:, 0], [0, 2]))
    aquifer = Aquifer(mesh, Forcing(rivers, np.zeros(len(rivers)), lumped_mass(mesh, 4.0)), storage=1.0, initial=0.0)
    readings = series(problem.candidates.points, [1.0, 0.0, 0.33, 0.05])
    parameter, *directions = problem.prior.fluctuations(rng, 4).T
    ours = Groundwater(aquifer, timeline=Timeline(np.full(20, 0.05), EULER)).model(readings).solve(parameter)
    theirs = problem.make_model(readings).solve(parameter)
    directions, weights = np.transpose(directions), rng.standard_normal((len(readings), 2))
    for a, b in [
        (ours.values, theirs.values),
        (ours.tangent(directions), theirs.tangent(directions)),
        (ours.adjoint(weights), theirs.adjoint(weights)),
    ]:
        assert np.linalg.norm(a - b) < 1e-6 * np.linalg.norm(b)


@pytest.mark.parametrize(
    ("times", "message"),
    [("[0.4, 0.2]", "out of order"), ("[0.5, 2]", "2 is outside the simulation"), ("['noon']", "must be numbers")],
)
def test_mistakes_in_the_times(tmp_path, times, message):
    with pytest.raises(DinoedError, match=message):
        load(tmp_path, (TIMES, times))
