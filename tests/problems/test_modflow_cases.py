"""Case files and the simulations that they name: what is copied, what is refused, and where the wells are."""

import csv
import hashlib
import json
import re
import shutil

import meshio
import numpy as np
import pytest
from modflow_support import aquifer, needs_modflow, problem_of, write_case
from support import REPOSITORY, SMALL, Cli, finish

import dinoed
from dinoed.files.modflow import read_simulation

pytestmark = [pytest.mark.slow, needs_modflow]
FREYBERG = REPOSITORY.parent / "shared/field-data/freyberg-mf6"
LOGNORMAL = {"unknown": "lognormal", "median": 1, "log_std": 0.1}


def _contents(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.rglob("*") if path.is_file()}


def _edit(path, old, new):
    text = path.read_text()
    assert re.search(old, text)
    path.write_text(re.sub(old, lambda _: new, text, count=1))


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    """A folder with two layers in `model`. Tests write their own case file there, and share its cache."""
    folder = tmp_path_factory.mktemp("valley")
    aquifer(folder / "model", layers=2, holes=True, npf={"k33": 0.02}).write_simulation(silent=True)
    return folder


def _load(folder, table=None, outside="refuse", **keys):
    if table:
        (folder / "wells.csv").write_text(table)
        keys["candidates"] = "wells.csv"
    return dinoed.load_problem("modflow", write_case(folder, **keys), root=folder, outside=outside)


@pytest.mark.parametrize("line_end", [b"\r\n", b"\r"])
def test_files_anywhere_are_read_and_none_is_written(tmp_path, line_end):
    """Inputs outside the folder, in binary and with Windows' slashes; outputs that are asked for by their full path."""
    users, cache = tmp_path / "my files", tmp_path / "cache"
    plain = problem_of(aquifer(tmp_path / "plain/model", layers=2))
    simulation = aquifer(users / "model", layers=2)
    simulation.set_all_data_external(external_data_folder="arrays", binary=True)
    simulation.write_simulation(silent=True)
    shutil.move(users / "model/valley.riv", users / "the river.riv")
    _edit(users / "model/valley.nam", r"valley\.riv", "'../the river.riv'")
    _edit(users / "model/valley.nam", "BEGIN options", f"BEGIN options\n LIST '{users}/listing.txt'")
    _edit(users / "model/valley.oc", r"out\.hds", f"'{users}/heads.hds'")
    _edit(users / "model/valley.npf", "arrays/", "arrays\\")
    _edit(users / "model/valley.wel", "BEGIN options", f"BEGIN options\n AUTO_FLOW_REDUCE_CSV FILEOUT '{users}/a.csv'")
    for path in (users / "model").glob("*.*"):
        path.write_bytes(path.read_bytes().replace(b"\n", line_end))
    case, before = write_case(users), _contents(users)
    problem = dinoed.load_problem("modflow", case, root=cache)
    point = problem.prior.mean + problem.prior.fluctuations(np.random.default_rng(0), 1)[:, 0]
    np.testing.assert_allclose(problem.model.solve(point).values, plain.model.solve(point).values, atol=1e-6)
    assert dinoed.check(problem).passed and _contents(users) == before


