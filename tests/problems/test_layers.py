"""Sensors in the layers of a grid, with no model behind them."""

import numpy as np
import pytest

from dinoed import DinoedError, Sensors, load_problem
from dinoed.files.tables.cells import FileSettings
from dinoed.files.tables.sensor_files import read_sensors
from dinoed.numerics.geometry.cells import CellGrid

# A square beside a triangle, in two layers. The square is inactive in the second.
GRID = CellGrid(
    vertices=np.array([[0, 0], [2, 0], [2, 2], [0, 2], [5, 0]], dtype=float),
    corners=np.array([[0, 3, 2, 1], [1, 2, 4, 4]]),
    centres=np.array([[1, 1], [3, 0.5]]),
    surfaces=np.array([[10, 10], [5, 4], [0, 0]]),
    active=np.array([0, 1, 3]),
    columns=None,
)


def test_points_find_their_cells():
    points = np.array([[0.1, 1.9], [4, 0.2], [4, 0.2], [1, 1], [4, 1.9], [1, 1], [1, 1]])
    assert GRID.cells_at(points, [1, 1, 2, 2, 1, 0, 3]).tolist() == [0, 1, 2, -1, -1, -1, -1]
    assert GRID.layers_at(points[[0, 1, 1, 1]], np.array([4.5, 4.5, 11, -1])).tolist() == [2, 1, 0, 3]
    assert GRID.areas.tolist() == [4, 3, 3] and GRID.address(1, 2) == {"layer": 2, "cell": 2}


def test_screens_of_one_well_are_told_apart():
    candidates = Sensors(np.array([[0.0, 0], [0, 0], [1e5, 0]]), layers=np.array([1, 2, 1]))
    assert candidates.repeats() == []
    assert candidates.match(Sensors(np.zeros((2, 2)), layers=np.array([2, 1])), "").tolist() == [1, 0]
    with pytest.raises(DinoedError, match=r"\(100000, 0\) in layer 2 is not a candidate"):
        candidates.match(Sensors(np.array([[1e5, 0]]), layers=np.array([2])), "")
    with pytest.raises(DinoedError, match="several layers have a candidate"):
        candidates.match(Sensors(np.zeros((1, 2))), "")


@pytest.mark.parametrize("column", ["layer\n1\n2", "layer\nsand\nclay", "layer,Layer\n1,1\n2,2"])
def test_a_column_layer_means_nothing_to_a_model_without_layers(column, tmp_path):
    places = ["x,y", "0.2,0.2", "0.7,0.4"]
    (tmp_path / "plain.csv").write_text("\n".join(places))
    (tmp_path / "more.csv").write_text("\n".join(map(",".join, zip(places, column.split("\n"), strict=True))))
    plain, more = (
        load_problem("diffusion", cells=4, candidates=tmp_path / f"{name}.csv") for name in ("plain", "more")
    )
    assert more.identity == plain.identity and more.candidates.layers is None and not more.warnings
    table = read_sensors(tmp_path / "more.csv", FileSettings())
    assert ("layer" in table.unread) == (table.layers is None) == (column != "layer\n1\n2")
