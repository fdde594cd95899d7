"""Reading PEST's control files, Jacobians and priors."""

import os
import pickle
import sys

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
    variances,
    warns,
    write,
)

import dinoed
from dinoed import DinoedError

pytestmark = pytest.mark.filterwarnings("ignore")
OUTPUTS = [*sorted(WEIGHTS), *CANDIDATES, *FORECASTS]


@pytest.fixture
def case(tmp_path):
    return write(tmp_path)


def correlated(scale=1.0):
    distance = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    return scale * np.outer(PRIOR_STD, PRIOR_STD) * 0.6**distance


@pytest.mark.parametrize("version", [1, 2])
def test_a_case_has_pyemus_variances(tmp_path, version):
    problem = load(write(tmp_path, version=version))
    schur = pyemu.Schur(jco=str(tmp_path / "case.jcb"), verbose=False)
    assert list(variances(problem)) == FORECASTS
    for name, (prior, posterior) in variances(problem).items():
        assert (prior, posterior) == pytest.approx((schur.prior_forecast[name], schur.posterior_forecast[name]))
    assert problem.first_order
    assert [problem.candidates.name(each) for each in problem.installed] == list(WEIGHTS)
    assert list(problem.candidates.names[4:]) == CANDIDATES
    mean = dict(zip(ADJUSTABLE, [1, 0, 2, 1, -200], strict=True))
    assert problem.prior.mean == pytest.approx(list(mean.values()))
    assert covariance_of(problem) == pytest.approx(np.diag(PRIOR_STD**2))
    assert dinoed.check(problem).passed


@pytest.mark.parametrize("writer", ["to_binary", "to_coo", "to_dense", "to_ascii"])
def test_the_jacobian_in_any_layout_order_and_case(case, writer):
    expected = rows_of(load(case))
    shuffled = jacobian().get(OBSERVATIONS[::-1], ["rch", "k3", "well", "k1", "k2"])
    (case.parent / "case.jcb").unlink()
    getattr(shuffled, writer)(str(path := case.parent / "CASE.JCO"))
    path.write_bytes(path.read_bytes().replace(b"flux", b"FLUX").replace(b"well", b"Well"))
    case.write_text(case.read_text().upper())
    assert rows_of(load(case)) == pytest.approx(expected, rel=1e-6)
    assert expected == pytest.approx(jacobian().get(OUTPUTS, ADJUSTABLE).x)


def test_a_control_file_as_people_edit_it(case):
    identity = load(case).identity
    edit(case, "1.0000000000E+02", "1.0D2")
    edit(
        case,
        "++forecasts(flux,level)",
        "* prior information\n* regularisation\n++ max_run_fail(1) Predictions(Flux, level)",
    )
    edit(case, "* observation data\n", "* observation data\n\n# the tied ones, by C++ code\n")
    case.write_text("\n" + case.read_text(), encoding="utf-16", newline="\r\n")
    assert load(case).identity == identity


def test_a_name_may_contain_tied(case):
    expected = variances(load(case))
    edit(case, "rch ", "untied ")
    matrix = jacobian()
    pyemu.Jco(matrix.x, OBSERVATIONS, ["k1", "k2", "k3", "untied", "well"]).to_coo(str(case.with_suffix(".jcb")))
    assert variances(load(case)) == expected


def test_external_tables_with_other_names_and_deviations(case):
    folder = case.parent / "Tables"
    folder.mkdir()
    (folder / "Par.txt").write_text(
        "name transform value lower_bound upper_bound standard_deviation\nK1 log 10 1 100 0.3\nwell none 5 1 9 x\n"
    )
    (folder / "a.csv").write_text("group,name,value,weight,standard_deviation\nhead,H1,1,2,0.7\nhead,h2,1,4,\n")
    (folder / "b.csv").write_text("obsnme,obsval,weight,obgnme,standard_deviation\nc3,1,0,head,0.02\nflux,1,0,head,\n")
    case.write_text(
        "pcf version=2\n* control data keyword\nforecasts flux\npar_sigma_range 2\n"
        "* parameter data external\ntables\\par.txt sep w missing_values x\n"
        "* observation data external\nTables/a.csv\nTables/b.csv\n"
    )
    problem = load(case)
    assert problem.candidates.names == ("h1", "h2", "c3")
    assert problem.candidates.noise == pytest.approx([0.7, 0.25, 0.02])
    assert covariance_of(problem) == pytest.approx(np.diag([0.09, 16.0]))
    assert warns(problem, "log₁₀") and warns(problem, "not 1 / weight") and warns(problem, "count as fixed")


