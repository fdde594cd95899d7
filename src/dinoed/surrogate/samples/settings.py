"""How many samples there are of each kind."""

from typing import Any

from dinoed.problems.settings import FullPath
from dinoed.schema import Count, Natural, Schema, Several


class DataSettings(Schema):
    train: Several = 1024
    validation: Count = 64
    test: Natural = 1024
    basis: Count = 64
    coarse: Natural = 0
    coarse_jacobians: bool | None = None
    seed: Natural = 0
    hippyflow: FullPath | None = None

    def identity(self, without: str) -> dict[str, Any]:
        """For the names of stored work. Keys that version 0.1.0 lacked count only where they are set."""
        unset = {key for key in ("coarse", "coarse_jacobians") if getattr(self, key) == getattr(DataSettings(), key)}
        return self.model_dump(mode="json", exclude={without, *unset})
