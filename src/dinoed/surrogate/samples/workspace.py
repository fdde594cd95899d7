"""One problem's cache under `data/`, and the workers that fill it."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices, digest
from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.files.archive.npz import Archive, cached, read_cached
from dinoed.files.archive.shards import Batch, ShardStore, concatenate
from dinoed.models.physics.protocol import Solution
from dinoed.problems.engines.base import USUAL_SHARD, stored_failures
from dinoed.problems.problem import Problem
from dinoed.problems.settings import LimitSettings
from dinoed.progress import progress_bar
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.bases.span import Span, span_columns, span_of
from dinoed.surrogate.samples.executors import Workers
from dinoed.surrogate.samples.folder import cache_folder
from dinoed.surrogate.samples.retries import Retries
from dinoed.surrogate.samples.settings import DataSettings
from dinoed.surrogate.samples.streams import Stream, open_stream
from dinoed.surrogate.samples.tally import Tally
from dinoed.surrogate.samples.tasks import Wanted, solve_coarse, solve_samples

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Samples:
    """Stored samples. Failed ones are counted here and left out of what is read."""

    store: ShardStore
    count: int
    failures: Array  # why each has failed, or ""
    computed: int  # by this run; the others came from the cache
    cost: Array  # when first computed: CPU seconds for F and for J, forward solves, linearised solves
    encode: Callable[[Indices], Array] | None = None  # gives the `coordinates` of samples, where none are stored
    coarse: str | None = None  # the key of the coarse model, if their Jacobians are that model's
    mend: Callable[[Batch], Batch] | None = None  # puts stand-ins where readings are missing

    @property
    def failed(self) -> int:
        return int((self.failures != "").sum())

    def first(self, count: int) -> "Samples":
        """For reading only: the counts of failures and costs stay those of the whole."""
        return replace(self, count=min(count, self.count))

    def batches(self, *names: str) -> Iterator[Batch]:
        """Of these arrays, or of all."""
        stored = [name for name in names if not (self.encode and name == "coordinates")]
        beside = ["failure", *["values"] * bool(self.mend)]
        for shard, read in enumerate(self.store.read(self.count, [*stored, *beside] if names else None)):
            solved = self.failures[shard * self.store.size :][: len(read.pop("failure"))] == ""
            batch = {
                name: array
                for name, array in (self.mend(read) if self.mend else read).items()
                if name in (names or read)
            }
            if self.encode and (not names or "coordinates" in names):
                batch["coordinates"] = self.encode(shard * self.store.size + np.arange(len(solved)))
            yield batch if solved.all() else {name: array[solved] for name, array in batch.items()}

    @property
    def solved(self) -> Indices:
        """The numbers of those that did not fail."""
        return np.flatnonzero(self.failures[: self.count] == "")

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
    """A problem with its cache, its workers and its tally. Making one puts the model's test solves on the tally."""

    problem: Problem
    root: Path
    data: DataSettings = field(default_factory=DataSettings)
    workers: Workers = field(default_factory=Workers)
    limits: LimitSettings = field(default_factory=LimitSettings)
    tally: Tally = field(default_factory=Tally)
    asked: dict[Path, tuple[Stream, Samples]] = field(default_factory=dict)  # the most of each store, by any copy
    retries: Retries = field(default_factory=Retries)
    stores: dict[Path, ShardStore] = field(default_factory=dict)
    test_solves: int | None = None  # a copy has them already, and makes none

    def __post_init__(self) -> None:
        if self.test_solves is None:
            self.test_solves = self.problem.engine.test()
            self.tally.solves += self.test_solves
            self.tally.price = self.problem.engine.price

    @cached_property
    def folder(self) -> Path:
        return cache_folder(self.root, self.problem, self.data.seed)

    @property
    def coarse_jacobians(self) -> str | None:
        """The key of the coarse model, if the Jacobians of samples come from it."""
        problem, wanted = self.problem, self.data.coarse_jacobians
        if wanted is None:
            wanted = bool(problem.make_coarse) and problem.has_large_mesh
        return problem.coarse.key if wanted else None

    @property
    def spares_jacobians(self) -> bool:
        """Whether the model's whole Jacobian costs so much that the coarse model's stands in for it everywhere."""
        return self.problem.has_large_mesh and bool(self.coarse_jacobians)

    @cached_property
    def span(self) -> Span | None:
        """If the outputs are a whole state, the fields in which its samples keep their Jacobians."""
        if not self.problem.field_of:
            return None
        (stream, count), rank = self.stream("train", min(self.data.basis, self.data.train)), self.data.field_rank

        def compute() -> Archive:
            samples, watch = self.samples("train", count, Wanted(columns=span_columns(rank, count))), Stopwatch()
            vectors = span_of(self.problem, samples.each("columns"), rank)
            return Archive({"vectors": vectors, "cost": samples.cost + np.array([0, watch.cpu, 0, 0])}, {})

        return Span(**self.cached(f"span-{digest(stream.key, count, rank)}", "basis", compute).arrays)

    def with_data(self, **counts: int) -> "Workspace":
        """The same cache and workers, with other numbers of samples."""
        return replace(self, data=self.data.model_copy(update=counts))

    @cached_property
    def shard_size(self) -> int:
        """About a second of work or more, but less of a costly function. Part of the stored format."""
        return self.problem.engine.shard_size(self.folder, max(2, 140_000 // len(self.problem.prior.mean)))

    def stream(self, name: str, count: int, posterior: Any = None) -> tuple[Stream, int]:
        """A stream, and how many of `count` samples it has."""
        return open_stream(self.problem, name, count, self.data.seed, posterior)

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
        folder = self.folder / (f"{name}-by-{size}" if self.shard_size > USUAL_SHARD else name)
        store = self.stores.setdefault(folder, ShardStore(folder, size))

        def submit(start: int, stop: int) -> "Future[Batch]":
            if not here:
                self.tally.spend(stop - start if tallied else 0, values_only)
            return self.workers.submit(task, self.problem, start, stop, *arguments, here=here)

        slots = 1 if here or self.workers.count == 1 else self.workers.count + 1
        with progress_bar(label, count, " samples") as bar:
            return store, store.fill(count, submit, slots, bar.update)

    def solve(self, stream: Stream, number: int, rng: np.random.Generator) -> tuple[Array, Solution]:
        """One sample's parameter and solution, made here and with no cache."""
        if stream.solves:
            self.tally.spend(stream.solves)
        stream.set_up(self.problem)
        parameter = stream.parameter(self.problem, number, rng)
        return parameter, stream.solution(self.problem, number, parameter)

    def samples(self, name: str, count: int, wanted: Wanted, posterior: Any = None) -> Samples:
        """Test samples are the model's own in every part; the others may have `coarse_jacobians`.

        With no derivatives there are only values and coordinates, and a run serves every basis.
        """
        stream, count = self.stream(name, count, posterior)
        if not self.problem.has_derivatives and (wanted.basis or wanted.rows):
            encode = partial(stream.coordinates, self.problem, wanted.basis) if wanted.basis else None
            return replace(self.samples(name, count, Wanted(), posterior), encode=encode)
        if name != "test" and stream.solves and wanted.has_jacobians:
            wanted = replace(wanted, coarse=self.coarse_jacobians)
        if span := self.span if wanted.basis and wanted.jacobian else None:
            wanted = replace(wanted, span=span.vectors)
        label = "basis" if wanted.rows or wanted.columns else name
        folder = f"{label}-{digest(stream.key, *wanted.key)}"
        work = folder, count, self.shard_size, f"{label} samples", solve_samples, stream, wanted
        fill = partial(self.fill, *work, here=not stream.solves, values_only=not wanted.needs_derivatives)
        store, computed = self.problem.engine.batched(fill, give_up=True)  # a batch that fails is paid for twice
        if stream.solves and self.problem.engine.may_fail_by_chance:
            self.retries.mend(store, count, partial(self._again, stream, wanted))
        samples = self._counted(store, self._screened(store, count), computed, label)
        samples = replace(samples, coarse=wanted.coarse, mend=self.problem.engine.mending)
        if span and name == "train":
            samples = replace(samples, cost=samples.cost + span.cost)
        if store.folder not in self.asked or count > self.asked[store.folder][1].count:
            self.asked[store.folder] = stream, samples
        return samples

    def _again(self, stream: Stream, wanted: Wanted, number: int) -> "Future[Batch] | None":
        values_only = not wanted.needs_derivatives
        if self.tally.used_up or self.tally.solves_left < (1 if values_only else self.tally.price):
            return None
        self.tally.spend(1, values_only)
        return self.workers.submit(solve_samples, self.problem, number, number + 1, stream, wanted)

    def _screened(self, store: ShardStore, count: int) -> Array:
        """Why each sample has failed, or "". The engine may find that one has no result, but never goes back on it."""
        known = self.asked[store.folder][1].failures if store.folder in self.asked else np.empty(0, str)
        if count <= len(known):
            return known[:count]
        return np.concatenate([known, self.problem.engine.failures(partial(store.read, count))[len(known) :]])

    def coarse_samples(self, basis: InputBasis, coordinates: Array, key: str) -> Samples:
        """The coarse model at these coordinates in the basis. `key` names their sequence."""
        coarse = self.problem.coarse
        arguments = coordinates, coarse.restriction @ self.problem.prior.mean, coarse.restriction @ basis.vectors
        name, size = f"coarse-{digest(coarse.key, basis.vectors, key)}", 4 * self.shard_size
        store, computed = self.fill(
            name, len(coordinates), size, "coarse samples", solve_coarse, *arguments, tallied=False
        )
        return self._counted(store, stored_failures(partial(store.read, len(coordinates))), computed, "coarse")

    def _counted(self, store: ShardStore, failures: Array, computed: int, label: str) -> Samples:
        count, failed = len(failures), np.flatnonzero(failures != "")
        if len(failed):
            message = f"{len(failed)} of {count} {label} solves failed; sample {failed[0]}: {failures[failed[0]]}."
            if len(failed) > self.problem.engine.most_failed * count:
                _forget_failed_shards(store)
                raise DinoedError(f"{message} Check the model with `dinoed check`, or narrow the prior.")
            log.warning("%s They are left out.", message)
        cost = concatenate(list(store.read(count, ["cost"])))["cost"].sum(axis=0)
        return Samples(store, count, failures, computed, cost)

    def cached(self, name: str, kind: str, compute: Callable[[], Archive]) -> Archive:
        return cached(self.folder / f"{name}.npz", kind, compute)