def test_scale_and_offset_leave_the_prior_alone(tmp_path):
    pst = control()
    pst.parameter_data.loc[["k1", "well"], ["scale", "offset"]] = 86400.0, 3.0
    assert covariance_of(load(write(tmp_path, pst))) == pytest.approx(np.diag(PRIOR_STD**2))


@pytest.mark.parametrize(("parent", "slope"), [("k1", 1.0), ("well", 30 / -200)])
def test_parameters_fixed_or_tied_after_the_jacobian(tmp_path, parent, slope):
    pst, matrix = control(), jacobian(columns=[*ADJUSTABLE, "ss", "k4"])
    pst.parameter_data.loc["k4", "partied"] = parent
    problem = load(write(tmp_path, pst, matrix))
    expected = matrix.get(OUTPUTS, ADJUSTABLE).x
    expected[:, ADJUSTABLE.index(parent)] += slope * matrix.get(OUTPUTS, ["k4"]).x[:, 0]
    assert rows_of(problem) == pytest.approx(expected)
    assert warns(problem, "tied k4")


@pytest.mark.parametrize("version", [1, 2])
def test_regularisation_and_a_forecasts_weight_are_left_out(tmp_path, version):
    pst = control()
    pst.add_pi_equation(["k1", "k2"], pilbl="pi1", weight=100.0, obs_group="regul_k")
    pst.observation_data.loc["c4", ["weight", "obgnme"]] = 50.0, "regul_smooth"
    pst.observation_data.loc["flux", "weight"] = 1.0
    case = write(tmp_path, pst, jacobian([*OBSERVATIONS, "pi1"]), version)
    if version == 1:
        edit(case, "log(k2)", "\n& log(k2)")
    problem = load(case)
    assert problem.candidates.names == (*WEIGHTS, "c1_0", "c1_1", "c2_0", "c3", "q2")
    assert warns(problem, "prior information") and warns(problem, "regul_smooth") and warns(problem, "forecast flux")
    assert variances(problem) == variances(load(write(tmp_path)))


@pytest.mark.parametrize("scale", [1.0, 1e-12])
@pytest.mark.parametrize(
    ("name", "writer"), [("p.cov", "to_ascii"), ("p.jcb", "to_coo"), ("p.cov", "to_binary"), ("p.unc", "to_uncfile")]
)
def test_a_prior_that_pyemu_wrote(case, name, writer, scale):
    whole = np.pad(correlated(scale), (0, 1), constant_values=0.0) + np.diag([0, 0, 0, 0, 0, 1])
    prior = pyemu.Cov(whole, names=[*ADJUSTABLE, "ss"]).get(["well", "ss", "k2", "rch", "k1", "k3"])
    getattr(prior, writer)(str(case.parent / name))
    problem = load(case, prior=case.parent / name)
    assert covariance_of(problem) == pytest.approx(correlated(scale), rel=1e-6, abs=0)
    assert problem.prior.precision(covariance_of(problem)) == pytest.approx(np.eye(5), abs=1e-9)
    draws = problem.prior.fluctuations(np.random.default_rng(0), 20_000)
    assert np.cov(draws) / np.outer(PRIOR_STD, PRIOR_STD) / scale == pytest.approx(np.corrcoef(draws), abs=0.05)
    assert np.corrcoef(draws)[0] == pytest.approx(0.6 ** np.arange(5), abs=0.03)


