"""A campaign's next batch as a design, and what staging is worth: against closed forms and quadrature."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from linear_models import QUICK, LinearModel
from scipy import special, stats
from support import Cli, write_measurements

import dinoed
from dinoed.models.priors.parameters import scalars_of
from dinoed.placement.plan import make_plan
from dinoed.placement.settings import DesignSettings
from dinoed.placement.study import Designer
from dinoed.problems.settings import NoiseSettings
from dinoed.report.source_maps import credible_region
from dinoed.report.terminal import design_summary
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.fitness import stamp

FEW = {"pde_draws": 1024, "verify_draws": 512}
PLACES = np.array([(x, y) for y in (0.1, 0.5, 0.9) for x in (0.1, 0.37, 0.63, 0.9)])


def assert_within_its_error(estimate, truth, bias=0.0):
    assert abs(estimate.value - truth) < 3.5 * estimate.standard_error + bias


def linear():
    rng = np.random.default_rng(0)
    return LinearModel(rng.standard_normal((6, 3)) * rng.uniform(0.3, 1.5, (6, 1)), [1.0] * 6)


def fitted(model, surrogate):
    return replace(surrogate, network=surrogate.network.float(), problem=stamp(model.problem))


@pytest.mark.parametrize(("criterion", "by_surrogate"), [("A_trace", False), ("EIG", False), ("A_trace", True)])
def test_on_a_linear_problem_staging_is_worth_nothing(criterion, by_surrogate):
    model, (name, unit) = linear(), {"A_trace": ("A", 3), "EIG": ("D", 2)}[criterion]
    surrogate = fitted(model, model.surrogate(bias=0.3)) if by_surrogate else None
    design = dinoed.design(model.problem, surrogate, criterion=criterion, budget=3, stages=2, inner=4096, **FEW)
    staging, best = design.result.staging, model.best(3, name)[0] / unit
    assert staging.sizes == [2, 1] and staging.tie and staging.doubt is None
    assert staging.draws_by == ("surrogate" if by_surrogate else "fem")
    assert model.value(staging.at_once_sensors, name) / unit == pytest.approx(best, rel=0.02)
    for estimate in staging.staged, staging.at_once:
        assert_within_its_error(estimate, best)
    assert_within_its_error(staging.by_stage[0], model.value(design.sensors, name) / unit)


def test_a_run_with_a_far_off_guide_still_proposes_the_first_stage_alone(tmp_path):
    model = linear()
    guide = fitted(model, model.surrogate(bias=30.0))
    options = {"criterion": "A_trace", "budget": 3, "stages": 3, "inner": 256, "pde_draws": 64, "verify_draws": 32}
    plan = make_plan(
        model.problem, DesignSettings.parse(options), NoiseSettings(), model.problem.file_settings, None, 0
    )
    design = Designer(Workspace(model.problem, tmp_path), plan).design(guide, 8, provisional=False)
    assert len(design.sensors) == 1 and min(design.summary["surrogate_errors"]["error_in_noise_std"]) > 3


class PinnedPrior(dinoed.GaussianPrior):
    """As a field that is fixed on its boundary."""

    def fluctuations(self, rng, count):
        return super().fluctuations(rng, count) * [[0.0], [1.0], [1.0]]


def test_draws_that_share_their_first_value_are_not_taken_for_copies():
    prior = PinnedPrior(np.zeros(3), [0.0, 1.0, 1.0])
    problem = dinoed.Problem.from_function(lambda m: m * [1.0, 0.5, 2.0], prior, [0.0, 1.0, 2.0])
    design = dinoed.design(problem, None, criterion="A_trace", noise=1.0, budget=1, stages=1, **FEW)
    assert design.sensors == [2]
    assert_within_its_error(design.result.promise.removed, 0.8 / 2)


def test_a_stage_that_a_wrong_surrogate_chose_gives_way_to_the_best():
    model = LinearModel(np.diag([0.5, 2.0, 0.3]), [1.0] * 3)
    surrogate = fitted(model, model.surrogate(np.diag([3.0, 0.2, 0.3])))
    result = dinoed.design(model.problem, surrogate, criterion="A_trace", budget=1, stages=1, **FEW).result
    check = result.verification
    assert (result.sensors, check.confirmed, check.swaps) == ([1], True, 2)
    assert "returned in its place" in check.replaced and [0] in [rival.sensors for rival in check.rivals]
    assert_within_its_error(result.promise.removed, 4 / 5 / 3)


def steps(x):
    """The first reading tells roughly where x is, and each other one tells more near a place of its own."""
    return np.stack(
        [0.45 * x, *(np.exp(-(((x - at) / 0.3) ** 2)) * np.tanh(9 * (x - at)) for at in (-0.6, 0, 0.6))], -1
    )


def by_quadrature(criterion, noise):
    """For each first and second sensor, the gain that goes with each first reading."""
    grid, data = (np.arange(200) + 0.5) / 100 - 1, np.linspace(-1.6, 1.6, 81)
    chances = stats.norm(steps(grid).T[:, None], noise).pdf(data[:, None]) * 0.04
    gains = np.zeros((4, 4, len(data)))
    for first, second in itertools.permutations(range(4), 2):
        joint = chances[first][:, None] * chances[second] / len(grid) + 1e-300
        totals = joint.sum(axis=2)
        if criterion == "EIG":
            gains[first, second] = special.rel_entr(joint, totals[..., None] / len(grid)).sum(axis=(1, 2))
        else:
            gains[first, second] = np.sum((joint @ grid) ** 2 / totals, axis=1) / grid.var()
    return gains


@pytest.mark.parametrize("criterion", ["A_trace", pytest.param("EIG", marks=pytest.mark.slow)])
def test_what_staging_is_worth_matches_quadrature(criterion):
    prior = dinoed.Parameters({"x": stats.uniform(-1, 2)})
    problem = dinoed.Problem.from_function(lambda p: steps(p["x"]), prior, np.arange(4.0), vectorized=True)
    design = dinoed.design(
        problem, noise=0.15, criterion=criterion, budget=2, stages=2, pde_draws=2048, stop_early=False
    )
    staging, gains = design.result.staging, by_quadrature(criterion, 0.15)
    staged, at_once = gains[design.sensors[0]].max(axis=0).sum(), gains.sum(axis=2).max()
    assert not staging.tie and staging.doubt is None
    assert_within_its_error(staging.staged, staged)
    assert_within_its_error(staging.at_once, at_once)
    assert_within_its_error(staging.worth, staged - at_once)


def cloud(p):
    squares = (p["x"][:, None] - PLACES[:, 0]) ** 2 + (p["y"][:, None] - PLACES[:, 1]) ** 2
    return np.exp(-squares / (2 * 0.25**2))


def source(cost=None):
    prior = dinoed.Parameters({"x": stats.uniform(0, 1), "y": stats.uniform(0, 1)})
    return dinoed.Problem.from_function(cloud, prior, dinoed.Sensors(PLACES, cost=cost), vectorized=True)


def test_measurements_give_the_batch_that_a_campaign_asks_for(tmp_path):
    keys = {"noise": 0.1, "criterion": "A_trace", "forbidden": [6], "min_spacing": 0.3}
    campaign = dinoed.Campaign(source(), **keys)
    campaign.tell([5, 0], [0.5, 0.05])
    design = dinoed.design(source(), measurements=(PLACES[[5, 0]], [0.5, 0.05]), budget=2, out=tmp_path, **keys)
    assert design.sensors == campaign.ask(2)
    assert json.loads((tmp_path / "design.json").read_text())["next_batch"]["method"] == "particles"
    assert 'alt="Where the source may be' in (tmp_path / "report.html").read_text()

    rng, (x, y) = np.random.default_rng(0), np.mgrid[0.005:1:0.02, 0.005:1:0.02].reshape(2, -1) + 0.005
    signals, points = cloud({"x": x, "y": y}), np.column_stack([x, y])
    now = special.softmax(-np.sum((signals[:, [5, 0]] - [0.5, 0.05]) ** 2, axis=1) / 0.02)
    data = signals[rng.choice(len(x), 2000, p=now)][:, design.sensors] + rng.normal(0, 0.1, (2000, 2))
    later = special.softmax(np.log(now) - np.sum((signals[:, design.sensors] - data[:, None]) ** 2, axis=2) / 0.02, 1)
    centred = points - now @ points
    assert_within_its_error(
        design.result.promise.removed, np.mean(np.sum((later @ centred) ** 2, 1)) / np.sum(now @ centred**2), 0.02
    )


@pytest.mark.slow
def test_the_command_line_goes_on_from_a_table_in_any_order(tmp_path):
    tiny = "run.first_samples=32", "run.first_steps=100", "run.minutes=0.001", "data.validation=8", "data.basis=8"
    cli = Cli(tmp_path, ["problem=leak", "mesh.cells=12", "executor.workers=1", "design.budget=2", *tiny])
    problem, values = dinoed.load_problem("leak", cells=12, root=tmp_path), [0.21, 0.02]
    table = write_measurements(tmp_path / "wells.csv", problem.candidates.points[[58, 15]], values)
    result = cli.result("run", "design.json", f"measurements={table}", "design.min_spacing=0.3")
    campaign = dinoed.Campaign(problem, dinoed.Surrogate.load(cli.out / "checkpoint.npz"), min_spacing=0.3)
    for sensor, value in zip([15, 58], values[::-1], strict=True):
        campaign.tell(sensor, value)
    assert result["sensors"] == campaign.ask(2)
    assert result["verification"] is None and "not been verified" in result["warnings"][0]  # the time was up


def test_readings_that_fit_no_draw_are_never_confirmed(tmp_path):
    design = dinoed.design(source(), noise=0.1, measurements=(PLACES[[0, 11]], [1.0, 1.0]), budget=1, **FEW)
    assert not design.result.verification.confirmed
    assert "fit no draw of the prior" in design_summary(design, tmp_path)


def test_every_stage_keeps_the_constraints_and_the_report_follows_a_campaign(tmp_path):
    cost = np.where(np.isin(range(12), [5, 6]), 3.0, 1.0)
    keys = {"installed": [0], "forbidden": [1], "min_spacing": 0.3, "max_cost": 3, "budget": 3, "stages": 3}
    design = dinoed.design(source(cost), noise=0.1, pde_draws=256, verify_draws=32, out=tmp_path, **keys)
    stages = design.followed.sensors
    assert stages[0] == design.sensors and list(map(len, stages)) == [1, 1, 1]
    for sensors in np.ravel(stages), design.result.staging.at_once_sensors:
        gaps = [np.linalg.norm(one - other) for one, other in itertools.combinations(PLACES[[0, *sensors]], 2)]
        assert cost[sensors].sum() <= 3 and 1 not in sensors and min(gaps) >= 0.3
    assert 'alt="One simulated campaign' in (tmp_path / "report.html").read_text()
    assert "This is the first of 3 stages" in design_summary(design, tmp_path)


class Squares:
    """The first reading leaves the sign of m open, and only the last tells it."""

    def solve(self, m):
        values, slopes = [m[0] ** 2 + 0.1 * m[0], 3 * m[0] ** 2, 0.2 * m[0]], [2 * m[0] + 0.1, 6 * m[0], 0.2]
        return dinoed.DenseSolution(np.array(values), np.array(slopes)[:, None])


def test_a_second_mode_takes_the_next_batch_from_laplace_to_particles():
    problem = dinoed.Problem.from_model(Squares(), dinoed.GaussianPrior([0.0], [1.0]), np.arange(3.0))
    keys = {"noise": 0.05, "measurements": (np.zeros(1), [1.0]), "budget": 1, "criterion": "A_trace"}
    design = dinoed.design(problem, **keys, **FEW)
    assert design.sensors == [2] and design.result.next_batch.method == "particles"
    forced = dinoed.design(problem, estimator="laplace", **keys, **QUICK)
    assert forced.sensors == [1] and not forced.result.verification.confirmed
    assert "leave out design.estimator=laplace" in forced.result.verification.warning


def test_where_laplace_holds_it_gives_the_next_batch():
    model = linear()
    design = dinoed.design(model.problem, measurements=(model.points[:1], [0.3]), budget=2, **QUICK)
    assert design.result.next_batch.method == "laplace" and design.result.verification.confirmed
    assert sorted(design.sensors) == model.best(2, given=[0])[1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"budget": 2}, "more than the 2 sensors"), ({"criterion": "D"}, "EIG"), ({"method": "spread"}, "leave out")],
)
def test_stages_that_cannot_be_had_are_refused(keys, words):
    with pytest.raises(dinoed.DinoedError, match=words):
        dinoed.design(linear().problem, stages=3, **{"budget": 3, **keys})


def test_the_credible_region_holds_nine_draws_in_ten_and_keeps_modes_apart():
    def draws(count):
        points = rng.normal(rng.choice([0.2, 0.8], (count, 1)), 0.05, (count, 2))
        return dict(zip("xy", points.T, strict=True))

    rng = np.random.default_rng(0)
    edges, cells, least = credible_region(scalars_of(source().prior), draws(2048))
    counts = np.histogram2d(*draws(20000).values(), edges)[0]
    assert counts[cells >= least].sum() / 20000 == pytest.approx(0.9, abs=0.03)
    assert cells[64, 64] < least
