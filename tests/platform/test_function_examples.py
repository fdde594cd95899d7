"""The examples of docs/guides/own-model.md, as scripts at tiny sizes and as problem files."""

import runpy

import numpy as np
import psutil
import pytest
from support import REPOSITORY

import dinoed

pytestmark = pytest.mark.slow
EXAMPLES = REPOSITORY / "examples/functions"
TINY = {"inner": 512, "outer": 64, "race_samples": 64, "eig_outer": 0, "pde_random_designs": 1, "restarts": 0}
TINY |= {"first_steps": 100, "minutes": 1e-3}


@pytest.fixture
def script(monkeypatch):
    """Runs one with these options, and returns its design. `inspect` first gets the same file's problem."""
    run = dinoed.run

    def run_script(name, inspect, **sizes):
        def tiny_run(problem, **options):
            from_file = dinoed.load_problem("python", path)
            assert dinoed.check(from_file).passed
            inspect(from_file)
            return run(problem, **options | TINY | sizes)

        path = EXAMPLES / f"{name}.py"
        assert len(path.read_text().splitlines()) < 40
        monkeypatch.setattr(dinoed, "run", tiny_run)
        return runpy.run_path(str(path), run_name="__main__")["design"]

    return run_script


def at_mean(problem):
    return problem.model.solve(problem.prior.mean).values


def test_the_manuals_first_function(cli):
    code = (REPOSITORY / "docs/guides/own-model.md").read_text().split("```python\n")[1].split("```")[0]
    (cli.root / "decay.py").write_text(code)
    cli.defaults = ["problem=python", f"problem.file={cli.root / 'decay.py'}", "executor.workers=1", "run.solves=200"]
    cli.defaults += [f"{'run' if key in ('first_steps', 'minutes') else 'design'}.{key}={TINY[key]}" for key in TINY]
    cli.defaults += ["design.budget=2", "run.minutes=5"]
    first, again = (cli.result("run", "design.json") for _ in range(2))
    assert min(first["sensors"]) == 0  # the earliest reading tells the size
    assert first["verification"]["truths"] == 80  # the judge has its whole share
    assert again["run"]["solves"] == 2 < first["run"]["solves"] <= 200


def test_pharmacokinetics(script):
    def inspect(problem):
        hours = problem.candidates.points[:, 0]
        assert at_mean(problem) == pytest.approx(20 / 0.9 * (np.exp(-0.1 * hours) - np.exp(-hours)), rel=1e-5)

    design = script("pharmacokinetics", inspect, first_samples=32, data={"validation": 8, "basis": 8}, budget=3)
    assert len(design.sensors) == 3
    assert 1.5 < design.value < 4.1


def test_epanet(script, tmp_path):
    wntr = pytest.importorskip("wntr")

    def inspect(problem):
        network = wntr.network.WaterNetworkModel("Net3")
        network.options.time.duration = 0
        metres = wntr.sim.WNTRSimulator(network).run_sim().node["pressure"].iloc[0]  # a solver that is not EPANET
        assert at_mean(problem) == pytest.approx(metres[list(problem.candidates.names)].to_numpy() * 1.4216, abs=0.1)

    summary = script("epanet", inspect, solves=120).summary
    assert summary["run"]["solves"] <= 120
    assert summary["baselines"]["random"]["difference"] > 0


def test_a_command_line_program(script):
    def inspect(problem):
        fin = 70 * np.sinh(8**0.5 * (1 - problem.candidates.points[:, 0])) / np.sinh(8**0.5)
        assert at_mean(problem) == pytest.approx(fin, rel=0.01)

    (warning,) = [text for text in script("program", inspect, solves=120).summary["warnings"] if "runs failed" in text]
    assert "time limit of 1 s" in warning


def test_a_um_bridge_server_on_loopback(script, monkeypatch):
    pytest.importorskip("umbridge")
    monkeypatch.setenv("MODEL_URL", "")  # the script sets it

    def inspect(problem):
        (server,) = [child for child in psutil.Process().children() if "beam_server" in " ".join(child.cmdline())]
        assert [each.laddr.ip for each in server.net_connections() if each.status == "LISTEN"] == ["127.0.0.1"]
        x = problem.candidates.points[:, 0]
        assert at_mean(problem) == pytest.approx(x**2 * (3 - x) / 6, abs=0.01)

    assert script("um_bridge", inspect, solves=120).summary["baselines"]["random"]["difference"] > 0


@pytest.mark.filterwarnings("ignore::Warning:(simpeg|pymatsolver)")
def test_resistivity(script):
    pytest.importorskip("simpeg")

    def inspect(problem):
        """On a uniform ground of 100 Ωm, n dipoles of 10 m apart, the reading is ρ / (π a n (n + 1) (n + 2))."""
        apart = np.arange(2, 5)
        assert np.exp(at_mean(problem)[1:4]) == pytest.approx(10 / (np.pi * apart * (apart + 1) * (apart + 2)), rel=0.2)

    sizes = {"first_samples": 24, "data": {"validation": 4, "basis": 4}, "first_steps": 300, "samples": 8}
    design = script("resistivity", inspect, **sizes, budget=2, minutes=5, solves=100)
    assert design.surrogate.metrics["validation_jacobian_error"] < 0.3
