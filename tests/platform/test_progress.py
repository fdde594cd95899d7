"""The line that says what is being done."""

import io
import sys
import threading

import pytest

import dinoed
from dinoed import progress
from dinoed.progress import progress_bar, say


class Stream(io.StringIO):
    def __init__(self):
        super().__init__()
        self._written = threading.Condition()

    def write(self, text):
        with self._written:
            super().write(text)
            self._written.notify_all()

    def wait_for(self, text, times=1):
        with self._written:
            assert self._written.wait_for(lambda: self.getvalue().count(text) >= times, 60), self.getvalue()


@pytest.fixture
def stream(monkeypatch):
    for name in "_DELAY", "_PACE", "_PACE_IN_A_FILE":
        monkeypatch.setattr(progress, name, 0.001)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress._line, "is_wanted", True)
    return Stream()


def test_a_step_that_reports_nothing_is_shown_again_and_again(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar("judging"):
        stream.wait_for("judging [", times=3)
        with progress_bar("samples", 8, " samples") as bar:
            bar.update(2)
            stream.wait_for("2/8")
    assert "\r" not in stream.getvalue() and stream.getvalue().endswith("\n")


def test_in_a_notebook_it_stays_on_one_line_and_leaves_nothing(stream, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "stdout", stream)
    with progress_bar("judging"):
        stream.wait_for("judging [")
        say("a result")
    before, after = stream.getvalue().split("a result\n")
    assert "\n" not in before + after and before.endswith(" \r") and (not after or after.endswith(" \r"))


def test_long_work_in_python_shows_it_unless_it_is_turned_off(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    problem = dinoed.load_problem("diffusion", cells=4)
    options = {"budget": 1, "method": "prior_mean", "verify": False, "random_designs": 0, "verify_samples": 2}
    dinoed.show_progress(False)
    dinoed.design(problem, **options)
    assert not stream.getvalue()
    dinoed.show_progress()
    dinoed.design(problem, **options)
    assert "[00:0" in stream.getvalue()
