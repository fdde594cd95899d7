import gc
import io
import os
import pickle
from pathlib import Path

import pytest
from hypothesis import settings
from omegaconf import OmegaConf
from support import SMALL, Cli

from dinoed.resources import limit_threads

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
os.environ.pop("MLFLOW_TRACKING_URI", None)
gc.set_threshold(100_000)  # as the command line does


def pytest_collection_finish():
    gc.freeze()  # or every search for garbage goes through all that was imported


@pytest.fixture(autouse=True, scope="session")
def _configs_parsed_once():
    """Hydra parses the same YAML files twice for every command. Here it gets a copy if the text is one it has seen."""
    load, parsed = OmegaConf.load, {}

    def copy_of(file):
        text = Path(file.name if isinstance(file, io.IOBase) else file).read_bytes()
        if text not in parsed:
            parsed[text] = pickle.dumps(load(file))
        return pickle.loads(parsed[text])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OmegaConf, "load", staticmethod(copy_of))
        yield


@pytest.fixture(autouse=True)
def _one_thread():
    limit_threads(1)


@pytest.fixture(autouse=True)
def _pictures(request, monkeypatch):
    """Turning figures into pixels takes longer than most designs. Only tests marked `drawn` or `slow` do it."""
    if not {"drawn", "slow"} & {mark.name for mark in request.node.iter_markers()}:
        monkeypatch.setattr("dinoed.report.pages.embedded", lambda figure: "data:image/png;base64,")


@pytest.fixture
def cli(tmp_path):
    """The command line on an empty folder, at the smallest size."""
    return Cli(tmp_path, SMALL)


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The command line on a folder that holds one finished training run, whose results are under `.metrics`."""
    cli = Cli(tmp_path_factory.mktemp("trained"), [*SMALL, "data.train=128", "trainer.steps=600"])
    cli.metrics = cli.train()
    return cli
