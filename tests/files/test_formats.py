"""What format version 1 stored must open in every later release."""

import csv
import json
import shutil

import numpy as np
import pytest
from support import REPOSITORY, Cli

import dinoed

STORED = REPOSITORY / "tests/data/format1"
OVERRIDES = (STORED / "overrides.txt").read_text().split()


@pytest.fixture
def old(tmp_path):
    return Cli(shutil.copytree(STORED, tmp_path / "old"), OVERRIDES)


def test_the_checkpoint_predicts_as_it_did(old):
    expected = json.loads((STORED / "predicted.json").read_text())  # at m = 0, 0.1, …, 0.8
    predicted = dinoed.Surrogate.load(STORED / "checkpoint.npz").predict(np.arange(9)[None] / 10)
    np.testing.assert_allclose(predicted[0], expected, atol=1e-5)
    assert len(old.design(f"checkpoint={STORED}", "design.verify_draws=256")["sensors"]) == 5


def test_samples_bases_and_progress_are_reused(old):
    before = sorted(old.root.glob("data/**/*.npz"))
    metrics = old.train()
    assert (metrics["samples_computed"], metrics["resumed_after_epoch"]) == (0, 2)
    added = set(old.root.glob("data/**/*.npz")) - set(before)
    assert [path.name.partition("-")[0] for path in added] == ["signal"]  # which that release solved for every time


@pytest.mark.slow
def test_the_study_goes_on(old):
    old.train("+search.space.trainer.learning_rate={low:0.001,high:0.01}", "+search.trials=2")
    with (old.out / "trials.csv").open() as file:
        first, second = csv.DictReader(file)
    assert (first["state"], first["trainer.learning_rate"], second["state"]) == ("COMPLETE", "0.005", "COMPLETE")
    assert "1 of 2 trials are done" in old.errors
