"""A root and an MLflow store that release 692dd61 really wrote, opened by this one."""

import os
import shutil
import subprocess
import sys

import pytest
from support import REPOSITORY, Cli

import dinoed

pytestmark = pytest.mark.slow
SIZES = [
    *("mesh.cells=4", "data.train=32", "data.validation=8", "data.test=0", "data.basis=8", "trainer.steps=150"),
    *("network.width=32", "network.depth=2", "executor.workers=1", "design.budget=3", "design.samples=8"),
    *("design.verify_samples=4", "design.random_designs=2", "design.hippylib_cases=0", "design.eig_outer=0"),
]
LAYERED = """\
mesh: aquifer.msh
coefficient: 250
source: 0.0003
boundaries: {river: {value: 50}}
prior: {std: 0.6, correlation_length: [2200, 1300]}
candidates: wells.csv
"""
COMMANDS = """\
import sys, dinoed.cli
for command in sys.argv[1:]:
    dinoed.cli.main(command.split("|"))
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The release comes from the git history. It trains and designs on a benchmark, and trains on a layered site."""
    code, cli = tmp_path_factory.mktemp("release"), Cli(tmp_path_factory.mktemp("root"), SIZES)
    archive = subprocess.run(["git", "archive", "692dd61", "src"], cwd=REPOSITORY, capture_output=True)
    if archive.returncode:
        pytest.skip("the git history is missing")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=code, check=True)
    for name in ("aquifer.msh", "wells.csv"):
        shutil.copy(REPOSITORY / "examples/aquifer" / name, cli.root)
    (cli.root / "layered.yaml").write_text(LAYERED)
    cli.site = (
        "problem=site",
        f"problem.file={cli.root / 'layered.yaml'}",
        "mesh.cells=null",
        "data.train=4",
        "trainer.steps=2",
    )
    commands = [
        cli.arguments("train", "paths.out=trained"),
        cli.arguments("design"),
        cli.arguments("train", *cli.site, "data.validation=2", "data.basis=2", "paths.out=layered"),
    ]
    environment = os.environ | {"PYTHONPATH": str(code / "src")}
    subprocess.run(
        [sys.executable, "-c", COMMANDS, *map("|".join, commands)], cwd=cli.root, env=environment, check=True
    )
    return cli


def test_its_runs_and_samples_are_used_beside_new_ones(released):
    first = released.design("design.race_samples=0")
    assert first["training_run_id"] in (released.root / "trained/metrics.json").read_text()
    worse = released.train("trainer.steps=5")
    assert worse["samples_computed"] == 0
    assert released.design("design.race_samples=0")["training_run_id"] == first["training_run_id"]
    better = released.train("trainer.steps=600")
    assert released.design("design.race_samples=0")["training_run_id"] == better["run_id"]
    for runs in ("train", "design"):
        released.result("compare", None, f"compare.runs={runs}")
        assert (released.out / "table.md").read_text().count("\n") > 2


def test_what_it_made_with_the_wrong_prior_is_never_used_silently(released):
    reason = "wrong variance near the boundary"
    assert dinoed.Surrogate.load(released.root / "layered/checkpoint.npz").metrics["train_samples"] == 4
    assert reason in released.refusal("design", *released.site)
    assert reason in released.refusal("design", *released.site, f"checkpoint={released.root / 'layered'}")
    assert released.train(*released.site, "data.validation=2", "data.basis=2")["samples_computed"] == 4
    assert reason in released.errors
