"""What Hydra does around a multirun, and in the folder that it makes for one."""

from pathlib import Path
from typing import Any

from hydra.core.utils import JobReturn
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from dinoed.platform.jobs.secrets import redacted


def redact(config: DictConfig) -> None:
    """Hydra and its launchers write configs to files, and these may have secrets from a user's own config files."""
    for group, key in (("tracking", "uri"), ("search", "storage"), ("executor", "address")):
        written: Any = OmegaConf.to_container(config[group], resolve=False)
        if written.get(key):
            config[group][key] = redacted(written[key])


class SweepCallback(Callback):
    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        redact(config)  # each job composes its own

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **_: Any) -> None:
        if config.hydra.mode == RunMode.MULTIRUN and job_return.cfg:  # a single job is yet to run
            redact(job_return.cfg)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        """Hydra comes here only if every job has succeeded."""
        from dinoed.platform.tracking.grid import forget_jobs  # it imports torch, which a refusal need not wait for

        forget_jobs(Path(config.hydra.sweep.dir))
