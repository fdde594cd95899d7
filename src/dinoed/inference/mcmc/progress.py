"""All that a run needs to go on, and its files: plain arrays with a versioned header."""

import logging
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.files.archive.npz import read_cached, write_archive
from dinoed.inference.mcmc.chain import Chain
from dinoed.inference.mcmc.dynamics import Point, Slope
from dinoed.inference.mcmc.guide import Features, NormalEquations
from dinoed.inference.mcmc.kernel import Kernel, State
from dinoed.inference.mcmc.modes import Descent, Optimum
from dinoed.inference.mcmc.reference import Reference
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.mcmc.target import Data
from dinoed.surrogate.checkpoint import Surrogate

log = logging.getLogger(__name__)


@dataclass
class Counters:
    """Where the run stands. A stage is a window of warm-up, or the sampling after it."""

    starts: int
    settled: bool  # see `Search`
    length: int  # that the chains of this stage are to reach
    stage: int = 0
    last_window: bool = False
    warmup_draws: int = 0  # per chain
    warmup_failures: int = 0
    trial_acceptance: float | None = None  # the surrogate's, in the last window
    solves: int = 0


@dataclass(eq=False)
class ChainProgress:
    counters: Counters
    peak: Optimum | None  # the highest mode; None in format version 1
    kernel: Kernel
    chains: list[Chain]
    evidence: NormalEquations | None

    def save(self, path: Path) -> None:
        kernel = self.kernel
        groups: dict[str, dict[str, Any]] = {
            "run": {"readout": kernel.readout},
            "peak": _values(self.peak),
            "subspace": _values(kernel.subspace),
            "evidence": _values(self.evidence) if self.evidence else {},
        }
        for number, reference in enumerate(kernel.references):
            groups[f"reference{number}"] = _values(reference)
        for number, chain in enumerate(self.chains):
            point = chain.state.point
            groups[f"chain{number}"] = _values(chain) | {"state": None, "trace": None, "sizes": chain.state.sizes}
            groups[f"trace{number}"] = chain.trace
            groups[f"point{number}"] = point._replace(slope=None)._asdict()
            groups[f"slope{number}"] = point.slope._asdict() if point.slope else {}
        arrays = {
            f"{group}/{name}": np.asarray(value)
            for group, values in groups.items()
            for name, value in values.items()
            if value is not None
        }
        counts = {"modes": len(kernel.references), "chains": len(self.chains)}
        meta = {"course": asdict(self.counters), "guided": kernel.guided, "learning": kernel.learning}
        write_archive(path, "chains", arrays, meta | counts)

    @classmethod
    def load(cls, path: Path, data: Data, surrogate: Surrogate | None) -> "ChainProgress | None":
        """None if there is no such file, or it is damaged."""
        if (stored := read_cached(path, "chains")) is None:
            return None
        arrays, meta = stored

        def group(prefix: str) -> dict[str, Any]:
            parts = ((name.partition("/"), array) for name, array in arrays.items())
            return _unpacked({name: array for (owner, _, name), array in parts if owner == prefix})

        def chain(number: int) -> Chain:
            slope, own = group(f"slope{number}"), group(f"chain{number}")
            point = Point(**group(f"point{number}"), slope=Slope(**slope) if slope else None)
            return Chain(State(point, own.pop("sizes")), **own, trace=group(f"trace{number}"))

        try:
            subspace, run = Subspace(**group("subspace")), group("run")
            references = tuple(Reference(**group(f"reference{number}")) for number in range(meta["modes"]))
            features = Features(surrogate, subspace, data) if surrogate else None
            kernel = Kernel(subspace, references, features, run.get("readout"), meta["guided"], meta["learning"])
            evidence = NormalEquations(**group("evidence")) if surrogate else None
            chains = [chain(number) for number in range(meta["chains"])]
            peak = Optimum(**group("peak")) if group("peak") else None
            return cls(Counters(**meta["course"]), peak, kernel, chains, evidence)
        except (KeyError, TypeError, IndexError):
            log.warning("%s is damaged: its parts do not fit together. The chains start again.", path)
            return None


def save_descent(path: Path, descent: Descent) -> None:
    write_archive(path, "descent", _values(descent.optimum) if descent.optimum else {}, {"solves": descent.solves})


def load_descent(path: Path) -> Descent | None:
    if (stored := read_cached(path, "descent")) is None:
        return None
    return Descent(Optimum(**_unpacked(stored.arrays)) if stored.arrays else None, stored.meta["solves"])


def _unpacked(arrays: dict[str, Array]) -> dict[str, Any]:
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def _values(record: Any) -> dict[str, Any]:
    return {part.name: getattr(record, part.name) for part in fields(record)}
