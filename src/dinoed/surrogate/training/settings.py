"""Settings of the bases, the training and its test."""

from typing import Any, Literal, Self

from pydantic import model_validator

from dinoed.problems.settings import FullPath
from dinoed.resources import cores
from dinoed.schema import Count, Fraction, Natural, Schema
from dinoed.surrogate.networks.settings import LossSettings, NetworkSettings, TrainerSettings


class _Reducer(Schema):
    kind: str
    rank: Count | None = None
    tolerance: Fraction = 0.003
    file: FullPath | None = None

    @model_validator(mode="after")
    def _file_with_its_kind(self) -> Self:
        if (self.kind == "file") != (self.file is not None):
            raise ValueError("kind=file and file=PATH go together")
        return self


class InputReducer(_Reducer):
    kind: Literal["dis", "kle", "file", "hippyflow_as", "hippyflow_kle"] = "dis"


class OutputReducer(_Reducer):
    kind: Literal["dos", "pca", "none", "file", "hippyflow_pod"] = "dos"


class ReducerSettings(Schema):
    input: InputReducer = InputReducer()
    output: OutputReducer = OutputReducer()


class TrainSettings(Schema):
    reducer: ReducerSettings = ReducerSettings()
    network: NetworkSettings = NetworkSettings()
    loss: LossSettings = LossSettings()
    trainer: TrainerSettings = TrainerSettings()
    seed: Natural = 0

    def outcome_keys(self) -> dict[str, Any]:
        """All that decides the trained network, and so names its stored progress and its study.

        Two keys count only where they are not the default, so that what was stored without them keeps its name.
        """
        keys = self.model_dump(mode="json", exclude={"trainer": {"resume", "devices", "accelerator"}})
        if self.loss.shared_probes:
            del keys["loss"]["shared_probes"]
        if self.trainer.momentum == TrainerSettings().momentum:
            del keys["trainer"]["momentum"]
        return keys


def training_threads(settings: TrainSettings) -> int:
    """Small layers and batches lose more to threads than they gain."""
    return cores() if settings.network.width > 256 or settings.trainer.batch_size >= 96 else 1


class AccuracySettings(Schema):
    cases: Natural = 32
    sensors: Count | None = None
    projection: bool = False
