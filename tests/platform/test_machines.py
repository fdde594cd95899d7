"""Machines that are not like a developer's: limited memory, odd GPUs, and folders that take no files."""

import os
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from types import SimpleNamespace

import psutil
import pytest
import torch
from fenics_support import needs_fenics
from packaging.specifiers import SpecifierSet
from support import REPOSITORY

from dinoed import DinoedError, memory, resources
from dinoed.surrogate.training import distributed

GB = 10**9


def write_files(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_text(f"{content}\n")


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """The kernel's files, as a folder to fill, on a machine with 100 GB free."""
    monkeypatch.setattr(memory, "CGROUPS", tmp_path / "cgroups")
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroups/membership")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path / "cgroups"


def test_the_limit_of_a_group_above_ours_binds(cgroups):
    assert memory.available_memory() == 100 * GB
    write_files(cgroups, {"membership": "0::/job/step"})
    usage = {"memory.current": 3 * GB, "memory.stat": f"anon {GB}\nactive_file {GB}\ninactive_file {GB}"}
    write_files(cgroups / "job/step", usage | {"memory.max": "max"})
    write_files(cgroups / "job", usage | {"memory.max": 4 * GB})
    assert memory.available_memory() == 3 * GB


def test_a_small_container_refuses_the_run(cgroups, cli):
    write_files(cgroups, {"membership": "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a"})
    files = {"memory.limit_in_bytes": GB, "memory.usage_in_bytes": GB, "memory.stat": f"total_inactive_file {GB // 10}"}
    write_files(cgroups / "memory", files)
    assert "and 0.1 GB is available" in cli.refusal("train")


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "16384"}, {"SLURM_MEM_PER_CPU": "4096", "SLURM_CPUS_ON_NODE": "4"}]
)
def test_the_memory_of_a_slurm_job(cgroups, monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert memory.available_memory() + psutil.Process().memory_info().rss == pytest.approx(2**34, rel=0.01)


def test_a_gpu_with_an_old_driver_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with resources.claim_device("auto", tmp_path) as device:
        assert device == "cpu"
    with pytest.raises(DinoedError, match="driver"), resources.claim_device("gpu", tmp_path):
        pass


def test_ddp_claims_the_idle_gpus(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "gpu_count", lambda: 4)
    with resources.claim_device("auto", tmp_path), resources.claim_devices("auto", tmp_path, 2) as first:
        with resources.claim_devices("auto", tmp_path, 4) as second:
            assert (first, second) == (["cuda:1", "cuda:2"], ["cuda:3", "cuda:0", "cuda:1", "cuda:2"])
        with pytest.raises(DinoedError, match="there are 4 GPUs"), resources.claim_devices("auto", tmp_path, 5):
            pass


def test_a_rank_hands_lightning_the_claimed_gpus(tmp_path, monkeypatch):
    given = {}
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(distributed, "exit_with_parent", lambda: None)
    monkeypatch.setattr(distributed, "fit", lambda job, device, *_, **options: given.update(options, device=device))
    for name in ("init_process_group", "destroy_process_group"):
        monkeypatch.setattr(torch.distributed, name, lambda *_, **__: None)
    job = SimpleNamespace(network=SimpleNamespace(target=None))
    distributed._rank(job, ["cuda:3", "cuda:1"], 1, 1, tmp_path, tmp_path, SimpleNamespace(send=None))
    assert (given["devices"], given["device"], os.environ["LOCAL_RANK"]) == ([3, 1], "cuda:1", "1")


INVERTS = """
import numpy as np
from dinoed.numerics.linalg import frontal
matrix = np.array([[0.0, 2.0], [4.0, 0.0]])
frontal._invert_small(matrix)
print(frontal.__file__, matrix.tolist())
"""


def test_the_solver_works_with_nowhere_to_cache(tmp_path):
    """A file in the place of each folder stops root too."""
    shutil.copytree(REPOSITORY / "src/dinoed", tmp_path / "dinoed", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "dinoed/numerics/linalg/__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", INVERTS], env=environment, text=True)
    assert printed == f"{tmp_path}/dinoed/numerics/linalg/frontal.py [[0.0, 0.25], [0.5, 0.0]]\n"


def test_pip_refuses_the_pythons_that_hydra_fails_on():
    allowed = SpecifierSet(tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["requires-python"])
    assert list(allowed.filter(["3.10.9", "3.11.0", "3.13.5", "3.14.0"])) == ["3.11.0", "3.13.5"]


def test_every_locked_package_installs_on_the_python_of_debian_12():
    locked = set((REPOSITORY / "requirements.lock").read_text().split())
    installed = [each for each in metadata.distributions() if f"{each.name}=={each.version}" in locked]
    needs = {each.name: SpecifierSet(each.metadata.get("Requires-Python", "")) for each in installed}
    assert needs and [name for name, allowed in needs.items() if "3.11.2" not in allowed] == []


@pytest.mark.slow
@needs_fenics
@pytest.mark.skipif(not os.environ.get("DINOED_HIPPYFLOW"), reason="set DINOED_HIPPYFLOW to a clone of hIPPYflow")
def test_hippyflow_keeps_the_rank_of_ten_candidates(cli):
    (cli.root / "wells.csv").write_text("x,y\n" + "".join(f"0.{i}5,0.{3 * i % 10}5\n" for i in range(10)))
    cli.defaults = [*cli.defaults, "backend=fenics", f"backend.hippyflow={os.environ['DINOED_HIPPYFLOW']}"]
    cli.defaults += [f"sensors.candidates={cli.root / 'wells.csv'}", "data.basis=32", "accuracy.projection=true"]
    metrics = cli.train("reducer=hippyflow")
    assert metrics["output_rank"] >= 8
    assert metrics["observable_projection_error"] < 0.01
