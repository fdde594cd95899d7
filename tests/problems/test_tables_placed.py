"""Tables against a domain and its candidates."""

from dataclasses import replace

import numpy as np
import pytest
from table_support import read

from dinoed import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.numerics.geometry.mesh import Mesh, unit_mesh
from dinoed.problems.build import build_problem
from dinoed.problems.measurements import load_measurements
from dinoed.problems.placing import candidates_in
from dinoed.problems.settings import Recipe

SQUARE = unit_mesh(2, 2)
LOCAL = Mesh(1000 * SQUARE.points, SQUARE.cells)
PROJECTED = Mesh(LOCAL.points + np.array([5e5, 4e6]), SQUARE.cells)
WELLS = "name,x,y\nA,0.2,0.2\nB,0.2,0.2\nC,0.8,0.5\n"
BOTH = "name,x,y,quantity\nA,0.2,0.2,head\nA,0.2,0.2,concentration\nC,0.8,0.5,head\n"


def problem_with(tmp_path, content, outside="refuse"):
    (tmp_path / "candidates.csv").write_text(content)
    sensors = {"candidates": tmp_path / "candidates.csv", "outside": outside}
    recipe = {"problem": {"name": "diffusion"}, "root": tmp_path, "mesh": {"cells": 2}, "sensors": sensors}
    return build_problem(Recipe.parse(recipe))


def measured(tmp_path, problem, content, outside="refuse"):
    (tmp_path / "heads.csv").write_text(content)
    return load_measurements(tmp_path / "heads.csv", problem, FileSettings(), outside)


def test_an_elevation_beside_a_plane_changes_nothing(tmp_path):
    clean = problem_with(tmp_path, "x,y\n0.2,0.2\n0.8,0.5\n")
    for z in ("12", "", "-9999"):
        assert problem_with(tmp_path, f"x,y,z\n0.2,0.2,{z}\n0.8,0.5,14\n").identity == clean.identity


@pytest.mark.parametrize(
    ("content", "message"),
    [("x,y,z\n.2,.2,\n.3,.3,.3\n", "row 2: z is missing"), ("x (m),y (m),z (ft)\n.2,.2,.2\n", "but z in ft")],
)
def test_in_3d_the_elevation_counts(tmp_path, content, message):
    with pytest.raises(DinoedError, match=message):
        candidates_in(unit_mesh(3, 1), read(tmp_path, content), "refuse")


def test_wells_that_share_a_place_are_separate_candidates(tmp_path):
    problem = problem_with(tmp_path, WELLS)
    assert problem.candidates.names == ("A", "B", "C")
    assert sum("A = B" in warning and "cannot tell" in warning for warning in problem.warnings) == 1
    taken = measured(tmp_path, problem, "well,x,y,head\nB,0.2,0.2,1\nC,0.8,0.5,2\nA,0.2,0.2,3\nother,0.2,0.2,4\n")
    assert problem.candidates.match(taken, "").tolist() == [1, 2, 0, 0]


def test_every_duplicate_and_every_point_outside_is_named(tmp_path):
    with pytest.raises(DinoedError, match=r"row 3: duplicate name 'A'.*row 5: duplicate name 'B'"):
        problem_with(tmp_path, "name,x,y\nA,.1,.1\nA,.2,.2\nB,.3,.3\nB,.4,.4\n")
    with pytest.raises(DinoedError, match=r"row 3: .* is outside.*row 4 \(C\).*sensors.outside=skip"):
        problem_with(tmp_path, "name,x,y\nA,.1,.1\nB,2,.2\nC,3,.3\n")


def test_skipping_never_shifts_a_reference(tmp_path):
    problem = problem_with(tmp_path, "id,x,y\n1,2,.1\n2,.2,.2\n3,.3,.3\n", "skip")
    assert any("skipped 1 point outside the mesh: row 2 (1)" in warning for warning in problem.warnings)
    assert problem.candidates.points[problem.candidates.resolve([3], "key")].tolist() == [[0.3, 0.3]]
    with pytest.raises(DinoedError, match="was skipped"):
        problem.candidates.resolve([1], "key")
    unnamed = problem_with(tmp_path, "x,y\n2,.1\n.2,.2\n.3,.3\n", "skip").candidates
    assert (unnamed.names, unnamed.skipped) == (("row 3", "row 4"), ("row 2",))
    with pytest.raises(DinoedError, match="shifted"):
        unnamed.resolve([1], "key")


