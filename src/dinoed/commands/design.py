"""`dinoed design`."""

import logging

from dinoed.jobs.config import Job
from dinoed.jobs.session import open_workspace, run_folder
from dinoed.problems.measurements import load_measurements
from dinoed.report.design_files import write_design
from dinoed.report.terminal import design_summary
from dinoed.study.design import find_design
from dinoed.study.request import build_request
from dinoed.tracking.runs import Tracker
from dinoed.tracking.selection import select, sweep_cost, uses_surrogate
from dinoed.training.fitness import require_same_problem

log = logging.getLogger(__name__)
_LOGGED = ("value", "standard_error", "evaluations", "seconds", "map_solves", "baselines", "verification", "speedup")


def run(job: Job) -> None:
    config = job.config
    with open_workspace(config) as space:
        problem = space.problem
        measurements = None
        if config.measurements:
            measurements = load_measurements(config.measurements, problem, config.files, config.sensors.outside)
        request = build_request(problem, config.design, config.noise, config.files, measurements, config.seed)
        tracker, chosen = Tracker(config), None
        if uses_surrogate(config, problem, by_default=config.design.method == "search"):
            chosen = select(job, tracker, space)
            require_same_problem(chosen.surrogate, problem)
            log.info("Using %s.", chosen.reason)
        out = run_folder(job)
        with tracker.start(job, problem, "design") as tracked:
            trained_by = chosen and chosen.surrogate.metrics.get("run_id")
            if trained_by:
                tracked.tag("dinoed.training_run", trained_by)
            if chosen and chosen.run:
                link = f"#/experiments/{chosen.run.info.experiment_id}/runs/{chosen.run.info.run_id}"
                tracked.tag("mlflow.note.content", f"Designed with the surrogate of [this training run]({link}).")
            sweep = sweep_cost(tracker, chosen.run) if chosen else None
            design = find_design(space, request, chosen.surrogate if chosen else None, sweep)
            design.summary.update(
                run_id=tracked.id or None, training_run_id=trained_by, checkpoint=chosen and chosen.reason
            )
            written = write_design(out, design)
            tracked.metrics(
                {key: design.summary[key] for key in (*_LOGGED, "criteria", "eig_bounds", "headline", "linearisation")}
            )
            tracked.files(out / "config.yaml", *written)
    print(design_summary(design, out))
