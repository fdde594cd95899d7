"""One problem's cache under `data/`, and the workers that fill it."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from dinoed.arrays import Array, Indices, digest
from dinoed.errors import DinoedError
from dinoed.files.archive.npz import Archive, cached, read_cached
from dinoed.files.archive.shards import Batch, ShardStore, concatenate
from dinoed.models.physics.functions.probe import Probe
from dinoed.models.physics.functions.runner import BatchError
from dinoed.models.physics.protocol import Solution
from dinoed.numerics.linalg.adaptive import is_large
from dinoed.problems.problem import Problem
from dinoed.problems.settings import LimitSettings
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.samples.executors import Workers
from dinoed.surrogate.samples.folder import cache_folder, solve_seconds
from dinoed.surrogate.samples.settings import DataSettings
from dinoed.surrogate.samples.tally import Tally
from dinoed.surrogate.samples.tasks import Stream, Wanted, run_samples, solve_coarse, solve_samples

log = logging.getLogger(__name__)
tqdm.set_lock(threading.RLock())  # its default is a semaphore, which a stopped worker would leak
MAX_FAILED = 0.5
_MAX_FAILED_RUNS = 0.9  # of a plain function, whose failures say where the prior is too wide
_SHARD_SECONDS = 0.2  # of a plain function's runs: the most that an interruption loses, besides the run under way
_HELD_OUT = ("validation", "test", "design", "fresh")  # with no PDE, each takes a tenth from the dataset's end


def progress_bar(label: str, total: int | None, unit: str, **options: Any) -> tqdm:
    """A bar on a terminal; a line now and then in a log file; nothing when dinoed's log is quiet."""
    quiet = not log.isEnabledFor(logging.INFO)
    pace = 0.2 if sys.stderr.isatty() else 15.0
    return tqdm(desc=label, total=total, unit=unit, disable=quiet, mininterval=pace, delay=0.5, **options)


@dataclass(frozen=True)
class Samples:
    """Stored samples. Failed ones are counted here and left out of what is read."""

    store: ShardStore
    count: int
    failed: int
    computed: int  # by this run; the others came from the cache
    cost: Array  # when first computed: CPU seconds for F and for J, forward solves, linearised solves
    encode: Callable[[Indices], Array] | None = None  # gives the `coordinates` of samples, where none are stored

    def first(self, count: int) -> "Samples":
        """For reading only: the counts of failures and costs stay those of the whole."""
        return replace(self, count=min(count, self.count))

    def batches(self, *names: str) -> Iterator[Batch]:
        """Of these arrays, or of all."""
        stored = [name for name in names if not (self.encode and name == "coordinates")]
        for shard, batch in enumerate(self.store.read(self.count, [*stored, "failure"] if names else None)):
            solved = batch.pop("failure") == ""
            if self.encode and (not names or "coordinates" in names):
                batch["coordinates"] = self.encode(shard * self.store.size + np.arange(len(solved)))
            yield batch if solved.all() else {name: array[solved] for name, array in batch.items()}

    @property
    def solved(self) -> Indices:
        """The numbers of those that did not fail."""
        return np.flatnonzero(concatenate(list(self.store.read(self.count, ["failure"])))["failure"] == "")

    def each(self, name: str) -> Iterator[Array]:
        return (batch[name] for batch in self.batches(name))

    def load(self, *names: str) -> Batch:
        return concatenate(list(self.batches(*names)))

    def as_cost(self) -> dict[str, float]:
        return {"cpu_seconds": self.cost[:2].sum(), "forward_solves": self.cost[2], "linearised_solves": self.cost[3]}


def _forget_failed_shards(store: ShardStore) -> None:
    """A server that was down, or a full disk, must not fail the next command too."""
    for path in store.folder.glob("*.npz"):
        if (shard := read_cached(path, "samples")) and (shard.arrays["failure"] != "").all():
            path.unlink(missing_ok=True)


