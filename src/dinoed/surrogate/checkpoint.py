"""A trained surrogate, and its self-contained file: bases, scaling, weights, problem identity and format version."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dinoed.arrays import Array
from dinoed.deferred import torch
from dinoed.errors import DamagedFileError, DinoedError
from dinoed.files.archive.npz import read_archive, write_archive
from dinoed.files.archive.results import plain
from dinoed.files.opening import require_file
from dinoed.models.sensing.stabiliser import Stabiliser
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.networks.data import Prediction, predict
from dinoed.surrogate.networks.own_code import full_name, short_name
from dinoed.surrogate.networks.random_features import RandomFeatures
from dinoed.surrogate.networks.settings import NetworkSettings

if TYPE_CHECKING:
    from dinoed.surrogate.networks.network import Network

log = logging.getLogger(__name__)


class OtherClassError(DamagedFileError):
    """A checkpoint needs a user's class, which has not been named or has changed. Another may serve in its place."""


def _built(settings: NetworkSettings, ranks: tuple[int, int], layout: dict[str, Any]) -> Network:
    from dinoed.surrogate.networks.network import Network  # it imports torch

    return Network(settings, *ranks, **layout)


def _trial(network: Network, points: Array) -> Array:
    with torch.no_grad():
        return network.features(torch.tensor(points))[0].numpy()


def _own_network(
    path: Path, code: Any, meta: dict[str, Any], arrays: dict[str, Array], ranks: tuple[int, int]
) -> Network:
    """From the class that the caller names. It must give the outputs that the stored one gave."""
    needed = meta["network"]["_target_"]
    if code is None or short_name(code) != short_name(needed):
        raise OtherClassError(
            f"{path} needs the network {needed!r}, and a checkpoint loads no code by itself. If you trust that class, "
            "name it with network._target_=, or in Python with Surrogate.load(path, network=…)."
        )
    settings = NetworkSettings.parse(meta["network"] | {"_target_": code})
    changed = f"The source of {full_name(code)} has changed since {path} was trained"
    remedy = "Restore it, or train again."
    try:
        with torch.random.fork_rng(devices=[]):
            network = _built(settings, ranks, meta["layout"])
        network.load_state_dict(_tensors(arrays))
    except (DinoedError, RuntimeError) as error:
        raise OtherClassError(
            f"{path} does not fit {full_name(code)} as it is now. {remedy} {' '.join(str(error).split())}"
        ) from error
    then = arrays["trial/outputs"]
    if not np.allclose(_trial(network, arrays["trial/inputs"]), then, rtol=0, atol=1e-4 * np.abs(then).max()):
        raise OtherClassError(f"{changed}: the same weights give other outputs. {remedy}")
    if network.layers[0].source != meta["source"]:
        log.warning("WARNING: %s. The same weights give the same outputs, so it is used.", changed)
    return network


def _group(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _tensors(arrays: dict[str, Array]) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in _group(arrays, "network/").items()}


def _from_weights(
    settings: NetworkSettings, ranks: tuple[int, int], layout: dict[str, Any], weights: dict[str, Array]
) -> Network:
    with torch.device("meta"):
        network = _built(settings, ranks, layout)
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()}, assign=True)
    return network


class _OnFirstUse:
    """The field `network`. Random features become one only when it is asked for, since that takes torch."""

    def __set__(self, surrogate: Surrogate, given: Network | RandomFeatures) -> None:
        vars(surrogate)["_given"] = given

    def __get__(self, surrogate: Surrogate, owner: type) -> Network:
        if isinstance(given := vars(surrogate)["_given"], RandomFeatures):
            ranks = surrogate.input_basis.rank, surrogate.output_basis.rank
            self.__set__(surrogate, given := _from_weights(given.settings, ranks, {}, given.weights))
        return given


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
        return self.at_coordinates(self.encode(np.asarray(parameters)))

    def at_coordinates(self, coordinates: Array) -> Array:
        """The `outputs` at these coordinates (count, r) in its input basis."""
        with torch.no_grad():
            outputs, _ = self.network(torch.as_tensor(coordinates, dtype=torch.float32))
        return self.output_basis.mean + outputs.numpy() @ self.output_basis.decoder.T

    def prediction(self, coordinates: Array) -> Prediction:
        """The network's own outputs and Jacobians, in the two bases."""
        given = vars(self)["_given"]
        return given.predict(coordinates) if isinstance(given, RandomFeatures) else predict(given, coordinates)

    def save(self, path: str | Path) -> None:
        if isinstance(given := vars(self)["_given"], RandomFeatures):
            weights, layout = given.weights, {"shortcut": False, "uniform": []}
        else:
            weights = {name: tensor.numpy() for name, tensor in given.state_dict().items()}
            layout = {"shortcut": given.shortcut, "uniform": given.uniform}
        arrays = {f"network/{name}": array for name, array in weights.items()}
        for group, basis in (("input", self.input_basis), ("output", self.output_basis)):
            arrays |= {f"{group}/{part.name}": getattr(basis, part.name) for part in fields(basis)}
        arrays |= {"knees": self.stabiliser.knees} if self.stabiliser else {}
        meta: dict[str, Any] = {
            "network": given.settings.model_dump(mode="json"),
            "layout": layout,
            "problem": self.problem,
        }
        meta |= {"metrics": self.metrics, "costs": self.costs}
        if given.settings.target is not None:
            points = np.random.default_rng(0).standard_normal((16, self.input_basis.rank), dtype=np.float32)
            arrays |= {"trial/inputs": points, "trial/outputs": _trial(self.network, points)}
            meta["source"] = self.network.layers[0].source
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
            ranks, stored = (inputs.rank, outputs.rank), NetworkSettings.parse(meta["network"])
            if stored.target is not None:
                built = _own_network(path, network, meta, arrays, ranks)
            else:
                built = _from_weights(stored, ranks, meta["layout"], _group(arrays, "network/"))
            about = meta["problem"], meta["metrics"], meta["costs"]
            stabiliser = Stabiliser(arrays["knees"]) if "knees" in arrays else None
            return cls(built, arrays["prior_mean"], inputs, outputs, *about, stabiliser)
        except OtherClassError:
            raise
        except (KeyError, TypeError, IndexError, RuntimeError, DinoedError) as error:
            raise DamagedFileError(f"{path} is damaged: its parts do not fit together. Train again.") from error


Surrogate.network = _OnFirstUse()  # type: ignore[assignment]
