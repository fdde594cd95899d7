"""The options of PEST and PEST++ that change what a case means, and names that a binary matrix cuts short."""

import numpy as np
import pyemu
import pytest
from pest_cases import (
    ADJUSTABLE,
    CANDIDATES,
    FORECASTS,
    OBSERVATIONS,
    PRIOR_STD,
    WEIGHTS,
    control,
    covariance_of,
    edit,
    jacobian,
    load,
    rows_of,
    warns,
    write,
)

from dinoed import DinoedError

pytestmark = pytest.mark.filterwarnings("ignore")
BY_VERSION = pytest.mark.parametrize("version", [1, 2])
OUTPUTS = [*WEIGHTS, *CANDIDATES, *FORECASTS]


def with_options(**options):
    pst = control()
    pst.pestpp_options.update(options)
    return pst


def installed(problem):
    return [problem.candidates.name(each) for each in problem.installed]


@BY_VERSION
def test_what_is_not_understood_is_named(tmp_path, version):
    plain = load(write(tmp_path)).warnings
    pst = with_options(ies_num_reals=50, panther_echo=False, lambdas=[0.1, 1], mou_generator="de", opt_risk=0.9)
    pyemu.helpers.zero_order_tikhonov(pst)
    pst.prior_information = pst.null_prior
    assert load(write(tmp_path, pst, version=version)).warnings == plain

    pst.pestpp_options.update(ies_obs_en="noise.csv", par_cov="p.unc", mou_objectives="h1")
    edit(case := write(tmp_path, pst, version=version), "* model command", "* pareto\n++parcov=p\n* model command")
    assert warns(load(case), ": ++ies_obs_en, ++mou_objectives, ++par_cov, ++parcov=p, * pareto.")


@BY_VERSION
def test_the_base_jacobian(tmp_path, version):
    case, expected = write(tmp_path, with_options(base_jacobian="runs\\Best.jcb"), version=version), jacobian()
    assert rows_of(load(case)) == pytest.approx(expected.get(OUTPUTS, ADJUSTABLE).x)
    assert warns(load(case), "Best.jcb, which does not exist. The Jacobian is case.jcb")

    (tmp_path / "runs").mkdir()
    (expected := expected * 2).to_binary(str(tmp_path / "runs/best.jcb"))
    assert rows_of(load(case)) == pytest.approx(expected.get(OUTPUTS, ADJUSTABLE).x)
    assert warns(load(case), "To use case.jcb instead")

    (tmp_path / "case.jcb").unlink()
    assert rows_of(load(case)) == pytest.approx(expected.get(OUTPUTS, ADJUSTABLE).x)
    assert not warns(load(case), "Jacobian")


@BY_VERSION
def test_decision_variables_and_what_is_tied_to_them_are_fixed(tmp_path, version):
    pst = with_options(opt_decision_variable_groups="Pumps")
    pst.parameter_data.loc["well", "pargp"] = "pumps"
    pst.parameter_data.loc["k4", "partied"] = "well"
    problem = load(write(tmp_path, pst, jacobian(columns=[*ADJUSTABLE, "k4"]), version))
    assert covariance_of(problem) == pytest.approx(np.diag(PRIOR_STD[:4] ** 2))
    assert rows_of(problem) == pytest.approx(jacobian(columns=[*ADJUSTABLE, "k4"]).get(OUTPUTS, ADJUSTABLE[:4]).x)
    assert warns(problem, "count as fixed: well.")


@BY_VERSION
def test_tie_by_group_leaves_a_parent_on_its_own(tmp_path, version):
    pst = with_options(tie_by_group=True)
    pst.parameter_data.loc[["rch", "well"], "pargp"] = ["rch", "well"]
    matrix = jacobian(columns=["k1", "k2", "rch", "well"])
    problem = load(write(tmp_path, pst, matrix, version))
    assert covariance_of(problem) == pytest.approx(np.diag(PRIOR_STD[[0, 1, 3, 4]] ** 2))
    assert rows_of(problem) == pytest.approx(matrix.get(OUTPUTS, matrix.col_names).x)


