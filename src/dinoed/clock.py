"""CPU time, including what helper processes spent on this process's behalf."""

import time

_charged = 0.0


def charge(seconds: float) -> None:
    """Count CPU seconds that another process worked for this one."""
    global _charged
    _charged += seconds


def cpu_seconds() -> float:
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
