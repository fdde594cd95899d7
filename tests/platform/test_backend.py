"""The second process that calls MLflow, and the empty store that new ones are copied from."""

import os
import signal
import sqlite3
from contextlib import closing

import psutil
import pytest
from support import finish, kill, wait_until

from dinoed.platform.tracking import backend


def content(path):
    with closing(sqlite3.connect(path)) as store:  # the order of a table's constraints is not fixed
        return sorted(sorted(line.strip(", \t") for line in statement.splitlines()) for statement in store.iterdump())


def test_a_copied_store_equals_a_migrated_one(tmp_path, monkeypatch):
    for name in ("first", "copied"):
        backend.create_database(tmp_path / name)
    (tmp_path / "__pycache__").touch()  # nothing can be kept there
    monkeypatch.setattr(backend, "__file__", str(tmp_path / "backend.py"))
    backend.create_database(tmp_path / "migrated")
    assert content(tmp_path / "copied") == content(tmp_path / "migrated")


def training(cli, monkeypatch, *overrides):
    """A process that has begun to train, and its helper."""
    if (os.cpu_count() or 1) < 2:
        pytest.skip("one core has no helper")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    process = cli.start("train", *overrides)
    wait_until(lambda: list(cli.root.glob("outputs/progress/*.npz")), process)
    (helper,) = psutil.Process(process.pid).children()
    return process, helper


@pytest.mark.slow
def test_ctrl_c_is_recorded_and_leaves_no_process(cli, monkeypatch, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass it on ignored
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    process, helper = training(cli, monkeypatch, "trainer.max_epochs=100000")
    request.addfinalizer(lambda: kill(process))
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(60) == 130
    assert "Traceback" not in process.log.read_text()
    assert cli.statuses() == ["KILLED"]
    assert not helper.is_running()


@pytest.mark.slow
def test_a_run_is_whole_though_its_helper_dies(cli, monkeypatch):
    process, helper = training(cli, monkeypatch, "trainer.max_epochs=200")
    helper.kill()
    finish(process)
    assert cli.statuses() == ["FINISHED"]
    assert cli.query("SELECT count(DISTINCT step) FROM metrics WHERE key = 'curve.train_loss'") == [(200,)]
    assert list(cli.root.glob("outputs/mlflow/artifacts/*/artifacts/checkpoint.npz"))
