"""`dinoed train search=…`: a stored Optuna study whose trials are child runs in MLflow."""

import logging
import uuid
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from dinoed.arrays import Array, digest
from dinoed.errors import DamagedFileError, DinoedError
from dinoed.files.archive.npz import FORMAT_VERSIONS, lock_for, require_version
from dinoed.files.archive.results import write_csv, write_text
from dinoed.inference.accuracy import add_test_errors
from dinoed.platform.jobs.config import Job
from dinoed.platform.jobs.secrets import reason_of
from dinoed.platform.jobs.session import run_folder
from dinoed.platform.jobs.watched import ClusterLost
from dinoed.platform.tracking.client import Refused, StoreError
from dinoed.platform.tracking.record import Run
from dinoed.platform.tracking.runs import Tracker
from dinoed.platform.tracking.selection import download
from dinoed.platform.tracking.store import sqlite_uri
from dinoed.platform.tracking.training import save_results
from dinoed.platform.tuning.space import configured_values, read_space
from dinoed.platform.tuning.trial import Search, run_trial, trained_values
from dinoed.problems.noise import candidate_noise
from dinoed.progress import say
from dinoed.report.charts import search_history, search_importance
from dinoed.report.terminal import training_summary
from dinoed.resources import cores, gpu_count
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.executors import Workers
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.stages import prepare
from dinoed.surrogate.training.weighting import pattern

log = logging.getLogger(__name__)
_OUTAGES = StoreError, ClusterLost, OSError  # which are no trial's fault


def _owner(studies: Path) -> str:
    """A name for this root. A copy of it, or a root at the same path of another machine, has another."""
    token = studies / ".owner"
    with lock_for(token):
        if not token.exists():
            write_text(token, uuid.uuid4().hex)
    return digest(token.read_text(), str(studies.resolve()))


def _define(job: Job, space: Workspace, noise_std: Array) -> Search:
    """The study's name is a digest of all that makes its trials comparable, so the same command resumes it."""
    config = job.config
    training = config.training.outcome_keys()
    data = config.data.identity(without="test")
    uneven = [] if (relative := pattern(noise_std)) is None else [relative]
    name = f"{space.problem.name}-{digest(space.folder.name, training, data, config.search.space, *uneven)}"
    studies = config.paths.root / "outputs" / "studies"
    storage = config.search.storage or sqlite_uri(studies / f"{digest(name)}.db")
    return Search(job, read_space(config), name, storage, _owner(studies))


def _counted(study: optuna.Study) -> list[FrozenTrial]:
    return [trial for trial in study.trials if trial.state.is_finished() and not trial.user_attrs.get("retried")]


def _recover(search: Search, study: optuna.Study, tracker: Tracker, crashed: bool) -> None:
    """With no trial under way here, a RUNNING one of this root is dead.

    It is queued again, unless it has crashed a worker twice. Those of other roots are theirs to recover.
    """
    tracker.mark_killed()
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        if search.job.config.search.storage and trial.user_attrs.get("owner") != search.owner:
            continue
        dead, crashes = optuna.Trial(study, trial._trial_id), trial.user_attrs.get("crashes", 0) + crashed
        with suppress(KeyError, Refused):  # killed between finishing its run and telling the study
            run = tracker.client.get_run(trial.user_attrs["run_id"])
            if run.info.status == "FINISHED":
                study.tell(dead, search.objective(run.data.metrics))
                continue
        dead.set_user_attr("error", "it was cut short, or its process was killed")
        dead.set_user_attr("retried", crashes < 2)
        study.tell(dead, state=TrialState.FAIL)
        if crashes < 2:
            study.enqueue_trial(trial.params, {"crashes": crashes})


