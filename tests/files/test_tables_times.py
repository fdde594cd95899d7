"""Times, their units, and dates in tables of measurements; and forecasts in files of arrays."""

from datetime import datetime, time

import numpy as np
import openpyxl
import pytest

from dinoed.errors import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.problems.build import build_problem
from dinoed.problems.measurements import load_measurements
from dinoed.problems.settings import Recipe

HOURS = {"start": "2024-03-01T06:00", "time_unit": "hours"}


@pytest.fixture(scope="module")
def problems():
    recipes = [{"problem": {"name": name}, "mesh": {"cells": 4}, "root": "."} for name in ("plume_transient", "plume")]
    return [build_problem(Recipe.parse(recipe)) for recipe in recipes]


def taken(folder, problem, header, cells, **files):
    (folder / "logger.csv").write_text(f"x,y,value,{header}\n" + "".join(f"1,0.5,0.2,{cell}\n" for cell in cells))
    return load_measurements(folder / "logger.csv", problem, FileSettings.parse(files))


@pytest.mark.parametrize(
    ("header", "cells", "files", "hours"),
    [
        ("time", ["2024-03-01 07:30", "2024-03-02T06:00:36"], {}, [1.5, 24.01]),
        ("Timestamp", ["2024/3/2", "2024/3/1 1:15 PM"], {}, [18, 7.25]),
        ("date,time", ["02.03.2024,0:30", "01.03.2024,12:00:00"], {}, [18.5, 6]),
        ("time", ["3/2/2024 12:00 am", "3/13/2024"], {}, [18, 282]),
        ("time", ["02/03/2024", "03/03/2024"], {"date_order": "dmy"}, [18, 42]),
        ("time", ["2-Mar-2024 06:00", '"March 3, 2024"'], {}, [24, 42]),
        ("time", ["20240302", "20240303"], {}, [18, 42]),
        ("time", ["2024-03-01T08:00+01:00", "2024-03-01 08:00Z"], {"start": "2024-03-01T06:00Z"}, [1, 2]),
        ("date,elapsed_time", ["2024-03-05,1", "2024-03-05,2"], {}, [1, 2]),
        ("time (min)", ["30", "90"], {}, [0.5, 1.5]),
    ],
)
def test_times_come_in_the_models_unit(tmp_path, problems, header, cells, files, hours):
    np.testing.assert_allclose(taken(tmp_path, problems[0], header, cells, **HOURS | files).times, hours)


def test_the_dates_and_clock_times_of_a_workbook(tmp_path, problems):
    book = openpyxl.Workbook()
    book.active.append(["x", "y", "value", "date", "time"])
    book.active.append([1, 0.5, 0.2, datetime(2024, 3, 1), time(7, 30)])
    book.save(tmp_path / "logger.xlsx")
    files = FileSettings.parse({"start": datetime(2024, 3, 1, 6), "time_unit": "h"})
    assert load_measurements(tmp_path / "logger.xlsx", problems[0], files).times.tolist() == [1.5]


@pytest.mark.parametrize(
    ("cells", "files", "message"),
    [
        (["2024-03-01 07:30"], {}, "a date. Set files.start"),
        (["20240301"], {}, "a date. Set files.start"),
        (["45352.3125"], HOURS, "a spreadsheet's dates"),
        (["07:30"], HOURS, "clock time without a date"),
        (["03/04/2024"], HOURS, "ambiguous.*files.date_order"),
        (["2024-02-28"], HOURS, "row 2: 2024-02-28 is before the start"),
        (["2024-03-02", "2024-02-30"], HOURS, "row 3: time is '2024-02-30'"),
        (["2024-03-02", "5"], HOURS, "row 3: time is '5'"),
        (["2024-03-02T00:00Z"], HOURS, "only one has a time zone"),
        (["1", "noon"], {}, "row 3: time is 'noon'"),
        (["1"], {"start": "2024-03-01"}, "needs files.time_unit"),
        (["1"], HOURS | {"start": "3/4/2024"}, "write it as"),
        (["1"], {"time_unit": "m"}, "use one of s, min"),
    ],
)
def test_times_are_refused_by_cause(tmp_path, problems, cells, files, message):
    with pytest.raises(DinoedError, match=message):
        taken(tmp_path, problems[0], "time", cells, **files)


@pytest.mark.parametrize(
    ("header", "cell", "files", "message"),
    [
        ("time_min", "30", {"time_unit": "h"}, "converted from min to h"),
        ("time (min)", "1", {}, "taken for the model's unit"),
        ("time (months)", "1", {"time_unit": "d"}, "not a known unit"),
        ("time", "600", {}, "far after the problem's last"),
    ],
)
def test_a_doubtful_unit_is_not_silent_unless_the_problem_is_steady(tmp_path, problems, header, cell, files, message):
    transient, steady = problems
    (warning,) = taken(tmp_path, transient, header, [cell], **files).warnings
    assert message in warning
    assert taken(tmp_path, steady, header, [cell], **files).warnings == ()


def arrays(folder, **others):
    rng = np.random.default_rng(0)
    parameters, jacobian = rng.standard_normal((20, 3)), rng.standard_normal((6, 3))
    samples = {"parameters": parameters, "outputs": parameters @ jacobian.T, "jacobians": np.tile(jacobian, (20, 1, 1))}
    np.savez(folder / "runs.npz", **samples, prior_mean=np.zeros(3), prior_covariance=np.ones(3), **others)
    return build_problem(Recipe.parse({"problem": {"name": "arrays", "file": folder / "runs.npz"}, "root": folder}))


def test_the_last_outputs_of_arrays_can_be_forecasts(tmp_path):
    problem = arrays(tmp_path, times=[1, 2], forecasts=["flow", "alarm"], exceeds=[np.nan, 2])
    assert (len(problem.candidates), len(problem.readings)) == (2, 4)
    assert [(each.name, each.exceeds) for each in problem.forecasts] == [("flow", None), ("alarm", 2)]


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"forecasts": [4, 5]}, "list of names"),
        ({"forecasts": np.array(["a"], object)}, "pickles are never loaded"),
        ({"exceeds": [1.0]}, "each of the 0 forecasts"),
        ({"forecasts": list("abcdef")}, "take all the outputs"),
    ],
)
def test_mistakes_in_the_forecasts_of_arrays(tmp_path, others, message):
    with pytest.raises(DinoedError, match=message):
        arrays(tmp_path, **others)
