"""Fitting a network with Lightning, in this process."""

import logging
import math
import signal
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from dinoed.errors import DinoedError
from dinoed.surrogate.networks.own_code import blaming_code, build
from dinoed.surrogate.training.job import TrainingJob
from dinoed.surrogate.training.module import DinoModule, EpochEnd
from dinoed.surrogate.training.progress import Progress, Record
from dinoed.surrogate.training.settings import own_code

_SAVE_EVERY = 1.0  # seconds; with few samples an epoch is shorter than the writing


def _callback(given: Any) -> pl.Callback:
    if not isinstance(given, dict):
        return given
    options = {key: value for key, value in given.items() if key != "_target_"}
    return build(given["_target_"], pl.Callback, ", ".join(f"{key}=…" for key in options), **options)


def fit(
    job: TrainingJob, device: str, progress_path: Path | None, on_epoch: Callable[[Record], None], **distributed: Any
) -> Progress:
    """Train on `device` ("cpu" or "cuda:N"), going on from `progress_path` and saving there as epochs end."""

    saved = -math.inf

    def after_epoch(progress: Progress) -> None:
        nonlocal saved
        if progress_path and ("validation_error" in progress.history[-1] or time.monotonic() > saved + _SAVE_EVERY):
            progress.save(progress_path)
            saved = time.monotonic()
        on_epoch(progress.history[-1])

    progress = Progress.load(progress_path)
    if (remaining := job.epochs - len(progress.history)) <= 0:
        return progress
    module = DinoModule(
        job.new_network(), job.data, job.validation, job.loss, job.trainer, job.seed, progress, after_epoch
    )
    for name in ("pytorch_lightning", "lightning_fabric", "pytorch_lightning.utilities.rank_zero"):
        logging.getLogger(name).setLevel(logging.ERROR)
    placement = distributed or {
        "devices": 1 if device == "cpu" else [torch.device(device).index],
        "plugins": [LightningEnvironment()],  # a Slurm job of a sweep is not a rank of one run
    }
    callbacks = [EpochEnd(), *map(_callback, job.trainer.callbacks)]
    codes = own_code(job.network, job.loss, job.trainer)
    torch.set_flush_denormal(True)
    try:
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]), blaming_code(*codes):
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            trainer = pl.Trainer(
                accelerator="cpu" if device == "cpu" else "cuda",
                max_epochs=remaining,
                barebones=True,
                callbacks=callbacks,
                **placement,
            )
            trainer.fit(module, range(module.batches))
    except MisconfigurationException as error:
        raise DinoedError(
            f"Lightning refuses this training, which has no logger or checkpoints of its own: {error}"
        ) from error
    except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM, after which it ignores Ctrl-C
        signal.signal(signal.SIGINT, signal.default_int_handler)
        raise KeyboardInterrupt from None
    finally:
        torch.set_flush_denormal(False)
    return progress
