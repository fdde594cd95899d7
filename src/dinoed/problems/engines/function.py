"""The engine of a plain function."""

import itertools
import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.files.archive.npz import Archive, cached
from dinoed.models.physics.functions.model import FunctionModel
from dinoed.models.physics.functions.probe import Probe
from dinoed.models.physics.functions.runner import BatchError, Outcome
from dinoed.models.physics.protocol import ForwardModel
from dinoed.models.sensing.stabiliser import Stabiliser
from dinoed.problems.engines.base import CHANGED, USUAL_SHARD, Engine, Outputs, Result, gathered
from dinoed.problems.marks import fingerprint

log = logging.getLogger(__name__)
_SHARD_SECONDS = 0.2  # the most that an interruption loses, besides the run under way
_LARGEST_SHARD = 512  # writing a file costs as much as a hundred runs of a cheap function


class FunctionEngine(Engine):
    """Calls a function once for each draw. A few test runs show how to call it, and whether it has changed."""

    most_failed = 0.9  # its failures say where the prior is too wide

    def __init__(self, function: FunctionModel, stabiliser: Stabiliser | None) -> None:
        super().__init__(function.runner.prior)
        self._function, self._stabiliser = function, stabiliser

    def outcomes(self, model: ForwardModel, points: Array, derivatives: bool, together: bool) -> Iterator[Outcome]:
        with self._function.solved_at(points, derivatives, together):
            return iter(list(super().outcomes(model, points, derivatives, together)))

    def outputs(
        self, model: ForwardModel, points: Array, columns: Indices, together: bool, deadline: float = math.inf
    ) -> Outputs:
        """The function is called directly, because the wrappers of `model` can cost more than a run."""
        outcomes = self._function.runner.run(points, self._function.probe.mode, together=together)
        found = gathered(outcomes, len(points), columns, deadline)
        if self._stabiliser:
            read = columns < len(self._stabiliser.knees)
            found.values[:, read] = self._stabiliser.forward(found.values[:, read], columns[read])
        return found

    def test(self) -> int:
        return self._function.probe_again().runs

    @property
    def price(self) -> int:
        return self._function.runs_per_solve

    @property
    def behaviour(self) -> str:
        probe = self._function.probe
        return fingerprint(probe.values[0]) if probe.repeatable else "noisy"

    def is_blind(self, model: ForwardModel, seed: int) -> bool:
        """Two draws show nothing of a function, since most of its runs may fail. Its own check takes more."""
        return False

    @property
    def handover(self) -> Probe:
        return self._function.probe

    def take_over(self, handover: Probe | None) -> None:
        if handover:
            self._function.probe = handover

    def _record(self, folder: Path) -> Archive:
        """The test runs of the function for which the folder was made; for a new folder, those of this one."""
        probe = self._function.probe
        meta = {"point": probe.number, "timeout": self._function.runner.timeout, "seconds": probe.seconds * self.price}
        meta["shard"] = _LARGEST_SHARD
        return cached(folder / "probe.npz", "field", lambda: Archive({"values": probe.values}, meta))

    def cache_folder(self, first: Path, samples_hold: Callable[[Path], bool]) -> Path:
        """Values are compared within their noise, so a digest will not do. Under another timeout, other runs fail."""
        probe, timeout = self._function.probe, self._function.runner.timeout
        for version in itertools.count():
            folder = first.with_name(f"{first.name}-{version}") if version else first
            if version and not folder.exists():
                log.warning(CHANGED, first)
            arrays, meta = self._record(folder)
            if (meta["point"], meta["timeout"]) == (probe.number, timeout) and probe.agrees_with(arrays["values"]):
                break
        return folder

    def shard_size(self, folder: Path, most: int) -> int:
        """A costly function has fewer. Its cost was measured when the folder was made, so the size never changes."""
        meta = self._record(folder).meta
        return int(np.clip(_SHARD_SECONDS / max(meta["seconds"], 1e-9), 1, min(most, meta.get("shard", USUAL_SHARD))))

    def seconds_per_run(self, folder: Path) -> float:
        return min(self._function.probe.seconds, self._record(folder).meta["seconds"])


class VectorizedEngine(FunctionEngine):
    """Calls a function once for many draws, unless it fails on them: nothing then says which draw is at fault."""

    def batched(self, work: Callable[[bool], Result], give_up: bool = False) -> Result:
        if not (give_up and self._function.failed_on_a_batch):
            try:
                return work(True)
            except BatchError:
                self._function.failed_on_a_batch |= give_up
        return work(False)

    def shard_size(self, folder: Path, most: int) -> int:
        return min(USUAL_SHARD, most)