def test_an_uncertainty_file_of_several_blocks(case):
    (case.parent / "My K.mat").write_text("2 2 1\n1.0D-2 5.0-003\n5e-3 4.0D-2\n* row and column names\na\nb\n")
    (case.parent / "d.mat").write_text("1 1 -1\n9\n* row and column names\nK3\n")
    (case.parent / "p.unc").write_text(
        "# start of the prior\nSTART STANDARD_DEVIATION\n RCH 1e-12\n std_multiplier 2\n well 1e6\n ss 0\n"
        "END STANDARD_DEVIATION\n"
        'START COVARIANCE_MATRIX\n file "my k.mat"\n variance_multiplier 10\n first_parameter K1\n last_parameter k2\n'
        "END COVARIANCE_MATRIX\nstart covariance_matrix\n file .\\d.mat\nend covariance_matrix\n"
    )
    expected = np.diag([0.1, 0.4, 9, 4e-24, 4e12])
    expected[0, 1] = expected[1, 0] = 0.05
    assert covariance_of(load(case, prior=case.parent / "p.unc")) == pytest.approx(expected, rel=1e-12, abs=0)
    edit(case, "++forecasts", "++parcov(P.unc)\n++forecasts")
    assert covariance_of(load(case)) == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_singular_prior_that_was_rounded(case):
    smooth = np.exp(-(np.subtract.outer(np.arange(5), np.arange(5)) ** 2) / 1e3)
    pyemu.Cov(smooth, names=ADJUSTABLE).to_ascii(str(case.parent / "p.cov"))
    assert covariance_of(load(case, prior=case.parent / "p.cov")) == pytest.approx(smooth, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.unc", "START STANDARD_DEVIATION\nk1 1\n", "no END"),
        ("p.unc", "START STANDARD_DEVIATION\nk1 1\nEND STANDARD_DEVIATION", "no prior for k2, k3, rch, well"),
        ("p.unc", "START STANDARD_DEVIATION\nk1 0,5\nEND STANDARD_DEVIATION", "line 2: k1 is '0,5'"),
        ("p.unc", "START STANDARD_DEVIATION\nk1 1\nK1 2\nEND STANDARD_DEVIATION", "more than one parameter called k1"),
        ("p.unc", "START COVARIANCE_MATRIX\nfile lost.mat\nEND COVARIANCE_MATRIX", "names the file lost.mat"),
        ("p.unc", "START PEST_CONTROL_FILE\n", "expected START"),
        ("p.cov", "5 5 1\n1 2\n* row and column names\nk1\n", "Is the file complete"),
        ("p.cov", f"5 5 1\n{'1 2 2 2 2 2 ' * 4} 1\n* names\nk1\nk2\nk3\nrch\nwell", "not positive semi-definite"),
        ("p.cov", "5 5 -1\n1 1 0 1 1\n* names\nk1\nk2\nk3\nrch\nwell", "variance of k3"),
    ],
)
def test_a_bad_prior(case, name, text, message):
    (case.parent / name).write_text(text)
    with pytest.raises(DinoedError, match=message):
        load(case, prior=case.parent / name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pcf", "ptf ~", "not a PEST control file"),
        ("\nh2 ", "\n# h2 ", "NOBS is 12, but the file lists 11"),
        ("\nh2 ", "\nH1 ", "more than one observation called h1"),
        ("\nh2 ", "\nh9 ", "no row for h9"),
        ("\nk2 ", "\nk9 ", "no column for k9"),
        ("(flux,", "(flow,", "names flow, which is not an observation"),
        ("level)", "level", "bracket is not closed"),
        ("8.0000000000E-01", "1.2", "upper bound of rch"),
        ("8.0000000000E-01", "0,8", r"line \d+: PARLBND is '0,8'"),
        ("none ", "log ", "well is log-transformed"),
        ("\nflow", "\nflow flow.cov", "the group flow has a covariance file"),
        ("++forecasts", "++obscov(n.cov) forecasts", "obscov has a covariance file"),
    ],
)
def test_a_bad_control_file(case, old, new, message):
    edit(case, old, new)
    with pytest.raises(DinoedError, match=message):
        load(case)


def test_a_bad_jacobian(case):
    path = case.with_suffix(".jcb")
    whole = path.read_bytes()
    misplaced = [whole[:12] + np.int32(position).tobytes() + whole[16:] for position in (0, 61)]
    for content in whole[:-5], whole[:100], b"", pickle.dumps(np.eye(3)), *misplaced:
        path.write_bytes(content)
        with pytest.raises(DinoedError, match=r"case\.jcb (is|cannot)"):
            load(case)
    path.write_bytes(whole[:16] + np.float64("inf").tobytes() + whole[24:])
    with pytest.raises(DinoedError, match="c1_0 by k1 is not finite"):
        load(case)
    path.unlink()
    with pytest.raises(DinoedError, match=r"no Jacobian case\.jcb or case\.jco"):
        load(case)


