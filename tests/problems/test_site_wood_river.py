"""The Wood River example, from its outline and tables as they are."""

import numpy as np
import pytest
import shapely
from support import REPOSITORY, Cli

from dinoed.files.gis.outlines import read_outline
from dinoed.models.sensing.readings import Readings
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.build import build_problem
from dinoed.problems.settings import Recipe

EXAMPLE = REPOSITORY / "examples/wood-river"
SITE = EXAMPLE / "wood-river.yaml"


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    recipe = {"problem": {"name": "site", "file": SITE}, "sensors": {"outside": "skip"}}
    return build_problem(Recipe.parse(recipe | {"root": tmp_path_factory.mktemp("root")}))


def test_the_mesh_holds_the_valley_and_its_wells(problem):
    valley = read_outline(EXAMPLE / "outline.zip").shape
    wells = np.loadtxt(EXAMPLE / "wells.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    inside = wells[shapely.contains_xy(valley, wells[:, 1:]), 0]
    assert len(inside) == 767 and {f"{well:.0f}" for well in inside} <= set(problem.candidates.names)
    assert 1 < problem.mesh.volumes.sum() / valley.area < 1.04
    assert "Transverse_Mercator" in problem.crs


@pytest.mark.parametrize("fold", range(3))
@pytest.mark.slow
def test_two_thirds_of_the_heads_predict_the_rest(problem, tmp_path, fold):
    header, *rows = (EXAMPLE / "heads-2006-10.csv").read_text().splitlines()
    held_out = np.loadtxt(rows[fold::3], delimiter=",", usecols=(1, 2, 4))
    del rows[fold::3]
    (tmp_path / "heads.csv").write_text("\n".join([header, *rows]))
    cli = Cli(tmp_path, ["problem=site", f"problem.file={SITE}", "sensors.outside=skip", "executor.workers=1"])
    cli.infer(f"measurements={tmp_path / 'heads.csv'}")

    model = problem.make_model(Readings.of_rows(Sensors(held_out[:, :2])))

    def error(field):
        return np.sqrt(np.mean((model.solve(field).values - held_out[:, 2]) ** 2))

    assert error(np.load(cli.out / "fields.npz")["map"]) < 12
    assert error(problem.prior.mean) > 100
