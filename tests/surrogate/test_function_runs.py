"""The runs of a plain function: counted, cached, and safe from one another's failures."""

import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
from scipy import stats
from support import kill, wait_until

import dinoed
from dinoed.surrogate.samples.executors import Workers
from dinoed.surrogate.samples.failures import _where, failures_warning
from dinoed.surrogate.samples.tally import LimitReachedError
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace

PRIOR = dinoed.Parameters({"x": stats.uniform(0, 10), "rate": stats.lognorm(0.5, scale=2)})


def plain(p):
    return np.stack([p["x"], p["rate"], p["x"] * p["rate"]], axis=-1)


def workspace(function, root, *options, **keywords):
    return Workspace(dinoed.Problem.from_function(function, PRIOR, [0, 1, 2], *options, **keywords), root)


def draws(space, count):
    return PRIOR.named(space.stream("train", count)[0].parameters(space.problem, np.arange(count)))


def train(space, count):
    return space.samples("train", count, Wanted())


class Counter:
    def __init__(self, function):
        self.function, self.runs = function, 0

    def __call__(self, p):
        self.runs += np.size(p["x"])
        return self.function(p)


def raises(p):
    if np.any(p["rate"] > 3):
        raise ValueError(f"no convergence at {p['rate']}")
    return plain(p)


FAILING = {
    "ValueError: no convergence": (raises, {}),
    r"line \d+: ValueError": (raises, {"vectorized": True}),
    "NaN or infinity": (lambda p: np.where(p["rate"][:, None] > 3, np.nan, plain(p)), {"vectorized": True}),
    "SystemExit: 2": (lambda p: sys.exit(2) if p["rate"] > 3 else plain(p), {}),
    "shape": (lambda p: plain(p)[: 2 if p["rate"] > 3 else 3], {}),
    r"crashed \(Killed": (
        lambda p: os.kill(os.getpid(), signal.SIGKILL) if p["rate"] > 3 else plain(p),
        {"timeout": np.inf},
    ),
}


@pytest.mark.parametrize("reason", FAILING)
def test_a_failure_costs_no_other_run_and_is_placed(reason, tmp_path):
    function, options = FAILING[reason]
    space = workspace(function, tmp_path, **options)
    assert failures_warning(space) is None
    train(space, 20)
    samples, drawn = train(space.with_data(train=64), 64), draws(space, 64)
    runs = drawn["rate"] <= 3
    np.testing.assert_allclose(samples.load()["values"], plain(drawn)[runs])
    warning = failures_warning(space)
    assert re.search(rf"^{(~runs).sum()} of the model's 64 runs failed \(.*{reason}", warning)
    limit = float(re.search(rf"all {(~runs).sum()} have rate above ([\d.]*\d)", warning)[1])
    assert np.array_equal(drawn["rate"] <= limit, runs)


def test_failures_at_random_get_no_place_and_two_regions_get_two(tmp_path):
    scattered = workspace(lambda p: plain(p) * (np.nan if 1e6 * p["x"] % 1 < 0.2 else 1), tmp_path)
    train(scattered, 200)
    assert " have " not in failures_warning(scattered)
    two = workspace(lambda p: raises(p) * (np.nan if p["x"] < 1 else 1), tmp_path)
    train(two, 200)
    assert re.search(r"× .*; .*× .*of them have rate above (3|2\.9).*more have x below (1|0\.9)", failures_warning(two))


def test_a_region_is_placed_even_where_the_chances_of_many_underflow():
    values = np.arange(4000.0)
    assert _where({"x": values}, values >= 2000) == ["all 2,000 have x above 1999.5"]


def ends(pid):
    """Whether it does within a minute. Nobody may be left to reap it."""
    with suppress(psutil.NoSuchProcess):
        for _ in range(600):
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.1)
        else:
            return False
    return True


def test_a_run_that_hangs_is_killed_with_its_children(tmp_path):
    def hangs(p):
        if p["rate"] == worst:
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (tmp_path / "child").write_text(str(child.pid))
            child.wait()
        return plain(p)

    worst = draws(workspace(plain, tmp_path), 4)["rate"][1]
    space = workspace(hangs, tmp_path, timeout=2)
    assert train(space, 4).solved.tolist() == [0, 2, 3]
    assert "time limit of 2 s" in failures_warning(space)
    assert ends(int((tmp_path / "child").read_text()))


def test_when_nearly_all_fail_the_users_line_is_shown_and_nothing_is_held_against_them(tmp_path):
    server = {"up": [1.0]}
    function = lambda p: plain(p) * server["up"][0]  # noqa: E731
    space, server["up"] = workspace(function, tmp_path), []
    for attempt in (lambda: train(space, 40), lambda: workspace(function, tmp_path)):
        with pytest.raises(dinoed.DinoedError, match=r"test_function_runs\.py, line \d+: IndexError: list index"):
            attempt()
    server["up"] = [1.0]
    assert train(workspace(function, tmp_path), 40).failed == 0