@dataclass(eq=False)
class Workspace:
    problem: Problem
    root: Path
    data: DataSettings = field(default_factory=DataSettings)
    workers: Workers = field(default_factory=Workers)
    limits: LimitSettings = field(default_factory=LimitSettings)
    tally: Tally = field(default_factory=Tally)
    asked: dict[Path, tuple[Stream, Samples]] = field(default_factory=dict)  # the most of each store, by any copy
    probe: Probe | None = None  # of a plain function; copies share it

    def __post_init__(self) -> None:
        if (function := self.problem.function) and self.probe is None:
            self.probe = function.probe_again()
            self.tally.solves += self.probe.runs
            self.tally.price = function.runs_per_solve

    @cached_property
    def folder(self) -> Path:
        return cache_folder(self.root, self.problem, self.data.seed)

    @property
    def coarse_jacobians(self) -> str | None:
        """The key of the coarse model, if the Jacobians of samples come from it."""
        problem, wanted = self.problem, self.data.coarse_jacobians
        if wanted is None:
            wanted = bool(problem.make_coarse and problem.mesh and is_large(len(problem.mesh.points), problem.mesh.dim))
        return problem.coarse.key if wanted else None

    def with_data(self, **counts: int) -> "Workspace":
        """The same cache and workers, with other numbers of samples."""
        return replace(self, data=self.data.model_copy(update=counts))

    @cached_property
    def shard_size(self) -> int:
        """About a second of work or more, but less of a costly function. Part of the stored format."""
        size, function = int(np.clip(140_000 // len(self.problem.prior.mean), 2, 32)), self.problem.function
        if function is None or function.runner.vectorized:
            return size
        return int(np.clip(_SHARD_SECONDS / max(solve_seconds(self.folder, function), 1e-9), 1, size))

    def stream(self, name: str, count: int, posterior: Any = None) -> tuple[Stream, int]:
        """A stream, and how many of `count` samples it has."""
        dataset, solvable = self.problem.dataset, self.problem.make_model is not None
        if dataset is None or (solvable and name != "train"):
            return Stream(name, self.data.seed, posterior), count
        tenth = 0 if solvable else len(dataset) // 10
        if tenth < 2 and not solvable:
            raise DinoedError(f"{len(dataset)} samples are too few to hold some out. Give 20 or more.")
        if name == "train":
            return Stream(name, self.data.seed, offset=0), min(count, len(dataset) - len(_HELD_OUT) * tenth)
        return Stream(name, self.data.seed, offset=len(dataset) - (_HELD_OUT.index(name) + 1) * tenth), min(
            count, tenth
        )

    def fill(
        self,
        name: str,
        count: int,
        size: int,
        label: str,
        task: Callable[..., Batch],
        *arguments: Any,
        here: bool = False,
        tallied: bool = True,
        values_only: bool = False,
    ) -> tuple[ShardStore, int]:
        """Complete a store with `task(problem, start, stop, *arguments)`. Returns it, and how many were computed."""
        store = ShardStore(self.folder / name, size)

        def submit(start: int, stop: int) -> "Future[Batch]":
            if not here:
                self.tally.spend(stop - start if tallied else 0, values_only)
            return self.workers.submit(task, self.problem, start, stop, *arguments, here=here)

        slots = 1 if here or self.workers.count == 1 else self.workers.count + 1
        with progress_bar(label, count, " samples") as bar:
            return store, store.fill(count, submit, slots, bar.update)

    def solve(self, stream: Stream, index: int, rng: np.random.Generator) -> tuple[Array, Solution]:
        """One sample, here and with no cache."""
        if stream.offset is None:
            self.tally.spend()
        return stream.solve(self.problem, index, rng)

    def samples(self, name: str, count: int, wanted: Wanted, posterior: Any = None) -> Samples:
        """Test samples are the model's own in every part; the others may have `coarse_jacobians`.

        With no derivatives there are only values and coordinates, and a run serves every basis.
        """
        stream, count = self.stream(name, count, posterior)
        if not self.problem.has_derivatives and (wanted.basis or wanted.rows):
            encode = partial(stream.coordinates, self.problem, wanted.basis) if wanted.basis else None
            return replace(self.samples(name, count, Wanted(), posterior), encode=encode)
        if name != "test" and stream.offset is None and (wanted.rows or (wanted.basis and wanted.jacobian)):
            wanted = replace(wanted, coarse=self.coarse_jacobians)
        key = digest(stream.key(self.problem), *wanted.key)
        label = "basis" if wanted.rows else name
        store, computed = self._fill_samples(f"{label}-{key}", count, f"{label} samples", stream, wanted)
        samples = self._counted(store, count, computed, label)
        if store.folder not in self.asked or count > self.asked[store.folder][1].count:
            self.asked[store.folder] = stream, samples
        return samples

    def _fill_samples(
        self, name: str, count: int, label: str, stream: Stream, wanted: Wanted
    ) -> tuple[ShardStore, int]:
        """A batch that fails is paid for twice, so after the first a vectorized function gets its draws one by one."""
        fill = partial(self.fill, name, count, self.shard_size, label, values_only=not wanted.needs_derivatives)
        if (function := self.problem.function) is None or stream.offset is not None:
            return fill(solve_samples, stream, wanted, here=stream.offset is not None)
        if not function.failed_on_a_batch:
            with suppress(BatchError):
                return fill(run_samples, stream, wanted, True)
            function.failed_on_a_batch = True
        return fill(run_samples, stream, wanted, False)

    def coarse_samples(self, basis: InputBasis, coordinates: Array, key: str) -> Samples:
        """The coarse model at these coordinates in the basis. `key` names their sequence."""
        coarse = self.problem.coarse
        arguments = coordinates, coarse.restriction @ self.problem.prior.mean, coarse.restriction @ basis.vectors
        name, size = f"coarse-{digest(coarse.key, basis.vectors, key)}", 4 * self.shard_size
        store, computed = self.fill(
            name, len(coordinates), size, "coarse samples", solve_coarse, *arguments, tallied=False
        )
        return self._counted(store, len(coordinates), computed, "coarse")

    def _counted(self, store: ShardStore, count: int, computed: int, label: str) -> Samples:
        record = concatenate(list(store.read(count, ["cost", "failure"])))
        failed = np.flatnonzero(record["failure"] != "")
        if len(failed):
            message = (
                f"{len(failed)} of {count} {label} solves failed; sample {failed[0]}: {record['failure'][failed[0]]}."
            )
            if len(failed) > (_MAX_FAILED_RUNS if self.problem.function else MAX_FAILED) * count:
                if self.problem.function:
                    _forget_failed_shards(store)
                raise DinoedError(f"{message} Check the model with `dinoed check`, or narrow the prior.")
            log.warning("%s They are left out.", message)
        return Samples(store, count, len(failed), computed, record["cost"].sum(axis=0))

    def cached(self, name: str, kind: str, compute: Callable[[], Archive]) -> Archive:
        return cached(self.folder / f"{name}.npz", kind, compute)
