"""Grids, launchers, devices and comparisons."""

import csv
import json
import os
from contextlib import ExitStack

import numpy as np
import pytest
from support import finish

from dinoed import DinoedError, resources
from dinoed.commands.launch import compose_job
from dinoed.jobs.cluster import slurm_cluster
from dinoed.report.comparison import summarise, write_tables


def results(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("*/metrics.json"))]


def test_a_preset_and_its_comparison(cli):
    cli.result("train", None, "experiment=training_size", "data.train=16,32", "seed=0,1")
    runs = results(cli.out)
    assert (len(runs), sum(run["samples_computed"] for run in runs)) == (8, 32)
    cli.result("compare", None, "experiment=training_size")
    with (cli.out / "table.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["loss"], row["data.train"], row["runs"]) for row in rows] == [
        (loss, size, "2") for loss in ("dino", "no_jacobian") for size in ("16", "32")
    ]
    errors = [run["jacobian_error"] for run in runs[:2]]
    assert float(rows[0]["jacobian_error_mean"]) == pytest.approx(np.mean(errors))
    assert float(rows[0]["jacobian_error_std"]) == pytest.approx(np.std(errors, ddof=1))
    assert all((cli.out / name).stat().st_size for name in ("table.md", "table.tex", "plots.png", "plots.pdf"))
    design, training = cli.design(), {run["run_id"]: run["costs"]["training"]["cpu_seconds"] for run in runs}
    assert design["speedup"]["sweep_cpu_seconds"] == pytest.approx(
        sum(training.values()) - training[design["training_run_id"]]
    )


def test_tables_keep_text_as_text(tmp_path):
    write_tables(
        tmp_path, summarise([({"file": name}, {"F_error": 0.0125}) for name in ("=a_b|<c>", "\\x%")], ["F_error"])
    )
    assert "| =a_b\\|\\<c\\> | 1 | 1.25 |" in (tmp_path / "table.md").read_text()
    assert "\\textbackslash{}x\\% & 1 & 1.25" in (tmp_path / "table.tex").read_text()
    assert "'=a_b" in (tmp_path / "table.csv").read_text()


def test_a_failed_job_fails_alone(cli):
    assert "diverged" in cli.refusal("train", "-m", "trainer.learning_rate=1e6,1e-3")
    assert cli.statuses() == ["FAILED", "FINISHED"]


REPORTS_CORES = """
import os, dinoed, dinoed.resources
def build():
    open(f"{__file__}.{os.getpid()}", "w").write(str(dinoed.resources.cores()))
    return dinoed.load_problem("diffusion", cells=6)
"""


@pytest.mark.parametrize(
    "launcher", [["hydra/launcher=joblib"], ["hydra/launcher=submitit_local"]], ids=["joblib", "submitit"]
)
def test_launchers_share_samples_and_cores(cli, launcher):
    (cli.root / "model.py").write_text(REPORTS_CORES)
    model = "problem=python", "problem.file=model.py", "executor.workers=null"
    finish(cli.start("train", "-m", "seed=0,1", "paths.out=grid", *model, *launcher))
    assert sum(run["samples_computed"] for run in results(cli.root / "grid")) == 32
    assert cli.statuses() == ["FINISHED"] * 2
    shares = [int(path.read_text()) for path in cli.root.glob("model.py.*")]
    assert sum(shares) <= max(2, os.cpu_count())


def test_ddp_inside_a_multirun_equals_one_process(cli):
    finish(cli.start("train", "-m", "trainer=ddp", "seed=0,1", "trainer.optimizer=adam", "paths.out=grid"))
    assert cli.statuses() == ["FINISHED"] * 2
    assert sorted(path.name for path in (cli.root / "grid").iterdir()) == ["0", "1"]
    alone = [cli.train(f"seed={seed}", "trainer.optimizer=adam")["validation_error"] for seed in (0, 1)]
    assert [run["validation_error"] for run in results(cli.root / "grid")] == pytest.approx(alone, rel=1e-4)


def test_jobs_spread_one_per_gpu(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "gpu_count", lambda: 2)
    with ExitStack() as jobs:
        with resources.claim_device("auto", tmp_path) as first:
            others = [jobs.enter_context(resources.claim_device(kind, tmp_path)) for kind in ("gpu", "cpu")]
        later = [jobs.enter_context(resources.claim_device("auto", tmp_path)) for _ in range(3)]
    assert [first, *others, *later] == ["cuda:0", "cuda:1", "cpu", "cuda:0", "cuda:0", "cuda:1"]
    monkeypatch.setattr(resources, "gpu_count", lambda: 0)
    with pytest.raises(DinoedError, match="sees none"), resources.claim_device("gpu", tmp_path):
        pass


def test_the_slurm_job_script():
    overrides = ["executor=slurm", "executor.slurm.queue=long", "executor.slurm.cores=4"]
    settings = compose_job("train", [*overrides, "+executor.slurm.scheduler_options.host=127.0.0.1"]).config.executor
    with slurm_cluster(settings) as cluster:
        script = cluster.job_script()
    assert all(part in script for part in ("#SBATCH -p long", "--cpus-per-task=4", "--nthreads 1", "--nworkers 4"))
