"""The architecture search."""

import csv

import pytest
from support import finish, kill, wait_until

SEARCH = ["search=architecture", "search.space.reducer=null", "search.space.network.width=[16,32]"]


def trials(folder):
    with (folder / "trials.csv").open() as file:
        return list(csv.DictReader(file))


def test_failures_pruning_children_and_the_winner(cli):
    rates = "search.space.trainer.learning_rate=[1e6,1e-6,0.01]"
    winner = cli.train(*SEARCH, rates, "search.trials=14", "search.workers=1")
    rows = trials(cli.out)
    assert {row["state"] for row in rows} == {"COMPLETE", "FAIL", "PRUNED"}
    assert all("diverged" in row["error"] for row in rows if row["state"] == "FAIL")
    best = min((row for row in rows if row["state"] == "COMPLETE"), key=lambda row: float(row["validation_error"]))
    assert winner["run_id"] == best["run_id"] == cli.design()["training_run_id"]
    parent = winner["search"]["run_id"]
    assert cli.query("SELECT value FROM tags WHERE key = 'mlflow.parentRunId'") == [(parent,)] * 14
    assert cli.query("SELECT run_uuid FROM latest_metrics WHERE key = 'observable_error'") == [(winner["run_id"],)]
    assert {"history.png", "importance.png"} <= {
        path.name for path in cli.root.glob(f"outputs/mlflow/artifacts/{parent}/*/*")
    }


def test_a_killed_search_resumes_without_repeating_trials(cli):
    def finished():
        made = (cli.root / "outputs/mlflow/mlflow.db").exists()
        return {run for (run,) in cli.query("SELECT run_uuid FROM runs WHERE status = 'FINISHED'")} if made else set()

    command = *SEARCH, "search.trials=6", "search.workers=2", "search.prune=false", "trainer.steps=100", "paths.out=out"
    process = cli.start("train", *command)
    wait_until(lambda: len(finished()) >= 2 and cli.statuses().count("RUNNING") > 1, process)
    kill(process)
    before = finished()
    finish(cli.start("train", *command))
    rows = trials(cli.root / "out")
    assert [row["state"] for row in rows] == ["COMPLETE"] * 6
    assert before < {row["run_id"] for row in rows}
    assert len({row["trainer.learning_rate"] for row in rows}) == 6
    assert cli.statuses().count("FINISHED") == 6 + 1
    assert "RUNNING" not in cli.statuses()


def test_trials_on_dask(cli):
    cli.train(*SEARCH, "search.trials=2", "executor=dask")
    assert [row["state"] for row in trials(cli.out)] == ["COMPLETE"] * 2


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("+search.space.network.widht=[1]", "Did you mean network.width"),
        ("search.space.network.family=[cnn]", "network.family='cnn'"),
        ("search.space.network.depth.low=9", "search.space.network.depth"),
    ],
)
def test_bad_spaces(cli, override, message):
    assert message in cli.refusal("train", *SEARCH, override)