def test_the_identity_follows_the_input_and_the_layers_and_not_the_output(valley, tmp_path):
    shutil.copytree(valley / "model", tmp_path / "model")
    first = _load(tmp_path, "x,y,layer\n150,100,1").identity
    _edit(tmp_path / "model/valley.oc", "out.hds", "other.hds")
    assert _load(tmp_path, "x,y,layer\n150,100,1").identity == first
    others = [
        _load(tmp_path, "x,y,layer\n150,100,2"),
        _load(tmp_path, "x,y,layer\n150,100,1", factors={"riv": LOGNORMAL}),
    ]
    _edit(tmp_path / "model/valley.wel", r"-1\.5", "-1.6")
    others.append(_load(tmp_path, "x,y,layer\n150,100,1"))
    assert len({first, *(each.identity for each in others)}) == 4


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("valley.wel", "2 3 5", "2 9 5", r"MODFLOW stopped, saying: .*cellid \(2,9,5\) .* is invalid.*valley\.wel"),
        ("valley.npf", "icelltype", "celltype", r"MODFLOW stopped, saying: .*CELLTYPE.*'valley\.npf'"),
        ("valley.nam", r"valley\.riv", "lost.riv", r"MODFLOW stopped, saying: .*lost\.riv"),
        ("valley.riv", r"2\.50+E\+01", "35.0", r"MODFLOW stopped, saying: .*RIVER STAGE .* IS LESS THAN RIVER BOTTOM"),
        (
            "sim.ims",
            "BEGIN linear",
            "BEGIN nonlinear\nOUTER_MAXIMUM 1\nEND nonlinear\nBEGIN linear",
            "did not converge",
        ),
        ("sim.tdis", "BEGIN options", "BEGIN options\n ATS6 FILEIN a.ats", r"sim\.tdis asks for adaptive time steps"),
        ("valley.nam", "DIS6", "DISU6", "asks for an unstructured grid"),
        ("valley.nam", "IC6", "BUY6 a.buy\n IC6", "asks for variable density"),
        ("mfsim.nam", "gwf6", "gwt6", "lists no flow model"),
        ("mfsim.nam", r"sim\.ims\s+valley", "sim.ims other", "gives the model VALLEY no solver"),
    ],
)
def test_input_that_does_not_run(valley, tmp_path, file, old, new, message):
    shutil.copytree(valley / "model", tmp_path / "model")
    _edit(tmp_path / "model" / file, old, new)
    with pytest.raises(dinoed.DinoedError, match=message):
        _load(tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"simulation": "nothing.nam"}, "name file .*nothing.nam does not exist"),
        ({"model": "vally"}, "no flow model 'vally', only valley. Did you mean valley"),
        ({"prior": [{"std": 1, "correlation_length": 300}]}, "one for each of the layers 1 to 2"),
        ({"prior": {"std": 1, "length": 300}}, "Unknown key prior.length"),
        ({"factors": {"ghb": LOGNORMAL}}, "no package 'ghb'; it has: CHD_0, RCHA_0, RIV_0, SUPPLY"),
        ({"factors": {"chd": LOGNORMAL}}, "a CHD package can have no factor"),
        ({"factors": {"wel": LOGNORMAL, "supply": LOGNORMAL}}, "has a factor already"),
        ({"factors": {"riv": {"unknown": "normal", "mean": 1, "std": 1}}}, "multiplies conductances"),
        ({"candidates": None}, "there are no candidates"),
        ({"candidates": {"layers": [3]}}, "there is no layer 3; the last is 2"),
        ({"candidates": {"within": {"centre": [-900, 0], "radius": 5}}}, "no active cell has its centre there"),
        ({"times": [1]}, "times has no effect"),
        ({"crs": "here"}, "not a known map projection"),
        ({"forecasts": {"a": {"head": [250, 440]}}}, "the model has 2 layers"),
        ({"forecasts": {"a": {"head": [250, 440], "layer": 1}}}, r"inactive cell \(layer 1, row 1, column 3\)"),
        ({"forecasts": {"a": {"head": [950, 440], "layer": 1}}}, r"outside the grid \(x 0 to 800, y 0 to 480\)"),
        ({"forecasts": {"a": {"flow": "riv", "layer": 2}}}, "RIV_0 has no cell whose centre is there"),
        ({"forecasts": {"a": {"flow": "riv", "time": 2}}}, "outside the simulation, which runs from 0 to 1"),
        ({"forecasts": {"a": {"flow": "riv", "head": [1, 1]}}}, "give either head"),
        ({"table": "x,y\n150,100"}, "has 2 layers, so add a column layer"),
        ({"table": "x,y,layer\n150,100,0"}, "row 2: layer is '0'.*counted from 1"),
        ({"table": "x,y,layer\n150,100,1\n150,100,3"}, "row 3.*below the grid, whose layers are 1 to 2"),
        ({"table": "x,y,layer\n150,100,1\n550,100,2"}, r"row 3.*inactive cell \(layer 2, row 5, column 6\).*=skip"),
        ({"table": "x,y,layer\n150,100,1\n150,100,1"}, "duplicate candidate"),
    ],
)
def test_a_fault_in_the_case_is_named(valley, keys, message):
    with pytest.raises(dinoed.DinoedError, match=message):
        _load(valley, **keys)


