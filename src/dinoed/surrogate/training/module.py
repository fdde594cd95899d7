"""The Lightning module. Every random draw depends on (seed, step) alone, so a resumed run equals an unbroken one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.surrogate.networks.data import HeldOutData, TrainingData
from dinoed.surrogate.networks.errors import network_errors, selection_error
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.own_code import build
from dinoed.surrogate.networks.settings import LossSettings, TrainerSettings
from dinoed.surrogate.training.loss import SquaredNorms, own_loss, sample_losses
from dinoed.surrogate.training.progress import Progress
from dinoed.surrogate.training.soap import Soap

VALIDATIONS = 10  # per run, evenly spaced; a user's callbacks get one in every epoch
_WARM_UP = 0.05
_BLOW_UP = 1e4  # times the first loss


class DinoModule(pl.LightningModule):
    """A batch is only its number: the samples stay on the device, and each rank takes its share of every batch."""

    def __init__(
        self,
        network: Network,
        data: TrainingData,
        validation: HeldOutData,
        loss: LossSettings,
        settings: TrainerSettings,
        seed: int,
        progress: Progress,
        after_epoch: Callable[[Progress], None],
    ) -> None:
        super().__init__()
        self.network, self.validation, self.loss, self.settings = network, validation, loss, settings
        self.seed, self.progress, self.after_epoch = seed, progress, after_epoch
        self.data, self.sizes, self.own_loss = data, SquaredNorms.of(data), own_loss(loss)
        self.batches, self.epochs = settings.batches(len(data.inputs)), settings.epochs(len(data.inputs))
        self._generator, self._watch, self._earlier = torch.Generator(), Stopwatch(), progress.cpu_seconds
        self._losses: list[Tensor] = []
        self._first_loss: float | None = None
        if progress.weights:
            network.load_state_dict(progress.weights)

    @property
    def epoch(self) -> int:
        return len(self.progress.history)

    def _seeded(self, *key: int) -> torch.Generator:
        return self._generator.manual_seed(int(np.random.SeedSequence([self.seed, *key]).generate_state(1)[0]))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters, settings = [each for each in self.network.parameters() if each.requires_grad], self.settings
        optimizer: torch.optim.Optimizer
        if settings.optimizer == "soap":
            optimizer = Soap(parameters, settings.learning_rate, settings.weight_decay, settings.momentum)
        elif settings.optimizer == "adam":
            betas = settings.momentum, 0.999
            optimizer = torch.optim.AdamW(parameters, settings.learning_rate, betas, weight_decay=settings.weight_decay)
        else:
            call = "parameters, lr=trainer.learning_rate, **trainer.optimizer_options"
            options = {"lr": settings.learning_rate} | settings.optimizer_options
            optimizer = build(settings.optimizer, torch.optim.Optimizer, call, parameters, **options)
        self._rates = [group["lr"] for group in optimizer.param_groups]
        self.progress.restore(optimizer)
        return optimizer

    def on_train_start(self) -> None:
        self.data = TrainingData(*(tensor.to(self.device) for tensor in self.data))
        self.sizes = SquaredNorms(*(tensor.to(self.device) for tensor in self.sizes))

    def on_train_epoch_start(self) -> None:
        self.network.train()
        if self.network.settings.target is not None:  # for its dropout
            torch.manual_seed(self._seeded(2, self.epoch, self.global_rank).initial_seed())
        order = torch.randperm(len(self.data.inputs), generator=self._seeded(0, self.epoch))
        self._order = order.to(self.device).tensor_split(self.batches)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        step, total = self.epoch * self.batches + batch_idx, self.epochs * self.batches
        if self.settings.schedule == "linear":
            share = min(1.0, (step + 1) / (_WARM_UP * total), (1 - step / total) / (1 - _WARM_UP))
            for group, rate in zip(self.trainer.optimizers[0].param_groups, self._rates, strict=True):
                group["lr"] = rate * share
        chosen, ranks = self._order[batch_idx], self.trainer.world_size
        own = chosen[self.global_rank :: ranks]
        data = TrainingData(*(part[own] for part in self.data))
        sizes = SquaredNorms(*(part[own] for part in self.sizes))
        losses = sample_losses(self.network, data, sizes, self.loss, self._seeded(1, step), self.own_loss)
        loss = losses.sum() * (ranks / len(chosen))
        self._losses.append(loss.detach())
        return loss

    def end_epoch(self) -> None:
        self.network.eval()
        losses = self.trainer.strategy.reduce(torch.stack(self._losses))
        self._losses = []
        self._first_loss = self._first_loss or float(losses[0])
        progress = self.progress
        record = {"epoch": self.epoch + 1, "train_loss": float(losses.mean())}
        is_due = (self.epoch + 1) * VALIDATIONS // self.epochs > self.epoch * VALIDATIONS // self.epochs
        if is_due or self.settings.callbacks:
            errors = network_errors(self.network, self.validation)
            record |= {f"validation_{name}": error for name, error in errors.items()}
            record["validation_error"] = selection_error(errors)
        start = progress.history[0]["train_loss"] if progress.history else self._first_loss
        if not math.isfinite(sum(record.values())) or record["train_loss"] > _BLOW_UP * abs(start):
            raise DinoedError(
                f"Training diverged in epoch {self.epoch + 1} (loss {record['train_loss']:.3g}). "
                f"Lower trainer.learning_rate, now {self.settings.learning_rate:g}."
            )
        progress.weights = self.network.state_dict()
        # Progress of format 1 may hold validations without the weighted errors, which cannot be compared.
        comparable = [past for past in progress.history if "validation_weighted_observable_error" in past]
        best = min((past["validation_error"] for past in comparable), default=math.inf)
        if record.get("validation_error", math.inf) < best:
            progress.best_weights = {name: tensor.cpu().clone() for name, tensor in progress.weights.items()}
        progress.remember(self.trainer.optimizers[0])
        self.trainer.callback_metrics.update({name: torch.tensor(value) for name, value in record.items()})
        progress.history.append(record)
        progress.cpu_seconds = self._earlier + self._watch.cpu * self.trainer.world_size
        if self.trainer.is_global_zero:
            self.after_epoch(progress)


class EpochEnd(pl.Callback):
    """The first callback, so that the others see the errors of the epoch that has just ended."""

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        assert isinstance(pl_module, DinoModule)
        pl_module.end_epoch()
