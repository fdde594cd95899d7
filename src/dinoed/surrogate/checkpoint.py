"""A trained surrogate, and its self-contained file: bases, scaling, weights, problem identity and format version."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dinoed.arrays import Array
from dinoed.errors import DamagedFileError, DinoedError
from dinoed.files.archive.npz import read_archive, write_archive
from dinoed.files.archive.results import plain
from dinoed.files.opening import require_file
from dinoed.models.sensing.stabiliser import Stabiliser
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.settings import NetworkSettings


@dataclass(frozen=True, eq=False)
class Surrogate:
    """F(m) ≈ mean + Φ · network(β(m))."""

    network: Network
    prior_mean: Array
    input_basis: InputBasis
    output_basis: OutputBasis
    problem: dict[str, str]  # identity, description; for a user's code also its behaviour
    metrics: dict[str, Any] = field(default_factory=dict)  # errors, sample counts, run_id
    costs: dict[str, dict[str, float]] = field(default_factory=dict)  # per stage
    stabiliser: Stabiliser | None = None  # with noise.relative, what the readings that it learned had gone through

    def encode(self, parameters: Array) -> Array:
        """The coordinates β (…, r) of parameters (…, n)."""
        return (parameters - self.prior_mean) @ self.input_basis.duals

    @property
    def forecasts(self) -> int:
        """How many of the outputs, the last ones, are forecasts."""
        return int(self.problem.get("forecasts", 0))

    def predict(self, parameters: Array) -> Array:
        """F at all candidates' readings, in their own units: (count, n) to (count, d)."""
        outputs = self.outputs(parameters)
        readings = outputs[..., : outputs.shape[-1] - self.forecasts]
        return self.stabiliser.back(readings) if self.stabiliser else readings

    def outputs(self, parameters: Array) -> Array:
        """The readings as the `stabiliser` leaves them, and after them the outputs of the problem's forecasts."""
        with torch.no_grad():
            outputs, _ = self.network(torch.as_tensor(self.encode(np.asarray(parameters)), dtype=torch.float32))
        return self.output_basis.mean + outputs.numpy() @ self.output_basis.decoder.T

    def save(self, path: str | Path) -> None:
        arrays = {f"network/{name}": tensor.numpy() for name, tensor in self.network.state_dict().items()}
        for group, basis in (("input", self.input_basis), ("output", self.output_basis)):
            arrays |= {f"{group}/{part.name}": getattr(basis, part.name) for part in fields(basis)}
        arrays |= {"knees": self.stabiliser.knees} if self.stabiliser else {}
        layout = {"shortcut": self.network.shortcut, "uniform": self.network.uniform}
        meta = {"network": self.network.settings.model_dump(), "layout": layout, "problem": self.problem}
        meta |= {"metrics": self.metrics, "costs": self.costs}
        write_archive(Path(path), "checkpoint", {"prior_mean": self.prior_mean, **arrays}, plain(meta))

    @classmethod
    def load(cls, path: str | Path) -> "Surrogate":
        """Read a checkpoint. It holds only arrays and JSON, so no code runs."""
        path = require_file(Path(path), "checkpoint")
        try:
            arrays, meta = read_archive(path, "checkpoint")
        except DamagedFileError as error:
            raise DamagedFileError(f"{error} Train again, or choose another with checkpoint=.") from error

        def group(prefix: str) -> dict[str, Array]:
            return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

        try:  # version 1 has no output/scale, nor has version 2 a layout: the defaults are what they meant
            inputs, outputs = InputBasis(**group("input/")), OutputBasis(**group("output/"))
            with torch.device("meta"):
                network = Network(
                    NetworkSettings.parse(meta["network"]), inputs.rank, outputs.rank, **meta.get("layout", {})
                )
            network.load_state_dict(
                {name: torch.tensor(array) for name, array in group("network/").items()}, assign=True
            )
            about = meta["problem"], meta["metrics"], meta["costs"]
            stabiliser = Stabiliser(arrays["knees"]) if "knees" in arrays else None
            return cls(network, arrays["prior_mean"], inputs, outputs, *about, stabiliser)
        except (KeyError, TypeError, IndexError, RuntimeError, DinoedError) as error:
            raise DamagedFileError(f"{path} is damaged: its parts do not fit together. Train again.") from error