def test_wells_read_the_cell_that_they_are_in(valley):
    every = _load(valley)
    heads = dict(zip(every.candidates.names, every.model.solve(every.prior.mean).values, strict=True))
    assert len(heads) == 94 and abs(heads["L1R3C5"] - heads["L2R3C5"]) > 0.5
    tables = [
        "x,y,Layer\n410,250,2\n410,250,1\n250,440,1\n799,1,1.0",
        "x,y,z\n410,250,0\n410,250,25\n9,9,99\n799,1,5.1",
    ]
    for table in tables:
        problem = _load(valley, table, outside="skip")
        expected = [heads[name] for name in ("L2R3C5", "L1R3C5", "L1R6C8")]
        assert problem.model.solve(problem.prior.mean).values.tolist() == expected
        assert any("skipped 1 point" in each for each in problem.warnings)
        assert not any("share" in each for each in problem.warnings)
    thinned = _load(valley, candidates={"layers": [2], "spacing": 300, "within": {"box": [[0, 0], [600, 300]]}})
    assert thinned.candidates.names == ("L2R5C2", "L2R5C5")


def test_each_layer_has_its_own_prior(valley):
    priors = [{"std": 0.2, "correlation_length": 300}, {"std": 0.9, "correlation_length": [900, 200], "angle": 30}]
    for given in (priors, dict(enumerate(priors, start=1))):
        prior = _load(valley, prior=given).prior
        covariance = prior.covariance(np.eye(94))
        np.testing.assert_allclose(np.diag(covariance) ** 0.5, [0.2] * 47 + [0.9] * 47, rtol=0.005)
        assert not covariance[:47, 47:].any()


def test_measurements_keep_their_layers(valley, tmp_path):
    """Two screens of one well differ by metres, so a fit that confused them could not match both."""
    problem = _load(valley, candidates={"layers": [1]}, noise_std=0.001)
    every = _load(valley)
    truth = every.prior.mean + every.prior.fluctuations(np.random.default_rng(0), 1)[:, 0]
    heads = dict(zip(every.candidates.names, every.model.solve(truth).values, strict=True))
    upper, lower = heads["L1R3C5"], heads["L2R3C5"]
    (path := tmp_path / "heads.csv").write_text(f"x,y,layer,head\n450,280,1,{upper}\n450,280,2,{lower}\n")
    np.testing.assert_allclose(dinoed.infer(problem, path).summary["predicted"], [upper, lower], atol=1e-3)
    columns = {"x": [450, 450], "y": [280, 280], "layer": [2, 1]}, [lower, upper]
    np.testing.assert_allclose(dinoed.infer(problem, columns).summary["predicted"], [lower, upper], atol=1e-3)
    with pytest.raises(dinoed.DinoedError, match=r"\(450, 280\) in layer 2 is not a candidate"):
        dinoed.design(problem, measurements=path, method="prior_mean", budget=1)
    path.write_text(f"name,head\nL2R3C5,{lower}\n")
    np.testing.assert_allclose(dinoed.infer(every, path, noise=0.001).summary["predicted"], [lower], atol=1e-3)
    path.write_text(f"x,y,head\n450,280,{lower}\n")
    with pytest.raises(dinoed.DinoedError, match="add a column layer"):
        dinoed.infer(every, path)


def test_a_stored_surrogate_knows_the_layers_of_its_wells(valley, tmp_path):
    problem = _load(valley, "x,y,layer\n450,280,1\n450,280,2\n150,100,1")
    sizes = {"data": {"validation": 4, "basis": 4, "test": 0}, "trainer": {"steps": 2}}
    dinoed.train(problem, 8, **sizes).save(tmp_path / "checkpoint.npz")
    surrogate, mean = dinoed.Surrogate.load(tmp_path / "checkpoint.npz"), problem.prior.mean[None]
    at = {"x": [450, 450], "y": [280, 280], "layer": [2, 1]}
    np.testing.assert_allclose(surrogate.predict(mean, at), surrogate.predict(mean)[:, [1, 0]])
    with pytest.raises(dinoed.DinoedError, match=r"\(150, 100\) in layer 2 is not a candidate"):
        surrogate.predict(mean, {"x": [150], "y": [100], "layer": [2]})


