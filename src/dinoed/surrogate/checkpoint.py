"""A trained surrogate, and its self-contained file: bases, scaling, weights, problem identity and format version."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dinoed.arrays import Array
from dinoed.deferred import torch
from dinoed.errors import DamagedFileError, DinoedError
from dinoed.files.archive.npz import Archive, read_archive, write_archive
from dinoed.files.archive.results import plain
from dinoed.files.opening import require_file
from dinoed.models.sensing.sensors import Sensors
from dinoed.models.sensing.stabiliser import Stabiliser
from dinoed.problems.problem import as_sensors
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.networks.data import Prediction
from dinoed.surrogate.networks.trained import OtherClassError, Trained, restored
from dinoed.surrogate.scope import Scope

if TYPE_CHECKING:
    from dinoed.surrogate.networks.network import Network

__all__ = ["OtherClassError", "Surrogate"]
Places = Sensors | Array | None


def _group(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


class _OnFirstUse:
    """The field `network`. What is given is kept as `trained`, and loads torch only when the network is asked for."""

    def __set__(self, surrogate: Surrogate, given: Trained) -> None:
        vars(surrogate)["trained"] = given

    def __get__(self, surrogate: Surrogate, owner: type) -> Network:
        return surrogate.trained.as_network()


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
    scope: Scope | None = None  # where its readings are; a checkpoint before version 4 does not say

    @property
    def trained(self) -> Trained:
        """The network as it was given."""
        return vars(self)["trained"]

    def encode(self, parameters: Array) -> Array:
        """The coordinates β (…, r) of parameters (…, n)."""
        return (parameters - self.prior_mean) @ self.input_basis.duals

    @property
    def forecasts(self) -> int:
        """How many of the outputs, the last ones, are forecasts."""
        return int(self.problem.get("forecasts", 0))

    @property
    def is_field(self) -> bool:
        """Whether it has learned a whole state, and can be read anywhere."""
        return bool(self.scope and self.scope.is_field)

    def _read(self, at: Places) -> tuple[Array, Array, Stabiliser | None]:
        """The mean, the decoder and the stabiliser of the readings at these places."""
        basis, count = self.output_basis, len(self.output_basis.mean) - self.forecasts
        if at is None:
            return basis.mean[:count], basis.decoder[:count], self.stabiliser
        if self.scope is None:
            raise DinoedError("This checkpoint is of an earlier release, which stored no places. Leave out at=.")
        readout = self.scope.readout(as_sensors(at, with_layers=self.scope.candidates.layers is not None))
        stabiliser = self.stabiliser and Stabiliser(readout @ self.stabiliser.knees)
        return readout @ basis.mean[:count], readout @ basis.decoder[:count], stabiliser

    def _coordinates(self, parameters: Array) -> Array:
        parameters, size = np.asarray(parameters), len(self.prior_mean)
        if parameters.shape[-1:] != (size,):
            raise DinoedError(f"The parameters have shape {parameters.shape}, but the surrogate takes (count, {size}).")
        return self.encode(parameters)

    def predict(self, parameters: Array, at: Places = None) -> Array:
        """F in its own units, from (count, n) to (count, d): at all the candidates' readings, or at a field's nodes.

        `at` holds points (k, dim), or `Sensors` that say which quantity they read. For a field they may be anywhere in
        its mesh, and otherwise they must be candidates.
        """
        mean, decoder, stabiliser = self._read(at)
        readings = mean + self._coded(self._coordinates(parameters)) @ decoder.T
        return stabiliser.back(readings) if stabiliser else readings

    def jacobian(self, parameters: Array, at: Places = None) -> Array:
        """The derivative of `predict` by the parameters: (count, n) to (count, d, n)."""
        (mean, decoder, stabiliser), coordinates = self._read(at), self._coordinates(parameters)
        coded, slopes = self.prediction(coordinates.reshape(-1, self.input_basis.rank))
        rows = decoder @ slopes
        if stabiliser:
            rows = rows * stabiliser.noise_growth(mean + coded @ decoder.T, np.arange(len(mean)))[..., None]
        return (rows @ self.input_basis.duals.T).reshape(*coordinates.shape[:-1], len(mean), -1)

    def module(self, at: Places = None) -> torch.nn.Module:
        """`predict` as a PyTorch module in single precision, with weights of its own."""
        from dinoed.surrogate.operator import Operator  # it imports torch

        mean, decoder, stabiliser = self._read(at)
        knees = stabiliser.knees if stabiliser else None
        return Operator(self.prior_mean, self.input_basis.duals, self.network, decoder, mean, knees)

    def outputs(self, parameters: Array) -> Array:
        """The readings as the `stabiliser` leaves them, and after them the outputs of the problem's forecasts."""
        return self.at_coordinates(self.encode(np.asarray(parameters)))

    def at_coordinates(self, coordinates: Array) -> Array:
        """The `outputs` at these coordinates (count, r) in its input basis."""
        return self.output_basis.mean + self._coded(coordinates) @ self.output_basis.decoder.T

    def _coded(self, coordinates: Array) -> Array:
        with torch.no_grad():
            return self.network(torch.as_tensor(coordinates, dtype=torch.float32))[0].numpy()

    def prediction(self, coordinates: Array) -> Prediction:
        """The network's own outputs and Jacobians, in the two bases."""
        return self.trained.predict(coordinates)

    def save(self, path: str | Path) -> None:
        arrays, meta = self.trained.stored()
        for group, basis in (("input", self.input_basis), ("output", self.output_basis)):
            arrays |= {f"{group}/{name}": part for name, part in vars(basis).items() if name != "stored_in"}
        if self.scope:
            places, meta["scope"] = self.scope.stored()
            arrays |= {f"scope/{name}": part for name, part in places.items()}
        arrays |= {"knees": self.stabiliser.knees} if self.stabiliser else {}
        meta |= {"problem": self.problem, "metrics": self.metrics, "costs": self.costs}
        write_archive(Path(path), "checkpoint", {"prior_mean": self.prior_mean, **arrays}, plain(meta))

    @classmethod
    def load(cls, path: str | Path, network: Any = None) -> Surrogate:
        """Read a checkpoint. It holds only arrays and JSON, so no code runs but `network`.

        That is needed if it was trained with a module of your own: its class, "package.Class" or "file.py:Class".
        """
        path = require_file(Path(path), "checkpoint")
        try:
            arrays, meta = read_archive(path, "checkpoint")
        except DamagedFileError as error:
            raise DamagedFileError(f"{error} Train again, or choose another with checkpoint=.") from error
        try:
            inputs, outputs = InputBasis(**_group(arrays, "input/")), OutputBasis(**_group(arrays, "output/"))
            built = restored(path, Archive(arrays, meta), (inputs.rank, outputs.rank), network)
            about = meta["problem"], meta["metrics"], meta["costs"]
            stabiliser = Stabiliser(arrays["knees"]) if "knees" in arrays else None
            scope = Scope.restored(_group(arrays, "scope/"), meta["scope"]) if "scope" in meta else None
            return cls(built, arrays["prior_mean"], inputs, outputs, *about, stabiliser, scope)
        except OtherClassError:
            raise
        except (KeyError, TypeError, IndexError, RuntimeError, DinoedError) as error:
            raise DamagedFileError(f"{path} is damaged: its parts do not fit together. Train again.") from error


Surrogate.network = _OnFirstUse()  # type: ignore[assignment]
