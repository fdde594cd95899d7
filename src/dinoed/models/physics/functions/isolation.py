"""Calls in a forked process, which can hang or crash at no cost to this one. It serves calls until it does."""

import gc
import math
import os
import signal
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

import psutil

from dinoed.clock import charge
from dinoed.errors import SolveError
from dinoed.resources import limit_threads


def forks_safely() -> bool:
    """JAX, MPI and CUDA do not work in a fork of a process that has started them."""
    torch = sys.modules.get("torch")
    return not ({"jax", "mpi4py", "petsc4py"} & sys.modules.keys() or (torch and torch.cuda.is_initialized()))


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _kill_with_descendants(leader: int) -> None:
    """Some may have left its process group, and others may have lost their parent."""
    with suppress(psutil.Error):
        for process in psutil.Process(leader).children(recursive=True):
            with suppress(psutil.Error):
                process.kill()
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _end(child: int, parent: int) -> int:
    """Its exit code, which is minus the signal that ended it."""
    if os.getpid() != parent:
        return 0
    _kill_with_descendants(child)
    os.kill(child, signal.SIGKILL)  # it may not have a group yet
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def _serve(function: Callable[..., Any], connection: Connection, parent: int) -> NoReturn:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        _kill_with_descendants(os.getpid())

    try:
        os.setsid()
        gc.freeze()  # the parent's garbage is the parent's to clean up
        limit_threads(1)  # the threads of its pools are not here
        threading.Thread(target=watch, daemon=True).start()
        while True:
            arguments, before = connection.recv(), sum(os.times()[:4])
            try:
                result = function(*arguments)
            except SolveError as error:
                result = SolveError(str(error))
            _flush()
            connection.send((result, sum(os.times()[:4]) - before))
    finally:
        os._exit(1)


class Isolated:
    """`function`, where a crash or more than `timeout` seconds is a `SolveError`, as its own failures must be."""

    def __init__(self, function: Callable[..., Any], timeout: float) -> None:
        self._function, self._timeout = function, timeout
        self._child: tuple[Connection, Callable[[], int | None]] | None = None

    def _start(self) -> tuple[Connection, Callable[[], int | None]]:
        (ours, theirs), parent = Pipe(), os.getpid()
        _flush()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of forking beside threads
            child = os.fork()
        if not child:
            _serve(self._function, theirs, parent)
        theirs.close()
        return ours, weakref.finalize(self, _end, child, parent)

    def stop(self) -> int | None:
        """The next call forks again, and so sees this process as it is then."""
        child, self._child = self._child, None
        return child[1]() if child else None

    def __call__(self, *arguments: Any) -> Any:
        connection, _ = self._child = self._child or self._start()
        try:
            connection.send(arguments)
            if not connection.poll(None if math.isinf(self._timeout) else self._timeout):
                raise SolveError(f"it was stopped at the time limit of {self._timeout:g} s")
            result, seconds = connection.recv()
        except (EOFError, OSError):
            code = self.stop() or 0
            cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise SolveError(f"its process crashed ({cause})") from None
        except BaseException:
            self.stop()
            raise
        charge(seconds)
        if isinstance(result, SolveError):
            raise result
        return result
