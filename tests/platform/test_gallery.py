"""The commands of docs/gallery.md make their pictures, here at the smallest sizes."""

import runpy

import pytest
from dolfinx_support import needs_dolfinx
from fenics_support import needs_fenics
from matplotlib.image import imread
from modflow_support import needs_modflow
from support import REPOSITORY

import dinoed

GALLERY = runpy.run_path(str(REPOSITORY / "examples/gallery.py"))
NEEDS = {"hippylib": needs_fenics, "dolfinx": needs_dolfinx, "modflow": needs_modflow}
TINY = [
    *("run.first_samples=16", "run.first_steps=30", "run.minutes=0.001", "data.validation=4", "data.basis=4"),
    *("network.width=32", "network.depth=2", "executor.workers=1", "trainer.max_epochs=2", "design.samples=4"),
    *("design.verify_samples=2", "design.rivals=0", "design.random_designs=0", "design.race_samples=0"),
    *("design.eig_outer=0", "design.outer=32", "design.inner=256", "design.verify_draws=8", "design.swap_loops=0"),
    *("inference.forecast_samples=2", "inference.starts=2", "inference.chains=2", "inference.solves=200"),
    "design.pde_draws=64",
]


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param(name, marks=NEEDS.get(name, ())) for name in GALLERY["entries"]()])
def test_the_command_makes_its_picture(name, tmp_path, monkeypatch):
    monkeypatch.chdir(REPOSITORY)
    GALLERY["make"](name, tmp_path, tmp_path, TINY + ["mesh.cells=24", "data.test=4"] * (name == "helmholtz"))
    assert imread(tmp_path / f"{name}.png").std() > 0.05


def test_every_section_has_its_command_and_its_picture():
    names = list(GALLERY["entries"]())
    assert len(names) == (REPOSITORY / "docs/gallery.md").read_text().count("\n## ")
    assert all((REPOSITORY / f"docs/images/{name}.png").exists() for name in names)


def test_the_reference_has_every_public_name():
    page = (REPOSITORY / "docs/reference/api.md").read_text()
    assert [name for name in dinoed.__all__ if f"::: dinoed.{name}\n" not in page] == []