def _sampler_seed(search: Search, study: optuna.Study, asked: int) -> int:
    """A resumed study must not draw its first trials again, nor one root those of another."""
    entropy = [search.job.config.seed, asked]
    owners = {trial.user_attrs.get("owner", search.owner) for trial in study.trials}
    if search.job.config.search.storage and owners - {search.owner}:
        entropy.append(int(search.owner, 16))
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def _run_trials(search: Search, study: optuna.Study, space: Workspace, tracker: Tracker, parent: Run) -> None:
    config = search.job.config
    gpus = 0 if config.trainer.accelerator == "cpu" or config.executor.name == "dask" else gpu_count()
    slots = config.search.workers or min(gpus or space.workers.count, space.workers.count)
    workers = space.workers
    if config.executor.name == "local":
        workers.close()
        workers = Workers.local(slots, max(1, cores() // slots))  # even one trial at a time, so that a crash is its own
    running: set[Future[int]] = set()
    asked, crashes = len(study.trials), 0
    try:
        while (missing := config.search.trials - len(_counted(study))) > 0 or running:
            for _ in range(min(1 if crashes else slots, missing) - len(running)):  # after a crash, find its cause alone
                asked += 1
                running.add(workers.call(run_trial, search, parent.id, _sampler_seed(search, study, asked)))
            done, running = wait(running, return_when=FIRST_COMPLETED)
            if failure := next((error for future in done if (error := future.exception())), None):
                wait(running)
                workers.close()
                if isinstance(failure, _OUTAGES):
                    log.warning("The search stops. Its finished trials are kept, and the same command goes on.")
                    raise failure
                running, crashes = set(), crashes + 1
                _recover(search, study, tracker, crashed=True)
                if crashes > 2 * slots + 2:
                    raise DinoedError(f"The search's workers keep failing: {reason_of(failure)}")
                continue
            for trial in (study.trials[future.result()] for future in done):
                outcome = trial.user_attrs.get("error") or f"validation error {trial.value or 0:.2%}"
                log.info("Trial %d %s: %s", trial.number, trial.state.name.lower(), outcome)
                if trial.state == TrialState.COMPLETE:
                    parent.metrics({"trial_error": trial.value, "best_error": study.best_value}, trial.number)
            crashes = 0
    finally:
        workers.close()


def _describe(search: Search, study: optuna.Study, out: Path) -> list[Path]:
    trials, keys = _counted(study), list(search.space)
    rows = [
        [
            trial.number,
            trial.state.name,
            trial.value,
            *map(trained_values(trial).get, keys),
            *map(trial.user_attrs.get, ("run_id", "error")),
        ]
        for trial in trials
    ]
    write_csv(out / "trials.csv", ["trial", "state", "validation_error", *keys, "run_id", "error"], rows)
    search_history([(trial.number, trial.state.name, trial.value) for trial in trials]).savefig(out / "history.png")
    written = [out / "trials.csv", out / "history.png"]
    if len(study.get_trials(states=[TrialState.COMPLETE])) > 1:
        search_importance(optuna.importance.get_param_importances(study)).savefig(out / "importance.png")
        written.append(out / "importance.png")
    return written


def _winner(search: Search, study: optuna.Study, tracker: Tracker) -> tuple[FrozenTrial, Surrogate]:
    """The best trial whose checkpoint is in this store."""
    tracker.mark_killed()  # which delivers what trials have left in an outage
    reason = _counted(study)[-1].user_attrs.get("error")
    for trial in sorted(study.get_trials(states=[TrialState.COMPLETE]), key=lambda trial: trial.values):
        try:
            return trial, download(tracker, trial.user_attrs["run_id"], search.job.config.network.target)
        except DamagedFileError as error:
            reason = str(error)
            log.warning("Trial %d: %s", trial.number, reason)
    raise DinoedError(f"No trial gave a surrogate. The last failure: {reason}")


def run_search(job: Job, space: Workspace) -> None:
    config = job.config
    noise = candidate_noise(space.problem, config.noise, config.files)
    search = _define(job, space, noise.std)
    tracker, out = Tracker(config), run_folder(job)
    with lock_for(config.paths.root / "outputs" / "studies" / digest(search.name)), search.storage_errors():
        study = search.open()
        require_version("study", study.user_attrs.get("format_version", 0), f"The study {search.name}")
        if not study.trials:
            study.set_user_attr("format_version", FORMAT_VERSIONS["study"])
            study.enqueue_trial(configured_values(config, search.space))
        search = replace(search, version=study.user_attrs.get("format_version", 1))
        _recover(search, study, tracker, crashed=False)
        log.info("Study %s: %d of %d trials are done.", search.name, len(_counted(study)), config.search.trials)
        with tracker.start(job, space.problem, "search", resume=study.user_attrs.get("run_id")) as parent:
            study.set_user_attr("run_id", parent.id)
            prepare(space, config.training, noise.std)  # on all the workers, once for all trials
            _run_trials(search, study, space, tracker, parent)
            parent.files(out / "config.yaml", *_describe(search, study, out))
            best, surrogate = _winner(
                search, study, tracker
            )  # only now, with the choice made, are the test samples solved
            values = trained_values(best)
            prepared = prepare(space, config.with_values(values).training, noise.std)
            add_test_errors(space, prepared, surrogate, noise, config.accuracy)
            surrogate.metrics["search"] = {"run_id": parent.id, "trial": best.number, "parameters": values}
            with tracker.amend(best.user_attrs["run_id"]) as winner:
                save_results(surrogate, out, winner)
            parent.tag("dinoed.winner", winner.id)
        count = len(_counted(study))
    say(f"Best of {count} trials: " + " ".join(f"{key}={value}" for key, value in values.items()))
    say(training_summary(surrogate, out))
