"""One trial of a search, on whichever worker runs it."""

import logging
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.exceptions import StorageInternalError
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.exc import SQLAlchemyError

from dinoed.files.archive.npz import FORMAT_VERSIONS
from dinoed.platform.jobs.config import Config, ExecutorSettings, Job
from dinoed.platform.jobs.secrets import reason_of, redacted, without_passwords
from dinoed.platform.jobs.session import open_workspace, run_folder
from dinoed.platform.tracking.client import StoreError
from dinoed.platform.tracking.runs import Pruned, Tracker
from dinoed.platform.tracking.training import train_tracked
from dinoed.problems.noise import candidate_noise
from dinoed.surrogate.networks.own_code import short_name
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.stages import require_room, supported_ranks


@dataclass(frozen=True)
class Search:
    job: Job
    space: dict[str, BaseDistribution]
    name: str
    storage: str
    owner: str  # marks the trials of this root, since several may share the storage
    version: int = FORMAT_VERSIONS["study"]

    def objective(self, errors: Mapping[str, float]) -> float:
        """A study of format 1 goes on with the unweighted error, so that all its trials stay comparable."""
        if self.version == 1:
            return errors["validation_observable_error"] + errors["validation_full_jacobian_error"]
        return errors["validation_error"]

    @contextmanager
    def storage_errors(self) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, StorageInternalError) as error:
            raise self._unusable(error) from None

    def _unusable(self, error: Exception) -> StoreError:
        return StoreError(
            f"The search's storage at {redacted(self.storage)} cannot be used ({reason_of(error, self.storage)}). "
            "Check search.storage, an SQLAlchemy URL such as sqlite:///study.db, and its server, driver and disk."
        )

    def open(self, seed: int = 0) -> optuna.Study:
        optuna.logging.set_verbosity(logging.ERROR)
        median = optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=3)
        options = {"connect_args": {"timeout": 60}} if self.storage.startswith("sqlite") else {}
        try:
            storage = optuna.storages.RDBStorage(self.storage, options)
        except Exception as error:  # of the URL, its driver or its server, or a schema of another Optuna
            raise self._unusable(error) from None
        return optuna.create_study(
            storage=storage,
            sampler=optuna.samplers.TPESampler(n_startup_trials=6, seed=seed),
            pruner=median if self.job.config.search.prune else optuna.pruners.NopPruner(),
            study_name=self.name,
            load_if_exists=True,
        )


def trained_values(trial: optuna.Trial | FrozenTrial) -> dict[str, Any]:
    """The values that were drawn, with the ranks as they were clipped."""
    return trial.params | trial.user_attrs.get("clipped", {})


def _clipped_ranks(config: Config, space: Workspace, drawn: Mapping[str, Any]) -> dict[str, int]:
    """The drawn ranks that the data cannot give, lowered to what it can."""
    if not any(drawn.get(f"reducer.{side}.rank") for side in ("input", "output")):
        return {}
    noise = candidate_noise(space.problem, config.noise, config.files)
    clipped = {}
    for side, most in supported_ranks(space, config.training, noise.std).items():
        key = f"reducer.{side}.rank"
        keeps_all = side == "output" and config.reducer.output.kind == "none"
        if drawn.get(key) and most and (drawn[key] > most or keeps_all):
            clipped[key] = most
    return clipped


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
        with open_workspace(config, training=True) as space:
            trial.set_user_attr("clipped", _clipped_ranks(config, space, trial.params))
            config = config.with_values(trained_values(trial))
            job, network = replace(search.job, config=config, choices=choices, sweep=search.name), config.network
            ours = f"{network.family} {network.depth}×{network.width} {network.activation}"
            name = f"trial {trial.number}: {short_name(network.target) if network.target else ours}"
            with Tracker(config).start(job, space.problem, "train", name, parent) as run:
                trial.set_user_attr("run_id", run.id)
                require_room(space, config.training)
                return search.objective(train_tracked(job, space, run, run_folder(job), watch).metrics)


def run_trial(search: Search, parent: str, seed: int) -> int:
    """Ask for a trial, train it with no test samples, and tell the study. Returns the trial's number.

    Trouble with a store or a disk is no result. It is raised, and the trial is left RUNNING, to be queued again.
    """
    with search.storage_errors():
        study = search.open(seed)
        trial = study.ask(search.space)
        trial.set_user_attr("owner", search.owner)
        try:
            value = _train(search, trial, parent)
        except Pruned:
            study.tell(trial, state=TrialState.PRUNED)
        except (StoreError, OSError, SQLAlchemyError, StorageInternalError):
            raise
        except Exception as error:  # whatever else went wrong, it is this trial's alone
            trial.set_user_attr("error", without_passwords(str(error)) or type(error).__name__)
            study.tell(trial, state=TrialState.FAIL)
        else:
            study.tell(trial, value)
    return trial.number