def test_a_series_of_measurements_may_have_any_times(tmp_path):
    problem = problem_of(aquifer(tmp_path / "model", transient=True, confined=True), candidates={"spacing": 400})
    truth = dinoed.load_problem("modflow", write_case(tmp_path, times=[5, 17.5]), root=tmp_path)
    heads = truth.model.solve(truth.prior.mean).values.reshape(-1, 2)[truth.candidates.names.index("L1R3C5")]
    (path := tmp_path / "heads.csv").write_text(f"x,y,time,head\n450,280,5,{heads[0]}\n450,280,17.5,{heads[1]}\n")
    np.testing.assert_allclose(dinoed.infer(problem, path).fields["map"], problem.prior.mean, atol=1e-6)
    path.write_text("x,y,time,head\n450,280,60,28\n")
    with pytest.raises(dinoed.DinoedError, match="the time 60 is outside the simulation, which runs from 0 to 51"):
        dinoed.infer(problem, path)


def test_the_library_is_found_or_named(valley, tmp_path, monkeypatch):
    shutil.copytree(valley / "model", tmp_path / "model")
    (other := tmp_path / "libmf6.so").write_text("no library")
    for library, message in {other: "cannot be loaded as MODFLOW's library", tmp_path / "no.so": "not a file"}.items():
        with pytest.raises(dinoed.DinoedError, match=message):
            dinoed.load_problem("modflow", write_case(tmp_path), root=tmp_path, library=library)
    (program := tmp_path / "mf6").touch(0o755)
    monkeypatch.setenv("PATH", str(program.parent))
    with pytest.raises(dinoed.DinoedError, match=f"{other} cannot be loaded"):
        _load(tmp_path)


def test_check_run_infer_and_a_next_batch_on_a_vertex_grid(tmp_path):
    """With worker processes, which build the problem for themselves."""
    aquifer(tmp_path / "model", vertex=True, layers=2, confined=True).write_simulation(silent=True)
    forecasts = {"river": {"flow": "riv"}}
    case = write_case(tmp_path, candidates={"spacing": 250}, forecasts=forecasts, noise_std=0.3)
    cli = Cli(tmp_path, [*SMALL[1:], "problem=modflow", f"problem.file={case}", "design.budget=2"])
    check = cli.result("check", "check.json")
    assert check["passed"] and check["grid"]["active"] == 120 and "The Jacobian is right" in cli.output

    sizes = "run.first_samples=16", "run.first_steps=100", "executor.workers=2", "design.verify_samples=8"
    finish(cli.start("run", *sizes, "run.minutes=0.001", "paths.out=out"))
    design = json.loads((tmp_path / "out/design.json").read_text())
    with (tmp_path / "out/sensors.csv").open() as file:
        wells = list(csv.DictReader(file))
    assert [f"L{well['layer']}N{well['cell']}" for well in wells] == design["names"] and len(wells) == 2
    assert design["cells"] == [{key: int(well[key]) for key in ("layer", "cell")} for well in wells]
    assert sum(map(len, meshio.read(tmp_path / "out/fields.vtu").cell_data["posterior_std"])) == 120

    problem = dinoed.load_problem("modflow", case, root=tmp_path)
    heads = problem.model.solve(problem.prior.mean + 0.2).values[design["sensors"]]
    rows = [f"{name},{head}" for name, head in zip(design["names"], heads, strict=True)]
    (path := tmp_path / "heads.csv").write_text("\n".join(["name,head", *rows]))
    posterior = cli.infer(f"measurements={path}", "noise.std=0.002", "inference.forecast_samples=16")
    np.testing.assert_allclose(posterior["predicted"], heads, atol=0.004)
    following = cli.design(f"measurements={path}", "design.method=prior_mean", "design.budget=1")
    assert (
        sorted(following["installed"]) == sorted(design["sensors"]) and following["sensors"][0] not in design["sensors"]
    )


@pytest.mark.skipif(not FREYBERG.exists(), reason="needs the shared data")
def test_freyberg_as_it_is_published(tmp_path):
    """Its files were not written by FloPy. All of the recharge on 695 free cells of 250 m must leave again."""
    flows = {name: {"flow": name} for name in ("rch", "riv", "wel", "chd")}
    problem = _load(tmp_path, simulation=str(FREYBERG), forecasts=flows, factors={"rch": LOGNORMAL})
    assert read_simulation(FREYBERG).inexact == () and problem.description.endswith("(706 parameters, 705 candidates)")
    budget = problem.whole_model.solve(problem.prior.mean).values[-4:]
    np.testing.assert_allclose(budget[[0, 2]], [695 * 250**2 * 1.6e-9, -0.02205])
    assert abs(budget.sum()) < 1e-8 and dinoed.check(problem).passed
