"""From command-line arguments to jobs, through Hydra and its launchers."""

import importlib
import logging
import os
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.utils import get_args_parser
from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dinoed.errors import DinoedError
from dinoed.platform.commands.overrides import (
    adding_options,
    as_shown,
    as_text,
    explain,
    hiding_secrets,
    replacing_spaces,
    require_readable,
)
from dinoed.platform.jobs.config import Config, Job
from dinoed.platform.jobs.secrets import without_passwords
from dinoed.progress import LogHandler, progress_bar

_SWEEPABLE = ("run", "train", "design", "infer", "check")
log = logging.getLogger(__name__)
OmegaConf.register_new_resolver("expanduser", lambda path: os.path.expanduser(str(path)), replace=True)


def start_logging() -> None:
    logger = logging.getLogger("dinoed")
    if not logger.handlers:
        logger.addHandler(LogHandler())
        logger.setLevel(logging.INFO)
        logger.propagate = False


def _validated(composed: DictConfig) -> Config:
    tree: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    return Config.parse(tree)


def _config_name(command: str) -> str:
    return "run" if command == "run" else "config"


def compose_job(command: str, overrides: list[str]) -> Job:
    """The one job that these overrides describe."""
    with hydra.initialize_config_module("dinoed.conf", version_base="1.3"):
        return Job(command, _validated(hydra.compose(_config_name(command), overrides)), tuple(overrides))


def _execute(job: Job) -> None:
    start_logging()
    with progress_bar(f"dinoed {job.command}") if job.command in _SWEEPABLE else nullcontext():
        importlib.import_module(f"dinoed.platform.commands.{job.command}").run(job)


def _shown_overrides(settings: HydraConf) -> tuple[str, ...]:
    written: Any = OmegaConf.to_container(settings.overrides.task, resolve=False)
    return tuple(map(as_shown, written))


def _job(command: str, composed: DictConfig, settings: HydraConf) -> Job:
    choices = {group: option for group, option in settings.runtime.choices.items() if option and "/" not in group}
    return Job(command, _validated(composed), _shown_overrides(settings), choices)


def _run_in_sweep(command: str, composed: DictConfig, settings: HydraConf) -> None:
    if "submitit" in settings.launcher._target_:  # joblib's workers get their share of the threads from joblib
        os.environ["OMP_NUM_THREADS"] = str(settings.launcher.cpus_per_task or 1)
    from dinoed.platform.tracking.grid import run_unless_finished  # torch is slow to import, and reads the threads then

    start_logging()
    log.info("Job %s: %s", settings.job.num, " ".join(_shown_overrides(settings)))
    try:
        folder = Path(settings.sweep.dir)
        job = replace(_job(command, composed, settings), sweep=folder.name, number=int(settings.job.num))
        run_unless_finished(job, folder, _execute)
    except (DinoedError, OSError) as error:
        log.error("Job %s failed: %s", settings.job.num, error)  # Hydra goes on, and raises only the first at the end
        raise


def launch(command: str, arguments: list[str]) -> None:
    flags, unknown = get_args_parser().parse_known_intermixed_args(arguments)
    if unknown:
        raise DinoedError(
            f"Unknown option {without_passwords(unknown[0])}. Settings are written key=value; see `dinoed --help`."
        )
    overrides = replacing_spaces([adding_options(as_text(override, flags.multirun)) for override in flags.overrides])
    require_readable(overrides)
    overrides = [hiding_secrets(override) for override in overrides]
    options = [argument for argument in arguments if argument not in flags.overrides]

    single: list[tuple[DictConfig, HydraConf]] = []  # run after Hydra, which would print a line of its own on an error

    def task(composed: DictConfig) -> None:
        if (settings := HydraConfig.get()).mode == RunMode.MULTIRUN:
            _run_in_sweep(command, composed, settings)
        else:
            single.append((composed, settings))

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach us, unprinted
    saved, sys.argv = sys.argv, ["dinoed", *overrides, *options]
    try:
        if command in _SWEEPABLE or flags.cfg:
            hydra.main("pkg://dinoed.conf", _config_name(command), version_base="1.3")(task)()
            for composed, settings in single:
                _execute(_job(command, composed, settings))
        else:
            _execute(compose_job(command, overrides))
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error) from error
    finally:
        sys.argv = saved
