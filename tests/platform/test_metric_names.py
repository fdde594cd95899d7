"""Users name forecasts and criteria as they like, and MLflow does not."""

from dinoed.platform.commands.launch import compose_job
from dinoed.platform.tracking.runs import Tracker
from dinoed.problems.build import build_problem

KEPT = ["value", "flow m3/d", "Höhe: 1.5"]
REFUSED = ["head (m)", "head [m]", "a//b", "a/../b", "/a", "a/", ".", "a\n", "x" * 300, "x" * 301]


def test_no_name_costs_a_metric(tmp_path):
    job = compose_job("train", [f"paths.root={tmp_path}", "mesh.cells=2"])
    tracker, values = Tracker(job.config), {name: float(at) for at, name in enumerate(KEPT + REFUSED)}
    with tracker.start(job, build_problem(job.config.recipe), "train") as run:
        run.metrics(values)
    logged = tracker.client.get_run(run.id).data.metrics
    assert sorted(logged.values()) == list(values.values())
    assert [logged[name] for name in KEPT] == [0, 1, 2]
