"""Which surrogate a command uses: the given checkpoint, or the best finished run for this very problem."""

import logging
import re
import shlex
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dinoed.errors import DinoedError
from dinoed.jobs.config import Config, Job, without_passwords
from dinoed.problems.problem import Problem
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.tracking.runs import SWEEP, Tracker

CHECKPOINT = "checkpoint.npz"
TRAINING_COST = "cost.training.cpu_seconds"
_NOT_FOR_TRAINING = ("design", "noise", "checkpoint", "evaluator", "measurements", "paths.out", "posterior_samples")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Selection:
    surrogate: Surrogate
    reason: str
    run: Any = None  # its MLflow run, if it was found there


def download(tracker: Tracker, run_id: str) -> Surrogate:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return Surrogate.load(tracker.client.download_artifacts(run_id, CHECKPOINT, scratch))
        except Exception as error:  # of any of MLflow's artifact stores
            reason = str(error).replace(f"{scratch}/", "") if isinstance(error, DinoedError) else "it is missing."
            raise DinoedError(f"The checkpoint of run {run_id} cannot be used: {reason}") from error


def _given(tracker: Tracker, checkpoint: str) -> Selection:
    from mlflow.exceptions import MlflowException

    path = Path(checkpoint).expanduser()
    if path.exists() or not re.fullmatch("[0-9a-f]{32}", checkpoint):
        return Selection(Surrogate.load(path / CHECKPOINT if path.is_dir() else path), f"{path}, as given")
    try:
        run = tracker.client.get_run(checkpoint)
        if winner := run.data.tags.get("dinoed.winner"):
            run = tracker.client.get_run(winner)
    except MlflowException as error:
        raise DinoedError(
            f"There is no run {checkpoint} in this MLflow store. Check paths.root and tracking.uri."
        ) from error
    if run.info.status != "FINISHED":
        raise DinoedError(f"Run {checkpoint} is {run.info.status}, not FINISHED. Repeat its command to finish it.")
    return Selection(download(tracker, run.info.run_id), f"run {run.info.run_id} “{run.info.run_name}”, as given", run)


def uses_surrogate(config: Config, problem: Problem, by_default: bool) -> bool:
    """As `evaluator` says. If it is not set, a given checkpoint or the lack of a PDE also calls for the surrogate."""
    if config.evaluator:
        return config.evaluator == "surrogate"
    return by_default or bool(config.checkpoint) or problem.make_model is None


def select(job: Job, tracker: Tracker, problem: Problem) -> Selection:
    if job.config.checkpoint:
        return _given(tracker, job.config.checkpoint)
    runs = [
        run
        for run in tracker.finished(kind="train", problem=problem.identity)
        if "validation_error" in run.data.metrics
    ]
    if not runs:
        kept = [item for item in job.overrides if not item.startswith(_NOT_FOR_TRAINING)]
        kept = [re.sub(r"='([\w./:-]+)'$", r"=\1", item) for item in kept]
        command = without_passwords(shlex.join(["dinoed", "train", *kept]))
        raise DinoedError(f"There is no finished training run for {problem.description}. Make one with:\n  {command}")
    ranked = sorted(runs, key=lambda run: run.data.metrics["validation_error"])
    for place, run in enumerate(ranked, start=1):
        try:
            surrogate = download(tracker, run.info.run_id)
            break
        except DinoedError as error:
            if place == len(ranked):
                raise
            log.warning("%s Taking the next best.", error)
    among = "the only finished run" if len(runs) == 1 else f"the lowest of the {len(runs) - place + 1} finished runs"
    error_shown = f"validation error {run.data.metrics['validation_error']:.2%} (F plus full Jacobian)"
    return Selection(
        surrogate, f"run {run.info.run_id} “{run.info.run_name}”: {error_shown}, {among} for this problem", run
    )


def sweep_cost(tracker: Tracker, run: Any) -> dict[str, float] | None:
    """The training time of the other runs of its grid or search."""
    if run is None or not re.fullmatch("[0-9a-f]+", sweep := run.data.tags.get(SWEEP, "")):
        return None
    others = [other for other in tracker.find(kind="train", sweep=sweep) if other.info.run_id != run.info.run_id]
    return {"cpu_seconds": sum(other.data.metrics.get(TRAINING_COST, 0.0) for other in others), "runs": len(others)}
