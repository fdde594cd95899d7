"""CPU time, including what helper processes spent on this process's behalf."""

import threading
import time

_charged = 0.0
_thread = threading.local()


def charge(seconds: float) -> None:
    """Count CPU seconds that another process worked for this one."""
    global _charged
    _charged += seconds


def count_alone() -> None:
    """From now on this thread's stopwatches leave out what the other threads do."""
    _thread.alone = True


def cpu_seconds() -> float:
    if getattr(_thread, "alone", False):
        return time.thread_time()
    return time.process_time() + _charged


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
