"""A wait for another process is announced once, and nothing is said where there is none."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from dinoed.files.archive import npz, shards


def test_a_wait_for_a_lock(tmp_path, caplog, monkeypatch):
    path, announced, log_wait = tmp_path / "entry.npz", Future(), npz.log_wait
    monkeypatch.setattr(npz, "log_wait", lambda path: announced.set_result(log_wait(path)))
    caplog.set_level(logging.INFO, "dinoed")
    with ThreadPoolExecutor(1) as other:
        with npz.lock_for(path):
            waiting = other.submit(npz.cached, path, "field", lambda: pytest.fail("it did not wait"))
            announced.result(60)
            npz.write_archive(path, "field", {}, {"by": "the holder"})
        assert waiting.result(60).meta == {"by": "the holder"}
    (message,) = caplog.messages
    assert "Waiting" in message and str(path) in message


def test_a_wait_for_a_shard(tmp_path, caplog, monkeypatch):
    held, pauses = npz.file_lock(tmp_path / "0000002.npz"), []

    def submit(start, stop):
        future = Future()
        future.set_result({"number": np.arange(start, stop)})
        return future

    def pause(seconds):
        pauses.append(seconds)
        if len(pauses) == 3:
            held.release()

    monkeypatch.setattr(shards, "time", SimpleNamespace(sleep=pause))
    caplog.set_level(logging.INFO, "dinoed")
    held.acquire()
    assert shards.ShardStore(tmp_path, 2).fill(6, submit, 1, lambda _: None) == 6
    (message,) = caplog.messages
    assert len(pauses) == 3 and "Waiting" in message and str(tmp_path) in message
