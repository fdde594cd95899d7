"""Runs in MLflow. Their status is always set: by the run itself or, after a kill, by the next command."""

import logging
import math
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dinoed.arrays import digest
from dinoed.errors import DinoedError
from dinoed.jobs.config import Config, Job, flatten, without_passwords
from dinoed.problems.problem import Problem
from dinoed.tracking.labels import EXPERIMENT_TAGS, parameters, run_name
from dinoed.tracking.store import open_store

log = logging.getLogger(__name__)
KIND, PROBLEM, SWEEP = "dinoed.kind", "dinoed.problem", "dinoed.sweep"
NOISE = "dinoed.noise"  # runs with the same value have validation errors in the same units
BEHAVIOUR = "dinoed.behaviour"
_MARKER = "dinoed.marker"


class Pruned(Exception):
    """A search stopped this run early."""


class Run:
    """If the store goes away in mid-run, the work goes on and its results are still written to the run's folder."""

    def __init__(self, client: Any, run_id: str) -> None:
        self.client, self.id, self.lost = client, run_id, ""
        self._pending: list[Any] = []
        self._flushed = time.monotonic()

    def _call(self, method: str, *arguments: Any, **options: Any) -> None:
        if not self.lost:
            try:
                getattr(self.client, method)(self.id, *arguments, **options)
            except Exception as error:  # of any of MLflow's transports
                self.lost = without_passwords(" ".join(str(error).split())[:200])
                log.warning("MLflow stopped answering; the run goes on without it.")

    def metrics(self, values: Mapping[str, Any], step: int = 0) -> None:
        """Log the finite numbers of a tree, under dotted names."""
        from mlflow.entities import Metric

        for key, value in flatten(values).items():
            if isinstance(value, int | float) and math.isfinite(value):
                self._pending.append(Metric(key, float(value), int(time.time() * 1000), step))
        if time.monotonic() - self._flushed > 3:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            self._call("log_batch", metrics=self._pending)
        self._pending, self._flushed = [], time.monotonic()

    def tag(self, key: str, value: str) -> None:
        self._call("set_tag", key, value[:5000])

    def files(self, *paths: Path) -> None:
        for path in paths:
            self._call("log_artifact", str(path))

    def end(self, status: str) -> None:
        self.flush()
        self._call("set_terminated", status)


class Tracker:
    def __init__(self, config: Config) -> None:
        self.store = open_store(config)
        self.client, self._experiment = self.store.client, config.tracking.experiment
        self._running = config.paths.root / "outputs" / "running" / digest(self.store.uri)
        self.mark_killed()

    def mark_killed(self) -> None:
        """A live run holds the lock on its marker, so a marker that can be locked belongs to a dead one."""
        for marker in self._running.glob("*.run"):
            with suppress(Timeout), FileLock(marker.with_suffix(".lock"), blocking=False):
                for run in self.find(marker=marker.stem):
                    if run.info.status == "RUNNING":
                        self.client.set_terminated(run.info.run_id, "KILLED")
                marker.unlink(missing_ok=True)

    def experiment_id(self) -> str:
        from mlflow.exceptions import MlflowException

        if (found := self.client.get_experiment_by_name(self._experiment)) is None:
            with suppress(MlflowException):  # another job may have been faster
                location = self.store.artifacts and self.store.artifacts.as_uri()
                self.client.create_experiment(self._experiment, location, EXPERIMENT_TAGS)
            found = self.client.get_experiment_by_name(self._experiment)
        if found is None or found.lifecycle_stage != "active":
            raise DinoedError(
                f"The experiment {self._experiment!r} was deleted or cannot be made. Set tracking.experiment."
            )
        return found.experiment_id

    def finished(self, experiments: list[str] | None = None, **tags: str) -> list[Any]:
        return [run for run in self.find(experiments, **tags) if run.info.status == "FINISHED"]

    def find(self, experiments: list[str] | None = None, **tags: str) -> list[Any]:
        """The runs with these `dinoed.*` tags, newest first. The values are our own digests, never users' text."""

        def pages(search: Any, *arguments: Any) -> list[Any]:
            found = list(page := search(*arguments))
            while page.token:
                found += (page := search(*arguments, page_token=page.token))
            return found

        experiments = experiments or [experiment.experiment_id for experiment in pages(self.client.search_experiments)]
        query = " and ".join(f"tags.`dinoed.{key}` = '{value}'" for key, value in tags.items())
        return pages(self.client.search_runs, experiments, query)

    def _create(self, job: Job, problem: Problem, kind: str, name: str, tags: dict[str, str]) -> str:
        from mlflow.entities import Param

        tags = tags | {KIND: kind, PROBLEM: problem.identity, "mlflow.source.name": f"dinoed {job.command}"}
        tags |= {BEHAVIOUR: problem.behaviour} if problem.behaviour else {}
        tags |= {SWEEP: digest(job.sweep)} if job.sweep else {}
        run = self.client.create_run(self.experiment_id(), tags=tags, run_name=name or run_name(job, problem, kind))
        self.client.log_batch(run.info.run_id, params=[Param(*item) for item in parameters(job, kind).items()])
        return run.info.run_id

    def _reopen(self, run_id: str | None, token: str) -> str | None:
        from mlflow.exceptions import MlflowException

        with suppress(MlflowException):  # it may be deleted, or in another store
            if run_id and self.client.get_run(run_id).info.lifecycle_stage == "active":
                self.client.set_tag(run_id, _MARKER, token)
                self.client.update_run(run_id, "RUNNING")
                return run_id
        return None

    @contextmanager
    def start(
        self, job: Job, problem: Problem, kind: str, name: str = "", parent: str = "", resume: str | None = None
    ) -> Iterator[Run]:
        """A new run, or the run `resume` again. Its marker comes first, so that no kill leaves it RUNNING for good."""
        self._running.mkdir(parents=True, exist_ok=True)
        marker = self._running / f"{uuid.uuid4().hex}.run"
        tags = {_MARKER: marker.stem} | ({"mlflow.parentRunId": parent} if parent else {})
        with FileLock(marker.with_suffix(".lock")):
            marker.touch()
            run = Run(self.client, self._reopen(resume, marker.stem) or self._create(job, problem, kind, name, tags))
            try:
                yield run
                run.end("FINISHED")
            except BaseException as error:
                run.tag("dinoed.stopped", str(error) or type(error).__name__)
                run.end("FAILED" if isinstance(error, Exception) and not isinstance(error, Pruned) else "KILLED")
                raise
            finally:
                if not run.lost:
                    marker.unlink(missing_ok=True)
        marker.with_suffix(".lock").unlink(missing_ok=True)
        if run.lost:
            raise DinoedError(f"MLflow stopped answering ({run.lost}). The results are whole in the run's folder.")