@BY_VERSION
def test_forecasts_in_a_file(tmp_path, version):
    (tmp_path / "Wanted.txt").write_text("# of the permit\nLEVEL, c4\nflux\n")
    case = write(tmp_path, with_options(forecasts="Wanted.txt"), version=version)
    assert [each.name for each in load(case).forecasts] == ["level", "c4", "flux"]
    for text, message in ("flow", r"Wanted\.txt names flow, which is not an observation"), ("", "is empty"):
        (tmp_path / "Wanted.txt").write_text(text)
        with pytest.raises(DinoedError, match=message):
            load(case)


@BY_VERSION
def test_the_group_predict_is_a_forecast_in_prediction_mode(tmp_path, version):
    pst = control()
    pst.observation_data.loc["h2", "obgnme"] = "predict"
    problem = load(write(tmp_path, pst, version=version))
    assert installed(problem) == list(WEIGHTS) and warns(problem, "predict counts as measured")
    pst.control_data.pestmode = "prediction"
    problem = load(write(tmp_path, pst, version=version))
    assert installed(problem) == ["h1", "h3", "q1"]
    assert [each.name for each in problem.forecasts] == [*FORECASTS, "h2"]


@pytest.mark.parametrize("column", ["less_than", "greater_than", "Less Than"])
def test_an_inequality_in_a_column_is_no_measurement(tmp_path, column):
    pst = control()
    pst.observation_data.loc[["h2", "c3"], column] = 0.0
    problem = load(write(tmp_path, pst, version=2))
    assert problem.candidates.names == ("h1", "h3", "q1", *CANDIDATES)
    assert warns(problem, "left out: h2.")


@pytest.mark.parametrize(
    ("options", "measured"),
    [
        ({}, list(WEIGHTS)),
        ({"ies_num_reals": 9}, ["h1", "h3"]),
        ({"opt_constraint_groups": "L_top"}, ["h1", "h3", "q1"]),
    ],
)
def test_a_groups_name_means_an_inequality_to_some_programs(tmp_path, options, measured):
    pst = with_options(**options)
    pst.observation_data.loc[["h2", "q1"], "obgnme"] = ["l_top", "g_flow"]
    problem = load(write(tmp_path, pst))
    assert installed(problem) == measured
    assert warns(problem, "counts as measured") == ("q1" in measured)


def test_an_ensemble_is_not_the_prior(tmp_path):
    case = write(tmp_path, with_options(ies_par_en="prior.csv"))
    assert warns(load(case), "the ensemble prior.csv, which is not read")
    pyemu.Cov(np.eye(5), names=ADJUSTABLE).to_ascii(str(tmp_path / "p.cov"))
    assert not warns(load(case, prior=tmp_path / "p.cov"), "ensemble")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tie_by_group": "yes"}, "Write true or false"),
        ({"opt_dec_var_groups": "pumps"}, "pumps, which is not a group"),
    ],
)
def test_a_bad_option(tmp_path, options, message):
    with pytest.raises(DinoedError, match=message):
        load(write(tmp_path, with_options(**options)))


def renamed(folder, names):
    """The case with longer names, and the names of its Jacobian's rows and columns."""
    case = write(folder)
    for old, new in names.items():
        edit(case, f"\n{old} ", f"\n{new} ")
    return case, *([names.get(name, name) for name in axis] for axis in (OBSERVATIONS, ADJUSTABLE))


def test_names_that_were_cut_are_found_where_only_one_fits(tmp_path):
    case, rows, columns = renamed(tmp_path, {"k2": "conductivity_2", "c3": "head_at_the_old_mill_in_may"})
    jacobian(rows, columns).to_binary(str(case.with_suffix(".jcb")))
    assert rows_of(load(case)) == pytest.approx(jacobian().get(OUTPUTS, ADJUSTABLE).x)


def test_names_that_were_cut_to_the_same(tmp_path):
    case, rows, columns = renamed(tmp_path, {"k2": "conductivity_2", "k3": "conductivity_3"})
    jacobian(rows, columns).to_binary(str(case.with_suffix(".jcb")))
    with pytest.raises(DinoedError, match=r"cuts names to 12 characters.*conductivity\..*to_coo"):
        load(case)

    jacobian(rows, columns).to_coo(str(case.with_suffix(".jcb")))
    covariance = np.diag([1.0, 2, 3, 4, 5]) + 0.5
    pyemu.Cov(covariance[::-1, ::-1], names=columns[::-1]).to_binary(str(tmp_path / "prior.jcb"))
    assert covariance_of(load(case, prior=tmp_path / "prior.jcb")) == pytest.approx(covariance)
