"""How runs read in the MLflow UI: their names, parameters and columns."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

from dinoed.arrays import digest
from dinoed.files.opening import file_digest
from dinoed.platform.jobs.config import Config, Job, flatten
from dinoed.surrogate.networks.own_code import short_name, source_mark
from dinoed.surrogate.networks.settings import OF_OUR_NETWORKS

if TYPE_CHECKING:
    from dinoed.problems.problem import Problem

_SHARED = ("problem", "mesh", "sensors", "backend.name", "seed", "noise", "files")
_PARAMETERS = {
    "train": (*_SHARED, "data", "reducer", "network", "loss", "trainer", "accuracy"),
    "design": (*_SHARED, "data.seed", "design", "evaluator", "measurements"),
    "search": (*_SHARED, "data"),
}
_COLUMNS = [
    *(f"metrics.`{name}`" for name in ("validation_error", "observable_error", "jacobian_error", "value")),
    *(f"params.`{name}`" for name in ("problem", "loss", "data.train", "seed")),
]
VIEW = "dinoed"  # a saved view of the runs' table, which `dinoed ui` links to
EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    f"mlflow.sharedViewState.{VIEW}": json.dumps({"selectedColumns": _COLUMNS}),
}
CHECKPOINT = "checkpoint.npz"
CHECKPOINT_TAG = "dinoed.checkpoint"
_LONGEST = 5000


def _shortened(text: str) -> str:
    """Long values that differ only at their ends still differ."""
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}… ({digest(text)})"


def checkpoint_file(config: Config) -> Path | None:
    """The file that `checkpoint` names, unless it is not set or is a run's ID."""
    if not config.checkpoint:
        return None
    path = Path(config.checkpoint).expanduser()
    if not path.exists() and re.fullmatch("[0-9a-f]{32}", config.checkpoint):
        return None
    return path / CHECKPOINT if path.is_dir() else path


def checkpoint_tag(config: Config) -> dict[str, str]:
    """What tells checkpoints apart that no run has made."""
    path = checkpoint_file(config)
    return {CHECKPOINT_TAG: f"{path.name} ({file_digest(path)})"} if path and path.is_file() else {}


def parameters(job: Job, kind: str) -> dict[str, str]:
    """The flat keys that bear on this kind of run, as they are written on the command line."""
    values = flatten(job.config.model_dump(mode="json")) | job.choices
    values["problem"] = values.pop("problem.name")
    wanted = _PARAMETERS[kind]
    for group in ("network", "loss"):
        if (code := getattr(job.config, group).target) is None:
            values = {key: value for key, value in values.items() if not key.startswith(f"{group}.options.")}
        elif group in wanted:  # runs of an edited class are no repeats of the earlier ones
            values |= {group: short_name(code), f"{group}.source": source_mark(code)[:8]}
    if job.config.network.target is not None:
        values |= dict.fromkeys(OF_OUR_NETWORKS)
    return {
        key: _shortened(str(value))
        for key, value in sorted(values.items())
        if (key in wanted or key.partition(".")[0] in wanted) and value not in (None, [], "default")
    }


def run_name(job: Job, problem: Problem, kind: str) -> str:
    """What the command line changed, in short and first, since the column is narrow: "dino train=256 (cdr2d)"."""
    keys, words = parameters(job, kind), [] if kind == "train" else [kind]
    for key in dict.fromkeys(override.partition("=")[0].lstrip("+") for override in job.overrides):
        if key in keys and not key.startswith("problem"):
            if key == "loss" or key.endswith("._target_"):
                words.append(keys[key.partition(".")[0]])
            else:
                words.append(f"{key.partition('.')[2] or key}={keys[key].rpartition('/')[2]}")
    return job.config.tracking.name or (f"{' '.join(words)} ({problem.name})" if words else problem.name)[:250]
