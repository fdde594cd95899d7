"""Trouble in the tracker or on the disk costs no finished work, is no result, and never hangs."""

import csv
import os
import shlex
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from servers import TrackingServer, relay_to
from support import Cli

from dinoed.platform.tracking import training

SEARCH = ["search=architecture", "search.space.reducer=null", "search.space.network.width=[16,32]"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = TrackingServer(tmp_path_factory.mktemp("server"))
    server.start()
    yield server
    server.stop()


@pytest.fixture
def relay(server, cli, request):
    """`cli` reaches the server through it, and has an experiment of its own there."""
    with relay_to(server.port) as relay:
        cli.defaults = [*cli.defaults, f"tracking.uri={relay.uri}", f"tracking.experiment={request.node.name}"]
        yield relay


def on_server(server, sql):
    with closing(sqlite3.connect(server.folder / "server.db", timeout=30)) as store:
        return [row[0] for row in store.execute(sql)]


def status(server, run):
    return on_server(server, f"SELECT status FROM runs WHERE run_uuid = '{run}'")[0]


def before_saving(monkeypatch, action):
    """Do this between the end of the training and the saving of its results."""
    save = training.save_results

    def act_and_save(*arguments):
        action()
        save(*arguments)

    monkeypatch.setattr(training, "save_results", act_and_save)


def trial_states(cli):
    with (cli.out / "trials.csv").open() as file:
        return [row["state"] for row in csv.DictReader(file)]


@pytest.mark.slow
def test_a_run_outlives_its_server_and_is_delivered_later(server, cli, monkeypatch):
    cli.defaults = [*cli.defaults, f"tracking.uri={server.uri}", "tracking.timeout=1", "mesh.cells=5"]
    before_saving(monkeypatch, server.stop)
    try:
        run = cli.train()["run_id"]
        assert str(cli.out) in cli.output
        assert f"run {run} is not complete in MLflow" in cli.errors
        assert status(server, run) == "RUNNING"
        assert "Cannot reach the MLflow store" in cli.refusal("design")
    finally:
        server.start()
    (cli.out / "checkpoint.npz").unlink()
    assert cli.design()["training_run_id"] == run
    assert (
        len(on_server(server, f"SELECT step FROM metrics WHERE run_uuid = '{run}' AND key = 'curve.train_loss'")) == 20
    )
    assert not list(cli.root.glob("outputs/running/*/*.files"))


@pytest.mark.slow
def test_a_frozen_server_hangs_nothing(server, cli):
    os.killpg(server.process.pid, signal.SIGSTOP)
    try:
        assert "timed out" in cli.refusal("train", f"tracking.uri={server.uri}", "tracking.timeout=1")
    finally:
        os.killpg(server.process.pid, signal.SIGCONT)


@pytest.mark.slow
def test_failed_uploads_and_downloads(server, relay, cli):
    cli.defaults += ["tracking.timeout=1", "mesh.cells=4"]
    worse = cli.train("trainer.steps=2")["run_id"]
    relay.fault = lambda method, path: 500 if method == "PUT" and "checkpoint" in path else None
    better = cli.train("trainer.steps=100")["run_id"]
    assert str(cli.out) in cli.output
    assert (status(server, worse), status(server, better)) == ("FINISHED", "RUNNING")

    relay.fault = lambda method, path: 401 if method == "GET" and better in path and "checkpoint" in path else None
    assert "denied access" in cli.refusal("design")
    assert status(server, better) == "FINISHED"

    relay.fault = lambda method, path: None
    next(server.folder.glob(f"*/{better}/artifacts/checkpoint.npz")).unlink()
    assert cli.design()["training_run_id"] == worse
    assert "it is missing" in cli.errors


@pytest.mark.slow
def test_an_outage_fails_no_trial(server, relay, cli):
    search = *SEARCH, "search.trials=2", "search.workers=1", "search.prune=false", "mesh.cells=3"
    seen = []

    def gone_with_the_first_checkpoint(method, path):
        seen.append(path)
        return "drop" if any("checkpoint.npz" in path for path in seen) else None

    relay.fault = gone_with_the_first_checkpoint
    assert "Cannot reach the MLflow store" in cli.refusal("train", *search, "tracking.timeout=1")
    first = next(path for path in seen if "checkpoint.npz" in path).split("/")[-3]

    drops = ["drop"] * 3
    relay.fault = lambda method, path: drops.pop() if drops and path.endswith("runs/create") else None
    cli.train(*search)
    assert not drops
    assert trial_states(cli) == ["COMPLETE"] * 2
    assert first in (cli.out / "trials.csv").read_text()
    assert status(server, first) == "FINISHED"


@pytest.mark.slow
def test_a_store_of_another_schema_blocks_only_what_needs_it(trained, tmp_path):
    checkpoint, older = trained.metrics["checkpoint"], Cli(tmp_path, trained.defaults)
    database = older.root / "outputs/mlflow/mlflow.db"
    database.parent.mkdir(parents=True)
    database.write_bytes((trained.root / "outputs/mlflow/mlflow.db").read_bytes())
    with closing(sqlite3.connect(database)) as store, store:
        store.execute("UPDATE alembic_version SET version_num = '0584bdc529eb'")
    assert f"mlflow db upgrade sqlite:///{database}" in (message := older.refusal("train"))
    assert "server" not in message
    design = older.design(f"checkpoint={checkpoint}")
    assert (len(design["sensors"]), design["run_id"]) == (3, None)
    assert "not recorded in MLflow" in older.errors


ON_A_SMALL_DISK = """
mount -t tmpfs -o size=16m tmpfs {root} || exit
{python} -c "$0" {arguments}
"""
FILL_AND_FREE = """
import contextlib, pathlib, subprocess, sys
import dinoed.cli
from dinoed.platform.tracking import training
root, save = pathlib.Path(sys.argv[2].partition("=")[2]), training.save_results
def attempt():
    try:
        dinoed.cli.main(sys.argv[1:])
    except SystemExit as stop:
        print("status", stop.code, file=sys.stderr)
def fill_and_save(*arguments):
    with contextlib.suppress(OSError):
        (root / "filler").write_bytes(bytes(2**24))
    save(*arguments)
training.save_results = fill_and_save
attempt()
training.save_results = save
(root / "filler").unlink()
attempt()
subprocess.run(["mount", "--bind", root, root], check=True)
subprocess.run(["mount", "-o", "remount,bind,ro", root], check=True)
attempt()
"""


@pytest.mark.slow
def test_a_full_disk_and_then_a_read_only_one(cli):
    """On a real file system, which only the test's own processes see."""
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if (
        not Path("/usr/bin/unshare").exists()
        or subprocess.run([*private, f"mount -t tmpfs tmpfs {cli.root}"]).returncode
    ):
        pytest.skip("this user cannot mount a file system")
    script = ON_A_SMALL_DISK.format(
        root=shlex.quote(str(cli.root)),
        python=shlex.quote(sys.executable),
        arguments=shlex.join(cli.arguments("train")),
    )
    done = subprocess.run([*private, script, FILL_AND_FREE], capture_output=True, text=True, timeout=300)
    assert "Traceback" not in done.stderr
    full, freed_and_read_only, _ = done.stderr.split("status 1\n")
    assert "checkpoint.npz: No space left on device" in full
    assert "Resuming training after epoch 20 of 20" in freed_and_read_only
    assert done.stdout.count("Trained on 32 samples") == 1
    assert "Read-only file system" in freed_and_read_only
