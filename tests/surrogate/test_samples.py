"""The sample store."""

import numpy as np
import pytest
from support import Linear

import dinoed
from dinoed.platform.jobs.cluster import open_workers
from dinoed.platform.jobs.config import ExecutorSettings
from dinoed.surrogate.samples.executors import Workers
from dinoed.surrogate.samples.streams import STREAMS
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace


def workspace(root, workers=None):
    return Workspace(dinoed.load_problem("diffusion", cells=4, root=root), root, workers=workers or Workers())


def values(space, count, stream="train"):
    return space.samples(stream, count, Wanted()).load()["values"]


@pytest.mark.parametrize("executor", ["local", "dask"])
def test_samples_do_not_depend_on_the_workers(tmp_path, executor):
    with open_workers(ExecutorSettings(name=executor, workers=2)) as workers:
        np.testing.assert_array_equal(
            values(workspace(tmp_path / "a", workers), 100), values(workspace(tmp_path / "b"), 100)
        )


def test_the_store_grows_without_redoing_work(tmp_path):
    space = workspace(tmp_path / "a")
    assert [space.samples("train", count, Wanted()).computed for count in (10, 50, 20, 50)] == [10, 40, 0, 0]
    np.testing.assert_array_equal(values(space, 50), values(workspace(tmp_path / "b"), 50))


def test_the_streams_are_disjoint(tmp_path):
    drawn = np.concatenate([values(workspace(tmp_path), 40, stream) for stream in STREAMS if stream != "centre"])
    assert len(np.unique(drawn, axis=0)) == len(drawn) == 240


@pytest.mark.parametrize("damage", [lambda data: data[:200], lambda data: data[:3000] + b"flipped" + data[3007:]])
def test_a_damaged_shard_is_rebuilt(tmp_path, caplog, damage):
    space = workspace(tmp_path)
    before, shard = values(space, 64), next(tmp_path.glob("data/*/train-*/0000032.npz"))
    shard.write_bytes(damage(shard.read_bytes()))
    assert space.samples("train", 64, Wanted()).computed == 32
    assert "damaged" in caplog.text
    np.testing.assert_array_equal(values(space, 64), before)


class Fragile(Linear):
    limit = 0.9

    def solve(self, parameter):
        if parameter[0] > self.limit:
            raise dinoed.SolveError("too steep")
        return super().solve(parameter)


def test_failed_solves_are_counted_and_shown(tmp_path, caplog):
    model = Fragile()
    samples = Workspace(model.problem, tmp_path / "a").samples("train", 64, Wanted())
    assert 0 < samples.failed == 64 - len(samples.load()["values"])
    assert f"{samples.failed} of 64 train solves failed" in caplog.text
    model.limit = -9.0
    with pytest.raises(dinoed.DinoedError, match=r"64 of 64.*too steep"):
        Workspace(model.problem, tmp_path / "b").samples("train", 64, Wanted())
