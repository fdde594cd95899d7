"""Names on a map."""

import itertools

import numpy as np

from dinoed.numerics.geometry.mesh import unit_mesh
from dinoed.report.maps import Markers, field_figure


def test_names_of_close_points_and_of_corners_neither_overlap_nor_leave_the_map():
    mesh, points = unit_mesh(2, 2), np.array([[0.5, 0.5], [0.56, 0.5], [0.53, 0.55], [1, 1], [0, 1], [1, 0]])
    markers = Markers({"chosen": points}, [f"W{5150 + number}" for number in range(len(points))])
    figure = field_figure(mesh, {"Field": mesh.points[:, 0]}, markers)
    figure.draw_without_rendering()
    axis = figure.axes[0]
    boxes, frame = [text.get_window_extent() for text in axis.texts], axis.get_window_extent()
    assert len(boxes) == len(points) and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(frame.contains(*box.min) and frame.contains(*box.max) for box in boxes)


def test_a_name_near_the_edge_stays_on_the_field():
    mesh = unit_mesh(2, 2)
    figure = field_figure(mesh, {"Field": mesh.points[:, 0]}, Markers({"chosen": np.array([[0.96, 0.5]])}, ["49"]))
    figure.draw_without_rendering()
    axis = figure.axes[0]
    assert axis.texts[0].get_window_extent().x1 < axis.transData.transform([1, 0.5])[0]
