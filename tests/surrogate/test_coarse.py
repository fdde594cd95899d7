"""Samples and Jacobians from a coarse model: their correction, their gain, and that a bad one cannot mislead."""

import numpy as np
import pytest
import torch
import yaml
from linear_models import QUICK, LinearModel, mixed

import dinoed
from dinoed.models.physics.coarse import restriction
from dinoed.numerics.geometry.mesh import unit_mesh
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.bases.inputs import karhunen_loeve
from dinoed.surrogate.networks.data import TrainingData, training_data
from dinoed.surrogate.samples.settings import DataSettings
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.coarse import CoarseSamples, Correction

NETWORK = {"family": "local", "width": 48, "depth": 2, "activation": "shifted_softplus"}


def with_coarse(model, coarse):
    candidates = dinoed.Sensors(model.points, noise=model.noise)
    return dinoed.Problem.from_model(model, model.problem.prior, candidates, coarse=coarse)


def test_the_restriction_is_exact_for_planes_and_takes_the_nearest_value_outside():
    fine, coarse = unit_mesh(2, 7), unit_mesh(2, 3)
    wider = dinoed.Mesh(coarse.points * [1.2, 1.0], coarse.cells)
    plane = np.array([2.0, -3.0])
    np.testing.assert_allclose(restriction(fine, coarse) @ (fine.points @ plane), coarse.points @ plane, atol=1e-12)
    np.testing.assert_allclose(restriction(fine, wider) @ fine.points[:, 0], wider.points[:, 0].clip(0, 1), atol=1e-12)


def test_an_affine_error_is_removed_from_samples_that_the_fit_never_saw():
    generator = torch.Generator().manual_seed(0)
    points, weights, slope, offset, mixing = (
        torch.randn(shape, generator=generator) for shape in ((40, 6), (4, 6), (4, 6), (4,), (4, 4))
    )
    angles, gain = points @ weights.T, torch.eye(4) + 0.1 * mixing
    coarse = TrainingData(points, angles.sin(), angles.cos()[..., None] * weights)
    fine = TrainingData(points, offset + points @ slope.T + coarse.outputs @ gain.T, slope + gain @ coarse.jacobians)
    correction = Correction.fit(*(TrainingData(*(part[:5] for part in each)) for each in (coarse, fine)))
    for corrected, exact in zip(correction.applied_to(coarse), fine, strict=True):
        np.testing.assert_allclose(corrected, exact, atol=0.01)


def test_coarse_jacobians_are_corrected_too(tmp_path):
    """The training data of a linear model, whose coarse one is wrong in every entry."""
    rng = np.random.default_rng(0)
    model = LinearModel(rng.standard_normal((4, 5)), np.ones(4))
    problem = with_coarse(model, LinearModel(0.8 * model.jacobian + 0.1 * rng.standard_normal((4, 5)), model.noise, 3))
    space = Workspace(problem, tmp_path, DataSettings(coarse=16, coarse_jacobians=True))
    inputs, outputs = InputBasis(*[np.eye(5)] * 2, np.empty(0)), OutputBasis(np.zeros(4), np.eye(4), np.empty(0))
    train = space.samples("train", 12, Wanted(basis=inputs))
    data = CoarseSamples.solve(space, inputs, train).added_to(training_data(train.batches(), 5, outputs), outputs)
    np.testing.assert_allclose(data.outputs, data.inputs.numpy() @ model.jacobian.T, atol=1e-3)
    np.testing.assert_allclose(data.jacobians, np.tile(model.jacobian, (28, 1, 1)), atol=1e-3)


def test_a_fit_to_fewer_values_than_unknowns_learns_no_noise():
    generator = torch.Generator().manual_seed(0)
    points, outputs, noise = (torch.randn((200, width), generator=generator) for width in (20, 10, 10))
    coarse, fine = (TrainingData(points, each, torch.zeros(200, 10, 20)) for each in (outputs, outputs + 5 + noise))
    correction = Correction.fit_to_values(*(TrainingData(*(part[:25] for part in each)) for each in (coarse, fine)))
    assert (correction.applied_to(coarse).outputs - outputs - 5).square().mean() < 2 / 25  # the mean's error is 1 / 25


def test_coarse_samples_halve_the_error_of_a_few_fine_ones():
    problem = dinoed.load_problem("diffusion", cells=16)
    options = {"network": NETWORK, "trainer": {"steps": 200, "learning_rate": 0.01}}
    plain, helped = (
        dinoed.train(problem, 8, data={"validation": 4, "test": 32, "coarse": count}, **options) for count in (0, 128)
    )
    for name in ("observable_error", "full_jacobian_error"):
        assert helped.metrics[name] < 0.5 * plain.metrics[name]
    assert (helped.metrics["train_samples"], helped.metrics["coarse_samples"]) == (8, 128)
    assert (helped.costs["samples"]["forward_solves"], helped.costs["coarse_samples"]["coarse_solves"]) == (12, 136)


def test_failed_coarse_solves_leave_the_pairs_matched():
    model = LinearModel(np.random.default_rng(0).standard_normal((4, 5)), np.ones(4))

    class Fragile:
        def solve(self, parameter):
            if parameter[0] > 0.8:
                raise dinoed.SolveError("too high")
            return dinoed.DenseSolution(0.5 * model.jacobian @ parameter + 7, 0.5 * model.jacobian)

    data = {"validation": 4, "test": 32, "coarse": 64}
    trained = dinoed.train(with_coarse(model, Fragile()), 16, data=data, network=NETWORK, trainer={"steps": 150})
    assert 32 < trained.metrics["coarse_samples"] < 64
    assert trained.metrics["observable_error"] < 0.05


