"""Asking a mesh for its groups."""

from dataclasses import replace

import numpy as np
import pytest

from dinoed.errors import DinoedError
from dinoed.geometry.mesh import unit_mesh


def test_groups_by_name_and_number():
    west = np.array([[0, 2]])
    mesh = replace(unit_mesh(2, 1), boundaries={"1": west, "west": west}, zones={"7": np.array([1])})
    assert mesh.boundary(1).tolist() == mesh.boundary("west").tolist() == [[0, 2]]
    assert mesh.zone(7).tolist() == [1]
    with pytest.raises(DinoedError, match=r"no boundary group 'wset'; it has: 1, west\. Did you mean west"):
        mesh.boundary("wset")


def test_a_mesh_without_groups_says_so():
    with pytest.raises(DinoedError, match="no physical groups"):
        unit_mesh(2, 1).zone("clay")
