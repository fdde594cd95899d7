"""The state of a training, and its file."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dinoed.deferred import torch
from dinoed.files.archive.npz import read_cached, write_archive

if TYPE_CHECKING:
    from torch import Tensor

Record = dict[str, float]
log = logging.getLogger(__name__)


@dataclass
class Progress:
    """All that a run needs to go on after its last finished epoch."""

    history: list[Record] = field(default_factory=list)
    cpu_seconds: float = 0.0
    weights: dict[str, Tensor] = field(default_factory=dict)
    best_weights: dict[str, Tensor] = field(default_factory=dict)
    optimizer: dict[str, Tensor] = field(default_factory=dict)  # "parameter number/name"
    numbers: dict[str, Any] = field(default_factory=dict)  # the rest of its state, and "group/name"

    _GROUPS = ("weights", "best_weights", "optimizer")

    def save(self, path: Path) -> None:
        tensors = [(group, name, tensor) for group in self._GROUPS for name, tensor in getattr(self, group).items()]
        layout = [(group, name, list(tensor.shape)) for group, name, tensor in tensors]
        flat = torch.cat([tensor.detach().cpu().float().flatten() for _, _, tensor in tensors]).numpy()
        meta = {"history": self.history, "cpu_seconds": self.cpu_seconds, "layout": layout, "numbers": self.numbers}
        write_archive(path, "progress", {"tensors": flat}, meta)

    @classmethod
    def load(cls, path: Path | None) -> Progress:
        if path is None or (stored := read_cached(path, "progress")) is None:
            return cls()
        progress, layout = cls(stored.meta["history"], stored.meta["cpu_seconds"]), stored.meta["layout"]
        progress.numbers = stored.meta["numbers"]
        pieces = torch.tensor(stored.arrays["tensors"]).split([math.prod(shape) for _, _, shape in layout])
        for (group, name, shape), piece in zip(layout, pieces, strict=True):
            getattr(progress, group)[name] = piece.reshape(shape).clone()
        return progress

    def remember(self, optimizer: torch.optim.Optimizer) -> None:
        """Its state, if that is made of tensors and numbers."""
        whole = optimizer.state_dict()
        state = {f"{number}/{name}": value for number, own in whole["state"].items() for name, value in own.items()}
        if not all(isinstance(value, torch.Tensor | int | float | None) for value in state.values()):
            state = {}
        self.optimizer = {key: value for key, value in state.items() if isinstance(value, torch.Tensor)}
        state |= {f"group/{name}": value for name, value in whole["param_groups"][0].items() if state}
        self.numbers = {key: value for key, value in state.items() if isinstance(value, int | float | None)}

    def restore(self, optimizer: torch.optim.Optimizer) -> None:
        if self.history and not (self.optimizer or self.numbers):
            log.info("No state of the optimiser is stored, so it starts afresh from the stored weights.")
        whole = optimizer.state_dict()
        for key, value in (self.optimizer | self.numbers).items():
            owner, name = key.split("/", 1)
            (whole["param_groups"][0] if owner == "group" else whole["state"].setdefault(int(owner), {}))[name] = value
        optimizer.load_state_dict(whole)
