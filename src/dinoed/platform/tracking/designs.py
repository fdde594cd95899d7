"""The designs of finished runs, scored again by the model, so that all have met the same truths."""

import json
import logging
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from dinoed.arrays import digest
from dinoed.errors import DinoedError
from dinoed.placement.comparison import Means
from dinoed.placement.settings import DesignSettings
from dinoed.placement.yardstick import FOR_REPORTS, QUESTION, Yardstick, question_of
from dinoed.platform.jobs.config import Config
from dinoed.platform.jobs.planning import plan_of
from dinoed.platform.jobs.session import open_workspace
from dinoed.platform.tracking.client import Refused
from dinoed.platform.tracking.labels import QUESTION_TAG
from dinoed.platform.tracking.runs import BEHAVIOUR, PROBLEM, Tracker
from dinoed.report.comparison import SCORE, Record

log = logging.getLogger(__name__)
_OF_THE_PROBLEM = ("problem", "mesh", "sensors", "backend", "files", "noise", "measurements")
_EFFORT = ("verify_samples", "pde_draws")


class _Stored(NamedTuple):
    record: Record
    tags: dict[str, str]
    config: dict[str, Any]
    design: dict[str, Any]

    @property
    def asked(self) -> dict[str, Any]:
        """The settings that define a design's gain."""
        own = {key: self.config["design"][key] for key in QUESTION if key in self.config["design"]}
        return {key: self.config[key] for key in _OF_THE_PROBLEM if key in self.config} | {"design": own}


def _stored(tracker: Tracker, run: Any, record: Record) -> _Stored | None:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            names = {entry.path for entry in tracker.client.list_artifacts(run.info.run_id)}
        except Refused:
            names = set()
        if not {"config.yaml", "design.json"} <= names:
            log.warning("WARNING: run %s has no score, since its files are missing.", run.info.run_id)
            return None
        config, design = (
            Path(tracker.client.download_file(run.info.run_id, name, scratch)).read_text(encoding="utf-8")
            for name in ("config.yaml", "design.json")
        )
    summary = json.loads(design)
    sensors = [name for _, name in sorted(zip(summary["sensors"], map(str, summary["names"]), strict=True))]
    chooser = "judge" if (summary["verification"] or {}).get("replaced") else summary["method"]
    record = record._replace(texts={"sensors": " ".join(sensors), "chosen_by": chooser})
    return _Stored(record, run.data.tags, yaml.safe_load(config), summary)


def _scored(config: Config, group: Sequence[_Stored]) -> list[Record]:
    """Of runs that asked one question. The most that any of them allowed is the number of truths."""
    usual, first = DesignSettings().model_dump(), group[0]
    effort = {key: max(each.config["design"].get(key, usual[key]) for each in group) for key in _EFFORT}
    budget = max(len(each.design["sensors"]) for each in group)
    design_keys = first.asked["design"] | effort | {"budget": budget or 1}
    config = config.with_values(first.asked | {"design": design_keys, "seed": FOR_REPORTS})
    with open_workspace(config) as space:
        problem = space.problem
        plan = plan_of(config, problem)
        now = {PROBLEM: problem.identity, BEHAVIOUR: problem.behaviour, QUESTION_TAG: question_of(plan.request)}
        is_changed = any(first.tags.get(tag, value) != value for tag, value in now.items())
        if is_changed or sorted(first.design["installed"]) != sorted(plan.request.constraints.installed):
            raise DinoedError("The problem's files or the measurements have changed since.")
        used = {each.design.get("estimator", "laplace") for each in group}
        estimator = plan.estimators[0 if used == {"laplace"} else -1]
        yardstick, records = Yardstick.of(space, plan), []
        for record, _, _, design in group:
            gains, doubts = yardstick.gains(design["sensors"], estimator)
            score = Means.of(gains[None])[0]
            metrics = {**record.metrics, SCORE: score.value, f"{SCORE}_standard_error": score.standard_error}
            question = digest(now, len(design["sensors"]), first.asked)
            records.append(record._replace(metrics=metrics, scores=gains, question=question))
            for doubt in doubts:
                log.warning("WARNING: about the score of %s: %s", record.texts["sensors"], doubt)
    return records


def with_scores(config: Config, tracker: Tracker, runs: Sequence[Any], records: Sequence[Record]) -> list[Record]:
    """The records of these runs, with their sensors and, where the model is at hand, their scores."""
    scored, groups = list(records), defaultdict[str, dict[int, _Stored]](dict)
    for at, (run, record) in enumerate(zip(runs, records, strict=True)):
        if stored := _stored(tracker, run, record):
            marks = [stored.tags.get(tag) for tag in (PROBLEM, BEHAVIOUR, QUESTION_TAG)]
            groups[digest(stored.asked, marks, stored.design["installed"])][at] = stored
            scored[at] = stored.record
    for group in groups.values():
        try:
            for at, record in zip(group, _scored(config, list(group.values())), strict=True):
                scored[at] = record
        except DinoedError as error:
            problem = next(iter(group.values())).design["problem"]
            log.warning("WARNING: %d designs for %s have no score. %s", len(group), problem, error)
    return scored
