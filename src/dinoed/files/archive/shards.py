"""A growing list of samples in fixed-size shards, which any number of processes can fill together."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from dinoed.arrays import Array
from dinoed.files.archive.npz import Archive, file_lock, log_wait, read_archive, read_cached, write_archive

Batch = dict[str, Array]  # every array has one leading entry per sample


def _length(batch: Batch) -> int:
    return len(next(iter(batch.values())))


def concatenate(batches: list[Batch]) -> Batch:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


class ShardStore:
    """Shard s holds samples s·size onwards. The last may be short; it is extended, not redone."""

    def __init__(self, folder: Path, size: int) -> None:
        self.folder, self.size = folder, size

    def _path(self, start: int) -> Path:
        return self.folder / f"{start:07d}.npz"

    def fill(
        self, count: int, submit: Callable[[int, int], "Future[Batch]"], slots: int, advance: Callable[[int], object]
    ) -> int:
        """Make sure samples 0 … count−1 exist, keeping `slots` calls of `submit(start, stop)` under way.

        A shard that another process has claimed is waited for. Returns how many samples this call computed.
        If `submit` raises, the calls that are under way are stored first.
        """
        todo, computed, waited = list(range(0, count, self.size)), 0, False
        refusal: Exception | None = None
        running: dict[Future[Batch], tuple[int, FileLock, Archive | None]] = {}
        try:
            while todo or running:
                for start in list(todo):
                    if len(running) >= slots:
                        break
                    lock = file_lock(self._path(start))
                    try:
                        lock.acquire(blocking=False)
                    except Timeout:
                        continue
                    todo.remove(start)
                    stop, stored = min(start + self.size, count), read_cached(self._path(start), "samples")
                    have = min(stop, start + (_length(stored.arrays) if stored else 0))
                    advance(have - start)
                    if have == stop:
                        lock.release()
                        continue
                    try:
                        running[submit(have, stop)] = start, lock, stored
                    except Exception as error:
                        lock.release()
                        refusal, todo = error, []
                        break
                if todo and not running:
                    if not waited:
                        log_wait(self.folder)
                    waited = True
                    time.sleep(0.1)
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    batch = future.result()
                    start, lock, stored = running.pop(future)
                    whole = concatenate([stored.arrays, batch]) if stored else batch
                    write_archive(self._path(start), "samples", whole, {"first": start})
                    lock.release()
                    computed += _length(batch)
                    advance(_length(batch))
        finally:
            for future, (_, lock, _) in running.items():
                future.cancel()
                lock.release()
        if refusal:
            raise refusal
        return computed

    def read(self, count: int, names: list[str] | None = None) -> Iterator[Batch]:
        """The first `count` samples, a shard at a time: these arrays, or all."""
        for start in range(0, count, self.size):
            arrays = read_archive(self._path(start), "samples", names).arrays
            yield {name: array[: count - start] for name, array in arrays.items()}