def test_a_missing_id_is_not_taken_for_a_position(tmp_path):
    with pytest.raises(DinoedError, match="ambiguous"):
        read(tmp_path, "id,x,y\n1,1,1\n3,2,2\n4,3,3\n").resolve([2], "key")
    assert read(tmp_path, "id,x,y\n101,1,1\n103,2,2\n").resolve([0, 103], "key") == [0, 1]


@pytest.mark.parametrize("mesh", [LOCAL, PROJECTED], ids=["local", "projected"])
@pytest.mark.parametrize("header", ["x,y", "y,x", "x (deg),y (deg)"])
def test_degrees_are_never_metres(tmp_path, mesh, header):
    with pytest.raises(DinoedError, match="must first be projected"):
        candidates_in(mesh, read(tmp_path, f"{header}\n8.502,44.001\n8.504,44.004\n"), "skip")


@pytest.mark.parametrize("content", ["x (m),y (m)\n8.502,44.001\n8.504,44.004\n", "x,y\n48.742,20.038\n71.009,28.88\n"])
def test_metres_near_the_origin_are_not_degrees(tmp_path, content):
    assert candidates_in(LOCAL, read(tmp_path, content), "refuse").warnings == ()


def test_measurements_keep_their_rows(tmp_path):
    problem = problem_with(tmp_path, WELLS)
    content = "x,y,z,time,value\n.8,.5,9,1,1\n.2,.2,9,1,2\n5,5,9,1,3\n.8,.5,9,2,4\n"
    taken = measured(tmp_path, problem, content, "skip")
    assert (taken.values.tolist(), taken.times, taken.points.shape) == ([1, 2, 4], None, (3, 2))
    assert "2 rows are at 1 place and count as independent" in taken.warnings[-1]
    series = measured(tmp_path, replace(problem, times=np.array([1.0, 2.0])), content, "skip")
    assert series.times.tolist() == [1, 1, 2]
    assert not any("independent" in warning for warning in series.warnings)


@pytest.mark.parametrize(
    ("content", "message"),
    [("x,y,value\n.2,.2,1\n", "need a column time"), ("x,y,time,value\n.2,.2,08:30,1\n", "row 2: time is '08:30'")],
)
def test_only_a_transient_problem_needs_times(tmp_path, content, message):
    problem = problem_with(tmp_path, WELLS)
    assert measured(tmp_path, problem, content).values.tolist() == [1]
    with pytest.raises(DinoedError, match=message):
        measured(tmp_path, replace(problem, times=np.ones(1)), content)


def test_a_name_at_another_place(tmp_path):
    problem = problem_with(tmp_path, WELLS)
    taken = measured(tmp_path, problem, "name,x,y,value\nC,.2,.2,1\nD,.4,.4,1\nE,.6,.6,1\n")
    assert "row 2 (C): the candidate of that name is at another place" in taken.warnings[0]
    with pytest.raises(DinoedError, match=r"row 3: .* is not a candidate location.*row 4 \(E\). Move it"):
        problem.candidates.match(taken, "Move it.")


def test_quantities_tell_candidates_apart(tmp_path):
    candidates = candidates_in(SQUARE, read(tmp_path, BOTH), "refuse")
    problem = replace(problem_with(tmp_path, WELLS), candidates=candidates, quantities=("head", "concentration"))
    assert not candidates.warnings
    assert candidates.resolve(["A:concentration", "C"], "key") == [1, 2]
    with pytest.raises(DinoedError, match="A:head, A:concentration"):
        candidates.resolve(["A"], "key")
    assert candidates.match(measured(tmp_path, problem, "x,y,concentration\n.2,.2,1\n"), "").tolist() == [1]
    with pytest.raises(DinoedError, match="Add a column quantity"):
        measured(tmp_path, problem, "x,y,value\n.2,.2,1\n")
    with pytest.raises(DinoedError, match="not a candidate location for concentration"):
        candidates.match(measured(tmp_path, problem, "x,y,concentration\n.8,.5,1\n"), "")
    with pytest.raises(DinoedError, match="row 2: quantity is 'nitrate'"):
        problem_with(tmp_path, "x,y,quantity\n.2,.2,nitrate\n")
