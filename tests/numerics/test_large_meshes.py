"""What large meshes use, switched on for small ones: multigrid, work in parts, and threads."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import dinoed
from dinoed.models.physics.benchmarks import cdr_model, diffusion_model
from dinoed.models.physics.diffusion import Diffusion
from dinoed.models.physics.pde import Forcing
from dinoed.models.physics.reaction import Reaction
from dinoed.numerics.geometry import mesh as meshes
from dinoed.numerics.geometry.assembly import mass_matrix, stiffness_matrix
from dinoed.numerics.geometry.mesh import unit_mesh
from dinoed.numerics.linalg import adaptive, direct, multigrid
from dinoed.surrogate.samples import executors
from dinoed.surrogate.samples.executors import Workers
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace


def treat_as_large(monkeypatch):
    monkeypatch.setattr(adaptive, "ITERATE_FROM", 100)
    monkeypatch.setattr(adaptive, "LARGE", 100)
    monkeypatch.setattr(multigrid, "_COARSEST", 20)
    monkeypatch.setattr(direct, "_AT_ONCE", 4000)
    monkeypatch.setattr(meshes, "_PART", 500)


def never_factorise(*_):
    raise AssertionError("a large mesh was factorised")


@pytest.mark.parametrize("equation", ["diffusion", "reaction"])
def test_multigrid_gives_the_direct_solvers_values_and_jacobian(equation, monkeypatch):
    def results():
        mesh, rng = unit_mesh(3, 10), np.random.default_rng(0)
        prior, sensors = dinoed.MaternPrior.from_coefficients(mesh, 0.4, 1.0), rng.uniform(0.1, 0.9, (11, 3))
        drift = np.broadcast_to(mesh.volumes[:, None, None] / 4, mesh.gradients.shape) * [0.1, -0.05, 0.02]
        model = diffusion_model(mesh, sensors) if equation == "diffusion" else cdr_model(mesh, sensors, drift)
        draws = prior.fluctuations(rng, 6)
        solution = model.solve(draws[:, 0])
        weights = np.eye(11) * np.logspace(-9, 9, 11) * (np.arange(11) != 3)  # any scales, and a column of zeros
        rows = solution.adjoint(weights) / np.logspace(-9, 9, 11)
        return draws, prior.precision(draws), solution.values, solution.tangent(draws), rows

    exact = results()
    treat_as_large(monkeypatch)
    monkeypatch.setattr(adaptive.AdaptiveSolver, "factorise", never_factorise)
    for ours, theirs in zip(results(), exact, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7 * np.abs(theirs).max())


def clay_and_gravel(layout, contrast, rng, datum=0.0):
    """A mesh, heads that differ by 10 between two faces, and a conductivity."""
    mesh = unit_mesh(3, 10)
    x, centres = mesh.points[:, 0], mesh.centres
    blocks = (centres * 5).astype(int)
    is_clay = {
        "walls": blocks[:, 0] % 2 == 1,
        "lens": np.abs(blocks - 2).max(axis=1) == 1,
        "blocks": (rng.random((5, 5, 5)) < 0.6)[tuple(blocks.T)],
    }[layout]
    fixed = np.flatnonzero((x == 0) | (x == 1))
    return mesh, Forcing(fixed, datum + 10 * x[fixed], np.zeros(len(x))), np.where(is_clay, 1 / contrast, 1.0)


@pytest.mark.parametrize("layout", ["walls", "lens", "blocks"])
@pytest.mark.parametrize("decades", [0, 2, 4, 6, 7, 8])
def test_multigrid_depends_on_no_contrast_datum_or_unit(layout, decades, monkeypatch):
    def results(datum, unit):
        rng = np.random.default_rng(decades)
        mesh, forcing, conductivity = clay_and_gravel(layout, 10.0**decades, rng, datum)
        model = Diffusion(mesh, forcing, rng.uniform(0.1, 0.9, (8, 3)), unit * conductivity)
        fields = np.sin(mesh.points @ rng.normal(0, 4, (3, 4)))
        solution = model.solve(fields[:, 0])
        return solution.state - datum, solution.tangent(fields[:, 1:]), solution.adjoint(np.eye(8))

    exact = results(0.0, 1.0)
    treat_as_large(monkeypatch)
    if decades <= 4:
        monkeypatch.setattr(adaptive.AdaptiveSolver, "factorise", never_factorise)
    for ours, theirs in zip(results(1987.3, 1e-3), exact, strict=True):
        assert (np.abs(ours - theirs).max(axis=0) <= 1e-5 * np.abs(theirs).max(axis=0)).all()


@pytest.mark.parametrize("contrast", [1e4, 1e6, 1e8])
def test_newton_finds_the_state_behind_a_poor_conductor(contrast):
    mesh, forcing, diffusivity = clay_and_gravel("walls", contrast, np.random.default_rng(0))
    model = Reaction(mesh, forcing, np.full((1, 3), 0.5), diffusivity, np.zeros(mesh.gradients.shape))
    rate = 1e-3 / contrast
    state = model.solve(np.full(len(mesh.points), np.log(rate))).state

    exact, coefficient = state.copy(), np.outer(rate * mesh.volumes, np.ones(len(model.weights)))
    for _ in range(6):
        matrix = model.system.matrix(model.state_derivative(exact, coefficient))
        exact[model.free] -= spsolve(matrix.tocsc(), model._residual(exact, coefficient))
    np.testing.assert_allclose(state, exact, atol=1e-5)


def test_a_stalled_iteration_is_finished_by_a_factorisation(monkeypatch):
    treat_as_large(monkeypatch)
    monkeypatch.setattr(multigrid, "_MOST_ITERATIONS", 1)
    mesh = unit_mesh(3, 7)
    matrix, rhs = sparse.csr_array(stiffness_matrix(mesh) + mass_matrix(mesh)), mesh.points[:, 0]
    inverse = adaptive.AdaptiveSolver(matrix, mesh.points, lambda: matrix.data).inverse(matrix.data)
    np.testing.assert_allclose(inverse.solve(rhs), spsolve(matrix.tocsc(), rhs), rtol=1e-10)


def test_a_start_from_another_state_changes_no_solution(tmp_path):
    problem = dinoed.load_problem("cdr2d", cells=12, root=tmp_path)
    first, change = problem.prior.fluctuations(np.random.default_rng(0), 2).T
    near = problem.model.solve(first)
    near.adjoint(np.eye(100, 1))  # leaves a factorisation to start with
    for step in (0.01, 0.3, 5.0):
        warm, cold = (problem.model.solve(first + step * change, start) for start in (near.as_start(), None))
        np.testing.assert_allclose(warm.state, cold.state, atol=1e-8)


class NoProcesses:
    def __init__(self, *_, **__):
        raise AssertionError("processes were started")


def test_threads_give_the_samples_of_one_and_start_no_process(tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_THREADS_FROM", 10)
    monkeypatch.setattr(executors.loky, "ProcessPoolExecutor", NoProcesses)
    problem, workers = dinoed.load_problem("cdr2d", cells=12, root=tmp_path), Workers.local(3)
    spaces = Workspace(problem, tmp_path / "threads", workers=workers), Workspace(problem, tmp_path / "one")
    threaded, alone = (space.samples("train", 128, Wanted(rows=4)).load("values", "rows") for space in spaces)
    workers.close()
    for name, table in alone.items():
        np.testing.assert_array_equal(threaded[name], table)
