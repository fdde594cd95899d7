"""CPU time, including what helper processes spent on this process's behalf."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_charged = 0.0
_thread = threading.local()
_uncounted: set[int] = set()  # the clocks of threads
_settling = threading.Lock()
os.register_at_fork(before=_settling.acquire, after_in_parent=_settling.release, after_in_child=_settling.release)
os.register_at_fork(after_in_child=_uncounted.clear)


def charge(seconds: float) -> None:
    """Count CPU seconds that another process worked for this one."""
    global _charged
    _charged += seconds


def count_alone() -> None:
    """From now on this thread's stopwatches leave out what the other threads do."""
    _thread.alone = True


@contextmanager
def uncounted() -> Iterator[None]:
    """What this new thread does in the block is left out of the other threads' stopwatches."""
    count_alone()
    with _settling:
        _uncounted.add(clock := time.pthread_getcpuclockid(threading.get_ident()))
    try:
        yield
    finally:
        with _settling:
            _uncounted.remove(clock)
            charge(-time.thread_time())


def cpu_seconds() -> float:
    if getattr(_thread, "alone", False):
        return time.thread_time()
    with _settling:
        return time.process_time() + _charged - sum(map(time.clock_gettime, _uncounted))


class Stopwatch:
    """CPU and wall seconds since construction."""

    def __init__(self) -> None:
        self._cpu, self._wall = cpu_seconds(), time.perf_counter()

    @property
    def cpu(self) -> float:
        return cpu_seconds() - self._cpu

    @property
    def wall(self) -> float:
        return time.perf_counter() - self._wall
