"""Python models, plain arrays and hIPPYflow's files."""

import numpy as np
import pytest
from support import QUICK_DESIGN, REPOSITORY, Linear

import dinoed
from dinoed.models.physics.protocol import jacobian_rows

GRAVITY = (REPOSITORY / "examples/python/gravity.py").read_text()


def with_model(cli, source):
    (cli.root / "model.py").write_text(source)
    return "problem=python", f"problem.file={cli.root / 'model.py'}"


@pytest.mark.slow
def test_a_python_model_and_its_cache(cli):
    model = with_model(cli, GRAVITY)
    assert cli.run("check", *model) == 0
    assert cli.train(*model, "trainer.steps=300")["observable_error"] < 0.05
    assert cli.design(*model)["baselines"]["random"]["difference"] > 0
    assert "no finished training run" in cli.refusal("design", *with_model(cli, GRAVITY.replace("0.15", "0.2")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("jacobian=jacobian", "jacobian=1.01 * jacobian", "does not match finite differences"),
        ("sum(axis=1), jacobian", "sum(axis=0), jacobian", "has shape (441,); it must be (49,)"),
        ("np.exp(parameter)", "(1 / 0)", "ZeroDivisionError"),
        ("def build", "def make", "must define build()"),
    ],
)
def test_mistakes_in_a_python_model(cli, old, new, message):
    assert message in cli.refusal("check", *with_model(cli, GRAVITY.replace(old, new)))


@pytest.mark.slow
def test_plain_arrays(cli):
    linear = Linear()
    parameters = linear.prior.mean + linear.prior.fluctuations(np.random.default_rng(0), 100).T
    arrays = {
        "parameters": parameters,
        "outputs": parameters @ linear.jacobian.T,
        "jacobians": np.tile(linear.jacobian, (100, 1, 1)),
    }
    arrays |= {"prior_mean": linear.prior.mean, "prior_covariance": linear.covariance}
    np.savez(cli.root / "runs.npz", **arrays)
    cli.defaults = [*cli.defaults, "problem=arrays", f"problem.file={cli.root / 'runs.npz'}"]
    cli.train("trainer.steps=400")
    design = cli.design()
    assert design["value"] == pytest.approx(linear.criteria(design["sensors"], 0.01 * np.eye(9))["D"], rel=0.02)
    assert "not been verified" in design["warnings"][0]
    np.savez(cli.root / "runs.npz", **arrays | {"outputs": np.array([None])})
    assert "pickles are never loaded" in cli.refusal("train")


@pytest.mark.slow
def test_the_documented_python_session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, names = (REPOSITORY / "docs/reference/python.md").read_text().split("```python\n")[1].split("```")[0], {}
    exec(code, names)
    assert names["design"].summary["verification"]["relative_error"] < 0.1
    assert (tmp_path / "wells" / "report.html").exists()
    assert all(hasattr(dinoed, name) for name in dinoed.__all__)


def hippyflow_files(folder, layout, cells=6):
    """A dataset as hIPPYflow writes it: in a dof order of its own, and with a pickled None beside the arrays."""
    problem, rng = dinoed.load_problem("diffusion", cells=cells), np.random.default_rng(0)
    order, m = rng.permutation(len(problem.prior.mean)), problem.prior.fluctuations(rng, 32).T
    solutions = [problem.model.solve(parameter) for parameter in m]
    q, m = np.array([solution.values for solution in solutions]), m[:, order]
    jacobians = np.array([jacobian_rows(solution, np.arange(50))[:, order] for solution in solutions])
    u, sigma, vt = np.linalg.svd(jacobians, full_matrices=False)
    folder.mkdir()
    np.save(folder / "dof_coordinates.npy", problem.mesh.points[order])
    parts = {"_on_proc0": slice(20), "_on_proc1": slice(20, None)} if layout == "processes" else {"_data": slice(None)}
    for name, some in parts.items():
        np.savez(folder / f"mq{name}.npz", m_data=m[some], q_data=q[some], z_data=None)
        svd = {"U_data": u[some], "sigma_data": sigma[some], "V_data": vt[some].mT}
        if layout == "JstarPhi":
            phi = np.linalg.qr(rng.standard_normal((50, 50)))[0]
            np.savez(folder / "JstarPhi_data.npz", JstarPhi_data=jacobians.mT @ phi, Phi=phi, MPhi=None)
        else:
            np.savez(folder / f"{'J' if layout == 'processes' else 'Jsvd'}{name}.npz", **svd)
    if layout == "ranks":  # release 0.2.0 stores −J
        for path in folder.glob("*.npz"):
            path.unlink()
        for name, array in {"ms": m, "qs": q, "Us": -u, "sigmas": sigma, "Vs": vt.mT}.items():
            np.save(folder / f"{name}_on_rank_0.npy", array)
    np.save(
        folder / "AS_input_projector.npy", problem.prior.covariance(jacobians[0, ::4][:, np.argsort(order)].T)[order]
    )
    np.save(folder / "POD_projector.npy", np.linalg.svd(q.T)[0][:, :12])
    return f"data.hippyflow={folder}"


@pytest.mark.slow
def test_hippyflow_layouts_train_alike_without_solving_again(cli):
    runs = [
        cli.train(hippyflow_files(cli.root / layout, layout), "trainer.steps=200")
        for layout in ("Jsvd", "JstarPhi", "processes", "ranks")
    ]
    assert [run["costs"]["samples"]["forward_solves"] for run in runs] == [8] * 4  # the validation samples alone
    assert [run["jacobian_error"] for run in runs] == pytest.approx([runs[0]["jacobian_error"]] * 4, rel=0.1)
    assert runs[0]["jacobian_error"] < 0.3
    assert cli.design()["training_run_id"] in [run["run_id"] for run in runs]


@pytest.mark.slow
def test_hippyflow_bases(cli):
    hippyflow_files(cli.root / "flow", "Jsvd")
    files = {"input": "AS_input_projector.npy", "output": "POD_projector.npy"}
    keys = [
        item
        for side, name in files.items()
        for item in (f"reducer.{side}.kind=file", f"reducer.{side}.file={cli.root / 'flow' / name}")
    ]
    metrics = cli.train(*keys, "accuracy.projection=true")
    assert (metrics["input_rank"], metrics["output_rank"]) == (13, 12)
    assert metrics["jacobian_projection_error"] < 0.3
    assert "another mesh" in cli.refusal("train", *keys, "mesh.cells=5")


def test_a_dataset_of_another_mesh_or_order(cli):
    assert "another mesh: it has 25 parameters" in cli.refusal(
        "train", hippyflow_files(cli.root / "a", "Jsvd", cells=4)
    )
    dataset = hippyflow_files(cli.root / "b", "Jsvd")
    np.save(cli.root / "b/dof_coordinates.npy", np.load(cli.root / "b/dof_coordinates.npy")[::-1])
    assert "dof order" in cli.refusal("train", dataset)


def test_python_options_are_checked():
    with pytest.raises(dinoed.DinoedError, match=r"Unknown key budgt\. Did you mean budget"):
        dinoed.design(Linear().problem, budgt=2, **QUICK_DESIGN)
