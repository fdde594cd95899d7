"""Work is spent only where it can change the answer, and some of it is done ahead."""

import subprocess
import sys
import textwrap
import threading
from dataclasses import replace

import numpy as np
import pytest
import torch
from linear_models import QUICK
from pest_cases import write

import dinoed
from benchmarks.small_problems import Small, seeded
from dinoed.clock import Stopwatch
from dinoed.placement.judge.scorer import Swaps
from dinoed.placement.plan import make_plan
from dinoed.placement.run import ahead
from dinoed.placement.scoring.laplace import LaplaceScoring
from dinoed.placement.settings import DesignSettings
from dinoed.placement.study import Study
from dinoed.problems.problem import Problem
from dinoed.problems.settings import NoiseSettings
from dinoed.resources import aside
from dinoed.surrogate.networks.random_features import SHAPE
from dinoed.surrogate.samples.executors import Workers
from dinoed.surrogate.samples.settings import DataSettings
from dinoed.surrogate.samples.workspace import Workspace


def plan_of(problem, **settings):
    return make_plan(problem, DesignSettings.parse(settings), NoiseSettings(), problem.file_settings, None, 0)


def test_a_first_order_design_does_not_import_torch(tmp_path):
    arguments = ["design", "problem=pest", f"problem.file={write(tmp_path)}", f"paths.root={tmp_path}"]
    arguments += ["design.budget=2", "design.criterion=forecast", "design.forecast=flux", f"paths.out={tmp_path}/out"]
    code = "import sys; from dinoed.cli import main; main(); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, *arguments], check=True, capture_output=True)
    assert '"run_id": "' in (tmp_path / "out/design.json").read_text()


def test_nor_does_a_cheap_function_with_its_checkpoint(tmp_path):
    code = """
        import sys, numpy as np, dinoed
        from dinoed.problems.engines.function import FunctionEngine
        FunctionEngine.seconds_per_run = lambda *_: 1e-6
        problem = dinoed.Problem.from_function(np.sin, dinoed.GaussianPrior(np.zeros(2), np.ones(2)), [0, 1])
        dinoed.run(problem, budget=1, noise=0.5, pde_draws=256, verify_draws=256, verify=False, out=sys.argv[1])
        sys.exit("torch" in sys.modules)
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(code), tmp_path], check=True, capture_output=True)
    np.testing.assert_allclose(
        dinoed.Surrogate.load(tmp_path / "checkpoint.npz").predict([[0.3, -1]]), np.sin([[0.3, -1]]), atol=0.01
    )


def test_near_the_bound_a_shorter_search_is_as_good():
    small = seeded(1, "mild", has_forecast=False)
    options = {"budget": 3, "samples": 32, "verify": False, "random_designs": 0, "eig_outer": 0}
    short, whole = (
        dinoed.design(small.problem, small.surrogate(512), stop_early=each, **options) for each in (True, False)
    )
    assert short.summary["bound"]["gap"] < 0.025
    assert short.summary["evaluations"] < whole.summary["evaluations"]
    assert small.determinant(short.sensors) > 0.995 * small.determinant(whole.sensors)


def test_no_search_is_made_under_an_approximation_that_clearly_fails(monkeypatch):
    """Squares cannot tell a sign, and Laplace's approximation claims that they do."""
    small = Small(lambda m: (m + 0.1) ** 2, 3, np.full(3, 0.05))
    monkeypatch.setattr(LaplaceScoring, "for_search", lambda _: pytest.fail("it searched"))
    summary = dinoed.design(small.problem, budget=2, criterion="A_trace", pde_draws=1024, cheap_factor=1).summary
    assert summary["estimator"] == "sampling" and summary["promise"]["given_up"]["laplace"] > 0.5


def test_what_is_solved_ahead_is_what_the_design_needs(tmp_path, monkeypatch):
    problem = dinoed.load_problem("diffusion", cells=4)
    space = Workspace(problem, tmp_path, workers=Workers.local(2, patience=1e9))
    surrogate = dinoed.train(
        problem, 8, data={"validation": 4, "basis": 4, "test": 0}, trainer={"optimizer": "least_squares"}, network=SHAPE
    )
    plan, solved = plan_of(problem, budget=2, verify_draws=32), threading.Event()
    monkeypatch.setattr(ahead, "aside", lambda work: aside(lambda: (work(), solved.set())))
    with ahead.solving_ahead(space, plan, surrogate.input_basis, 8):
        assert solved.wait(120)
    assert space.tally.solves == 8 + 32
    Study(space, plan, surrogate, 8)
    assert space.tally.solves == 8 + 32 + 1 + 3  # at the mean, and the runs that are repeated

    limited = replace(space, root=tmp_path / "limited")
    limited.tally.most = 1000
    with ahead.solving_ahead(limited, plan, surrogate.input_basis, 8):
        pass
    assert not list(limited.root.rglob("*.npz"))


def test_the_callers_threads_are_put_back():
    torch.set_num_threads(2)
    dinoed.design(seeded(1, "mild", has_forecast=False).problem, budget=1, method="spread", **QUICK)
    assert torch.get_num_threads() == 2


def test_work_on_the_side_is_in_no_stopwatch():
    spent = []

    def work():
        own = Stopwatch()
        while own.cpu < 0.3:
            pass
        spent.append(own.cpu)

    watch = Stopwatch()
    with aside(work):
        pass
    assert abs(watch.cpu) < spent[0] / 2


def test_a_large_mesh_has_its_swaps_screened_by_the_coarse_model(tmp_path, monkeypatch):
    def screened(is_large):
        monkeypatch.setattr(Problem, "has_large_mesh", is_large)
        problem = dinoed.load_problem("diffusion", cells=16)
        space = Workspace(problem, tmp_path, DataSettings(basis=4))
        maps = Study(space, plan_of(problem, budget=2, method="prior_mean", pde_draws=32), None, 4).model.maps
        maps.tables([[4, 47]], 4)
        before, swaps = space.tally.solves, Swaps.of([4, 47], plan_of(problem, budget=2).request.constraints)
        return maps.swap_leads(swaps, 4).mean(axis=1), space.tally.solves - before

    (exact, solves), (rough, none) = screened(False), screened(True)
    assert (solves, none) == (4, 0)
    assert 0 < np.abs(rough - exact).max() < 0.15 * np.ptp(exact)
