"""No sensor's unit or offset changes the bases, the errors, the choice of a run or the design."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linear_models import QUICK, SMALL_TRAINING, mixed, pressures_and_tracers

import dinoed
from dinoed.numerics.linalg.eigen import leading_eigenpairs

SEEDS, CRITERIA = st.integers(0, 10**6), st.sampled_from(["D", "A_trace"])


def trained(model, steps=150, **options):
    return dinoed.train(model.problem, 64, trainer={"steps": steps}, **SMALL_TRAINING, **options)


def other_units(model, seed):
    rng = np.random.default_rng(seed)
    factor = 10 ** rng.uniform(-5, 5, len(model.noise))
    return model.rescaled(factor, factor * model.noise * rng.normal(0, 1e4, len(factor)))


@settings(max_examples=12)
@given(SEEDS, CRITERIA, st.sampled_from(["search", "prior_mean", "prior_samples"]))
@pytest.mark.slow
def test_units_and_offsets_leave_the_value_unchanged(seed, criterion, method):
    def value(model):
        surrogate = model.surrogate() if method == "search" else None
        return dinoed.design(model.problem, surrogate, budget=3, criterion=criterion, method=method, **QUICK).value

    model = mixed(seed)
    assert value(other_units(model, seed)) == pytest.approx(value(model), rel=1e-6)


@settings(max_examples=25)
@given(SEEDS, CRITERIA, st.integers(2, 5))
@pytest.mark.slow
def test_the_design_is_within_a_per_cent_of_the_best(seed, criterion, budget):
    model = mixed(seed)
    design = dinoed.design(model.problem, model.surrogate(), budget=budget, criterion=criterion, **QUICK)
    assert model.value(design.sensors, criterion) >= 0.99 * model.best(budget, criterion)[0]


def with_fixed_signs(*arguments, **options):
    """Rounding decides an eigenvector's sign, and other signs change a training as much as another seed does."""
    values, vectors, duals = leading_eigenpairs(*arguments, **options)
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    return values, vectors * signs, duals * signs


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_training_does_not_depend_on_units_or_offsets(seed, monkeypatch):
    for side in ("inputs", "outputs"):
        monkeypatch.setattr(f"dinoed.surrogate.bases.{side}.leading_eigenpairs", with_fixed_signs)
    models = [mixed(seed), other_units(mixed(seed), seed)]
    steady = {"steps": 40, "optimizer": "adam"}  # SOAP's eigenbases magnify rounding errors
    surrogates = [dinoed.train(model.problem, 64, trainer=steady, **SMALL_TRAINING) for model in models]
    for name in ("input_rank", "output_rank", "validation_error", "validation_error_in_noise_std"):
        assert surrogates[1].metrics[name] == pytest.approx(surrogates[0].metrics[name], rel=0.01)
    for model in models:
        design = dinoed.design(model.problem, trained(model), budget=3, **QUICK)
        assert model.value(design.sensors) >= 0.99 * model.best(3)[0]


@pytest.mark.parametrize("pressure_noise", [5e4, 1.0], ids=["coarse pressures", "very precise pressures"])
def test_the_bases_keep_the_tracers(pressure_noise):
    model = pressures_and_tracers(pressure_noise)
    surrogate = trained(model, steps=400)
    assert (surrogate.metrics["input_rank"], surrogate.metrics["output_rank"]) == (12, 12)
    design = dinoed.design(model.problem, surrogate, budget=8, **QUICK)
    best, sensors = model.best(8)
    assert sorted(design.sensors) == sensors
    assert design.summary["verification"]["pde"]["value"] == pytest.approx(best)
    assert design.value == pytest.approx(best, rel=0.03)


def test_a_surrogate_trained_for_another_noise_is_overruled():
    model = pressures_and_tracers()
    blind = trained(model, noise=1.0)
    assert blind.metrics["output_rank"] == 6
    design = dinoed.design(model.problem, blind, budget=3, **QUICK)
    best, sensors = model.best(3)
    assert (sorted(design.sensors), design.value) == (sensors, pytest.approx(best))
    assert design.summary["verification"]["replaced"]
    assert "not good enough for this noise" in design.summary["surrogate_errors"]["warning"]


def test_the_error_per_sensor_follows_the_noise():
    model = mixed(0)
    biased = model.surrogate(bias=0.3 * model.noise * (np.arange(12) == 4))
    errors = dinoed.design(model.problem, biased, budget=2, **QUICK).summary["surrogate_errors"]
    np.testing.assert_allclose(errors["error_in_noise_std"], 0.3 * (np.arange(12) == 4), atol=1e-4)

    precise = dinoed.Problem.from_model(
        model, model.problem.prior, dinoed.Sensors(model.points, noise=model.noise / 10)
    )
    summary = dinoed.design(precise, biased, budget=2, **QUICK).summary
    assert summary["surrogate_errors"]["error_in_noise_std"][4] == pytest.approx(3.0, rel=1e-3)
    assert (summary["surrogate_errors"]["matters"], summary["surrogate_errors"]["good_enough"]) == ([4], False)
    assert dinoed.design(precise, biased, budget=2, forbidden=[4], **QUICK).summary["surrogate_errors"]["good_enough"]


@pytest.mark.slow
def test_the_run_that_suits_the_noise_is_chosen(cli):
    source = "import linear_models\n\ndef build():\n    return linear_models.pressures_and_tracers().problem\n"
    (cli.root / "model.py").write_text(source)
    cli.defaults = [*cli.defaults, "problem=python", f"problem.file={cli.root / 'model.py'}", "accuracy.cases=0"]
    blind, weighted = cli.train("noise.std=1e4", "trainer.steps=400"), cli.train("trainer.steps=40")
    assert blind["validation_error"] < weighted["validation_error"]
    assert cli.design()["training_run_id"] == weighted["run_id"]
    assert cli.design("noise.std=1e4")["training_run_id"] == blind["run_id"]