@pytest.mark.parametrize(
    ("function", "options"),
    [(plain, {}), (plain, {"derivatives": "differences"}), (raises, {"vectorized": True})],
)
def test_every_run_is_counted_and_the_limit_holds(function, options, tmp_path):
    counter = Counter(function)
    problem = dinoed.Problem.from_function(counter, PRIOR, [0, 1, 2], **options)
    assert problem.identity
    assert counter.runs == 0
    space = Workspace(problem, tmp_path)
    space.tally.most = 300
    train(space, 40)
    space.with_data(basis=4).samples("validation", 4, Wanted(rows=3))
    with pytest.raises(LimitReachedError):
        for count in range(32, 1000, 32):
            space.samples("fresh", count, Wanted())
    assert 260 < counter.runs == space.tally.solves <= 300


def test_a_whole_run_counts_the_differences():
    counter = Counter(plain)
    problem = dinoed.Problem.from_function(counter, PRIOR, [0, 1, 2], "differences")
    sizes = {"first_samples": 16, "first_steps": 20, "data": {"validation": 4, "basis": 4}, "eig_outer": 0}
    design = dinoed.run(problem, budget=1, criterion="A_trace", noise=0.5, solves=600, **sizes)
    assert counter.runs == design.summary["run"]["solves"] <= 600


@pytest.mark.parametrize("kind", ["exact", "noisy", "fails at the mean"])
def test_the_cache_is_kept_until_the_model_changes(kind, tmp_path):
    rng, data = np.random.default_rng(0), {"offset": 0.0}

    def function(p):
        assert kind != "fails at the mean" or abs(p["x"] - 5) > 0.5
        return plain(p) + data["offset"] + (kind == "noisy") * 1e-3 * rng.standard_normal(3)

    computed = []
    for data["offset"] in (0.0, 0.0, 0.0, 0.02, 0.02, 0.0):
        computed.append(train(workspace(function, tmp_path), 8).computed)
    assert computed == [8, 0, 0, 8, 0, 0]
    assert workspace(function, tmp_path).problem.behaviour == workspace(function, tmp_path).problem.behaviour


def test_a_change_in_a_branch_that_the_test_point_misses_starts_a_new_cache(tmp_path):
    def computed(limit):
        names = {"plain": plain}
        exec(f"def scale(p): return 2 if p['x'] > {limit} else 1\ndef f(p): return plain(p) * scale(p)", names)
        return train(workspace(names["f"], tmp_path), 4).computed

    assert [computed(limit) for limit in (9, 9, 8)] == [4, 0, 4]


def test_costly_runs_survive_an_interruption(tmp_path):
    def costly(p):
        if counter.runs <= 2:
            time.sleep(0.25)  # these tell its cost
        if counter.runs == 2 + 6:
            raise KeyboardInterrupt
        return plain(p)

    counter = Counter(costly)
    with pytest.raises(KeyboardInterrupt):
        train(workspace(counter, tmp_path), 32)
    assert train(workspace(counter, tmp_path), 32).computed == 32 - 5


def test_a_limit_loses_no_run_that_was_under_way(tmp_path):
    space = workspace(plain, tmp_path)
    space.workers, space.tally.most = Workers(4), space.tally.solves + 3 * space.shard_size
    with pytest.raises(LimitReachedError):
        train(space, 4 * space.shard_size)
    assert train(workspace(plain, tmp_path), 3 * space.shard_size).computed == 0


HANGING = """
import pathlib, signal, subprocess, dinoed
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
def f(m):
    child = subprocess.Popen(["sleep", "600"])
    pathlib.Path("child.new").write_text(str(child.pid))
    pathlib.Path("child.new").rename("child")
    child.wait()
dinoed.Problem.from_function(f, dinoed.GaussianPrior([0.0], [1.0]), [0], timeout=600).behaviour
"""


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_simulator_outlives_the_command(how, tmp_path):
    process = subprocess.Popen([sys.executable, "-c", HANGING], cwd=tmp_path, start_new_session=True)
    wait_until((tmp_path / "child").exists, process)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(how)
    try:
        assert process.wait(60) == -how
        assert all(ends(each.pid) for each in family)
    finally:
        kill(process)
    assert len(family) == 3  # the keeper, the function's process, and its program


MODEL = """
import os, dinoed, scipy.stats, factor_of_the_model
from factor_of_the_model import FACTOR
def f(p):
    with open(__file__ + ".runs", "a") as file:
        file.write("x")
    return os._exit(3) if p["x"] > 9 else [FACTOR * p["x"]]
def build():
    return dinoed.Problem.from_function(f, dinoed.Parameters({"x": scipy.stats.uniform(0, 10)}), [0])
"""


@pytest.mark.parametrize("pool", ["threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_workers_make_no_other_runs_survive_crashes_and_follow_a_changed_module(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.py").write_text(MODEL)
    workers = Workers.local(2) if pool == "processes" else Workers(1, lambda: ThreadPoolExecutor(1))
    try:
        for factor in (1, 20):
            sys.modules.pop("factor_of_the_model", None)  # as for a new command
            (tmp_path / "factor_of_the_model.py").write_text(f"FACTOR = {factor}")
            (tmp_path / "model.py.runs").write_text("")
            space = Workspace(dinoed.load_problem("python", tmp_path / "model.py"), tmp_path, workers=workers)
            samples = train(space, 70)
            x = space.problem.prior.values(space.stream("train", 70)[0].parameters(space.problem, np.arange(70)))
            np.testing.assert_allclose(samples.load()["values"], factor * x[x[:, 0] <= 9])
            assert len((tmp_path / "model.py.runs").read_text()) == space.tally.solves == 72
            assert "exit code 3" in failures_warning(space)
    finally:
        workers.close()