def test_the_newer_jacobian_is_taken(case):
    expected = 2 * rows_of(load(case))
    pyemu.Jco(2 * jacobian().x, OBSERVATIONS, ADJUSTABLE).to_binary(str(case.with_suffix(".jco")))
    os.utime(case.with_suffix(".jcb"), (0, 0))
    problem = load(case)
    assert rows_of(problem) == pytest.approx(expected)
    assert warns(problem, "case.jcb is ignored")


def test_nothing_is_run_or_written(tmp_path, monkeypatch, capsys):
    pst = control()
    pst.model_command = ["touch ran"]
    case = write(tmp_path, pst)
    monkeypatch.chdir(tmp_path)
    before = sorted(tmp_path.iterdir()), capsys.readouterr()
    load(case)
    assert sorted(tmp_path.iterdir()) == before[0]
    assert capsys.readouterr().out == ""


def test_only_a_rare_layout_needs_pyemu(case, monkeypatch):
    jacobian().to_dense(str(dense := case.parent / "dense.bin"))
    expected = jacobian().get(OUTPUTS, ADJUSTABLE).x
    monkeypatch.setitem(sys.modules, "pyemu", None)
    assert rows_of(load(case)) == pytest.approx(expected)
    dense.replace(case.with_suffix(".jcb"))
    with pytest.raises(DinoedError, match=r"pip install 'pyemu"):
        load(case)


def test_only_pest_takes_a_prior():
    with pytest.raises(DinoedError, match="only for problem=pest"):
        dinoed.load_problem("diffusion", prior="p.unc")


def test_the_candidates_noise_is_that_of_their_group(case):
    problem = load(case)
    assert problem.candidates.noise == pytest.approx([0.5, 0.25, 0.1, 10, *[0.25] * 5, 10])
    assert warns(problem, "0.25 (the median in the group head); 10 (the median in the group flow)")
    assert problem.candidates.points.shape == (10, 0)


@pytest.mark.parametrize(
    "text",
    [
        "name,noise,cost\nQ2,3,$7\nc1,0.5,$20\nh1,9,$1\n",
        "Wells\n\nCost;obsnme;Std\n7;q2;3\n20;C1;0,5\n1;h1;9\n",
        "well_id,x,y,noise,cost\nQ2,0,1,3,7\nc1,2,3,0.5,20\nh1,4,5,9,1\n",
    ],
)
def test_a_table_is_matched_by_name(case, text):
    (case.parent / "wells.csv").write_text(text)
    problem = load(case, candidates=case.parent / "wells.csv")
    sensors = problem.candidates
    assert sensors.names == (*WEIGHTS, "c1", "q2")
    assert problem.readings.owner.tolist() == [0, 1, 2, 3, 4, 4, 5]
    assert sensors.noise == pytest.approx([0.5, 0.25, 0.1, 10, 0.5, 3])
    assert sensors.cost[4:].tolist() == [20, 7]
    assert sensors.points[4:].tolist() == ([[2, 3], [0, 1]] if ",x," in text else [[], []])
    assert rows_of(problem) == pytest.approx(jacobian().get([*WEIGHTS, "c1_0", "c1_1", "q2", *FORECASTS], ADJUSTABLE).x)
    assert warns(problem, "noise of h1 is ignored") and not warns(problem, "assumed")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name\nc3\nc9\n", r"row 3 \(c9\): case.pst has no such observation"),
        ("name\nc3\nC3\n", "also at row 2"),
        ("name\nh1\nflux\n", "gives no candidate"),
        ("name,noise\nc3,0\n", "row 2: noise is 0, but must be above 0"),
        ("name,x\nc3,0\n", "only one of the columns x and y"),
        ("x,y\n1,2\n", "column of the observations' names"),
    ],
)
def test_a_bad_table(case, text, message):
    (case.parent / "wells.csv").write_text(text)
    with pytest.raises(DinoedError, match=message):
        load(case, candidates=case.parent / "wells.csv")
