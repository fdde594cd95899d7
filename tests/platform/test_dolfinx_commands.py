"""A DOLFINx model in a file, from the command line and as the guide has it."""

import json
import re
import sys

import numpy as np
import pytest
from dolfinx_support import needs_dolfinx
from support import REPOSITORY, SMALL, Cli, finish, write_measurements

import dinoed

DIFFUSION = REPOSITORY / "examples/dolfinx/diffusion.py"


def test_without_dolfinx_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    for attempt in (lambda: dinoed.Problem.from_dolfinx(*[None] * 6), lambda: dinoed.dolfinx_mesh(None)):
        with pytest.raises(dinoed.DinoedError, match=r"make dolfinx.*conda-forge"):
            attempt()


@needs_dolfinx
def test_the_guide(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/guides/dolfinx.md").read_text(), re.DOTALL)
    file = tmp_path / "model.py"
    file.write_text(code)
    cli = Cli(tmp_path, [*SMALL, "problem=python", f"problem.file={file}"])
    assert cli.run("check") == 0 and "The Jacobian is right" in cli.output

    (tmp_path / "places.csv").write_text("x,y\n0,0.3\n0.33,0.71\n1,1\n")
    moved = dinoed.load_problem("python", file, candidates=tmp_path / "places.csv")
    wall, inside, corner = moved.model.solve(moved.prior.mean).values
    assert abs(wall) < 1e-12 and 1 < inside < corner < 10 ** (1 / 3)  # where u³ alone would balance the source

    data = write_measurements(tmp_path / "data.csv", [[0.33, 0.71], [0.1, 0.2]], [1.5, 0.6])
    np.testing.assert_allclose(cli.infer(f"measurements={data}", "noise.std=0.001")["predicted"], [1.5, 0.6], atol=1e-3)


@needs_dolfinx
def test_diffusion_gets_a_confirmed_design_from_worker_processes(tmp_path):
    """The built-in benchmark, which shares no solver with it, must find that design about as good as its own."""
    file = tmp_path / "model.py"
    file.write_text(DIFFUSION.read_text().replace("cells: int = 64", "cells: int = 16"))
    cli = Cli(tmp_path, ["problem=python", f"problem.file={file}"])
    finish(cli.start("run", "executor.workers=2", "paths.out=out"))
    design = json.loads((tmp_path / "out/design.json").read_text())
    assert design["verification"]["confirmed"]

    built_in = dinoed.load_problem("diffusion", cells=16)
    draws = built_in.prior.fluctuations(np.random.default_rng(0), 200).T
    jacobians = [built_in.model.solve(draw).adjoint(np.eye(50)) for draw in draws]
    grams = np.array([each.T @ built_in.prior.covariance(each) for each in jacobians]) / 0.1**2

    def gain(sensors):
        return np.linalg.slogdet(np.eye(len(sensors)) + grams[:, sensors][:, :, sensors])[1].mean()

    greedy = []
    for _ in range(5):
        greedy.append(max(set(range(50)) - set(greedy), key=lambda each: gain([*greedy, each])))
    assert design["criterion"] == "D" and gain(design["sensors"]) > 0.95 * gain(greedy)