def test_only_the_jacobians_of_samples_come_from_the_coarse_model(tmp_path):
    model = mixed(1)
    problem, basis = (
        with_coarse(model, model.rescaled(np.full(12, 2.0), 0.0)),
        InputBasis(*[np.eye(10)] * 2, np.empty(0)),
    )
    space = Workspace(problem, tmp_path, DataSettings(coarse_jacobians=True))
    for name, factor in {"train": 2, "validation": 2, "test": 1}.items():
        solved = space.samples(name, 3, Wanted(basis=basis, directions=True)).load()
        np.testing.assert_allclose(solved["jacobian"][0], factor * model.jacobian, rtol=1e-6)
        unit = model.noise[:, None]
        np.testing.assert_allclose(solved["slopes"] / unit, model.jacobian @ solved["directions"] / unit, atol=1e-3)
        predicted = solved["coordinates"] @ model.jacobian.T + model.offset
        np.testing.assert_allclose(solved["values"] / model.noise, predicted / model.noise, atol=1e-3)
    exact = Workspace(problem, tmp_path).samples("train", 3, Wanted(basis=basis, directions=True)).load()
    np.testing.assert_allclose(exact["jacobian"][0], model.jacobian, rtol=1e-6)


@pytest.mark.parametrize("factor, good_enough", [(1.0, True), (0.8, False)])
def test_a_surrogate_that_agrees_with_a_wrong_coarse_model_is_found_out(factor, good_enough):
    """The signal is so weak that only the check of the Jacobian can tell."""
    model = LinearModel(0.2 * np.random.default_rng(0).standard_normal((6, 5)), np.ones(6))
    problem = with_coarse(model, LinearModel(factor * model.jacobian, model.noise))
    options = QUICK | {"first_samples": 4, "first_steps": 1, "budget": 2, "samples": 32}
    design = dinoed.run(problem, model.surrogate(factor * model.jacobian), data={"coarse_jacobians": True}, **options)
    errors = design.summary["surrogate_errors"]
    assert (errors["good_enough"], design.value) == (good_enough, pytest.approx(model.best(2)[0]))
    np.testing.assert_allclose(max(errors["jacobian_error"]), 1 - factor, atol=1e-3)


def site(folder, **keys):
    (folder / "wells.csv").write_text("x,y\n0.3,0.3\n0.5,0.8\n0.9,0.5\n")
    square = {"outline": {"box": [[0, 0], [1, 1]]}}
    keys = {"mesh": square | {"cell_size": 0.05}, "coarse_mesh": square | {"cell_size": 0.12}} | keys
    keys |= {"boundaries": {"west": {"where": {"box": [[-1, -1], [0.001, 2]]}, "value": 0}}, "source": 1}
    keys |= {"prior": {"std": 0.5, "correlation_length": 0.6}, "candidates": "wells.csv"}
    (folder / "site.yaml").write_text(yaml.safe_dump(keys))
    return dinoed.load_problem("site", folder / "site.yaml")


@pytest.mark.parametrize("name", ["site", "cdr2d", "plume"])
def test_coarse_jacobians_are_close_to_the_models_own(name, tmp_path):
    problem = site(tmp_path) if name == "site" else dinoed.load_problem(name, cells=24, root=tmp_path)
    wanted = Wanted(rows=problem.outputs, basis=karhunen_loeve(problem.prior, 4))
    exact, coarse = (
        Workspace(problem, tmp_path, DataSettings(coarse_jacobians=each)).samples("train", 2, wanted).load()
        for each in (False, True)
    )
    gap = np.linalg.norm(coarse["jacobian"] - exact["jacobian"]) / np.linalg.norm(exact["jacobian"])
    assert 0 < gap < {"site": 0.1, "cdr2d": 0.3, "plume": 0.5}[name]
    scale = np.abs(coarse["jacobian"]).max()
    np.testing.assert_allclose(coarse["rows"] @ wanted.basis.vectors, coarse["jacobian"], atol=1e-5 * scale)


def test_a_coarse_mesh_changes_no_identity_and_its_faults_are_named(tmp_path):
    without = site(tmp_path, coarse_mesh=None)
    assert site(tmp_path).identity == without.identity
    assert site(tmp_path).coarse.key != site(tmp_path, coefficient=2).coarse.key
    with pytest.raises(dinoed.DinoedError, match="need a coarse model, and site has none"):
        dinoed.train(without, 4, data={"coarse": 4})
    narrow = site(tmp_path, coarse_mesh={"outline": {"box": [[0, 0], [0.8, 1]]}, "cell_size": 0.2})
    with pytest.raises(dinoed.DinoedError, match=r"on the coarse mesh.*outside.*must hold every candidate"):
        dinoed.train(narrow, 4, data={"coarse": 4})


def test_from_the_command_line(cli):
    assert cli.train("data.coarse=8")["coarse_samples"] == 8
    assert "Trained on 32 samples and 8 coarse ones" in cli.output
    assert "must be below the mesh's 6 cells" in cli.refusal("train", "data.coarse=8", "mesh.coarse_cells=6")
