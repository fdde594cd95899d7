"""One trial of a search, on whichever worker runs it."""

import logging
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import TrialState

from dinoed.jobs.config import ExecutorSettings, Job
from dinoed.jobs.session import open_workspace, run_folder
from dinoed.storage.archive import FORMAT_VERSIONS
from dinoed.tracking.runs import Pruned, Tracker
from dinoed.tracking.training import train_tracked
from dinoed.training.stages import require_room


@dataclass(frozen=True)
class Search:
    job: Job
    space: dict[str, BaseDistribution]
    name: str
    storage: str
    version: int = FORMAT_VERSIONS["study"]

    def objective(self, errors: Mapping[str, float]) -> float:
        """A study of format 1 goes on with the unweighted error, so that all its trials stay comparable."""
        if self.version == 1:
            return errors["validation_observable_error"] + errors["validation_full_jacobian_error"]
        return errors["validation_error"]

    def open(self, seed: int = 0) -> optuna.Study:
        optuna.logging.set_verbosity(logging.ERROR)
        median = optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=3)
        options = {"connect_args": {"timeout": 60}} if self.storage.startswith("sqlite") else {}
        return optuna.create_study(
            storage=optuna.storages.RDBStorage(self.storage, options),
            sampler=optuna.samplers.TPESampler(n_startup_trials=6, seed=seed),
            pruner=median if self.job.config.search.prune else optuna.pruners.NopPruner(),
            study_name=self.name,
            load_if_exists=True,
        )


def _train(search: Search, trial: optuna.Trial, parent: str) -> float:
    reported: list[float] = []

    def watch(record: dict[str, float]) -> None:
        reported.append(search.objective(record))
        trial.report(reported[-1], len(reported))  # by validation, not by epoch, so that all trials line up
        if trial.should_prune():
            raise Pruned(f"pruned at validation {len(reported)}")

    with tempfile.TemporaryDirectory() as scratch:  # MLflow keeps the trial's files
        fixed = {"data.test": 0, "paths.out": Path(scratch), "executor": ExecutorSettings(workers=1)}
        config = search.job.config.with_values(trial.params | fixed)
        varied = {key.partition(".")[0] for key in trial.params}
        choices = {group: option for group, option in search.job.choices.items() if group not in varied}
        job, tracker = replace(search.job, config=config, choices=choices, sweep=search.name), Tracker(config)
        with open_workspace(config, training=True) as space:
            network = config.network
            name = f"trial {trial.number}: {network.family} {network.depth}×{network.width} {network.activation}"
            with tracker.start(job, space.problem, "train", name, parent) as run:
                trial.set_user_attr("run_id", run.id)
                require_room(space, config.training)
                return search.objective(train_tracked(job, space, run, run_folder(job), watch).metrics)


def run_trial(search: Search, parent: str, seed: int) -> int:
    """Ask for a trial, train it with no test samples, and tell the study. Returns the trial's number."""
    study = search.open(seed)
    trial = study.ask(search.space)
    try:
        study.tell(trial, _train(search, trial, parent))
    except Pruned:
        study.tell(trial, state=TrialState.PRUNED)
    except Exception as error:  # whatever went wrong, it is this trial's alone
        trial.set_user_attr("error", str(error) or type(error).__name__)
        study.tell(trial, state=TrialState.FAIL)
    return trial.number
