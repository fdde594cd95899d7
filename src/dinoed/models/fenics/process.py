"""A long-lived worker process in the FEniCS interpreter. It can fail, but it cannot hang its caller."""

import contextlib
import os
import select
import shutil
import signal
import subprocess
import tempfile
import time
import weakref
from pathlib import Path
from typing import Any

from dinoed import clock
from dinoed.errors import DinoedError, SolveError
from dinoed.models.fenics.worker import wire
from dinoed.resources import THREAD_VARIABLES

START_SECONDS = 60.0
_REMEDY = "Run `dinoed doctor`."


def find_interpreter(configured: str | None, root: Path) -> str | None:
    """The configured interpreter, $DINOED_FENICS_PYTHON, or the environment that `make fenics` made."""
    if chosen := configured or os.environ.get("DINOED_FENICS_PYTHON"):
        return os.path.abspath(os.path.expanduser(chosen)) if os.sep in chosen else chosen
    places = (folder / ".venv-fenics/bin/python" for folder in (root, Path(__file__).parents[4]))
    return next((str(place) for place in places if place.exists()), None)


def _stop(process: subprocess.Popen[bytes], log: Any) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    for stream in (process.stdin, process.stdout, log):
        if stream:
            stream.close()


class Worker:
    def __init__(self, python: str | None, timeout: float = 3600.0) -> None:
        if python is None or shutil.which(python) is None:
            found = "No FEniCS interpreter was found" if python is None else f"The interpreter {python} does not exist"
            raise DinoedError(
                f"{found}. Run `make fenics`, or set backend.python to a Python with DOLFIN and hIPPYlib."
            )
        self.python, self._timeout = python, timeout
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the process)
        # A worker is a serial program of its own, even when started from inside an MPI or Slurm job.
        environment = {
            k: v for k, v in os.environ.items() if not k.startswith(("PMI_", "PMIX_", "SLURM_", "PYTHONHOME"))
        }
        environment |= dict.fromkeys(THREAD_VARIABLES, "1") | {"MPLBACKEND": "Agg"}
        environment["PATH"] = os.pathsep.join(
            [str(Path(shutil.which(python) or "").parent), environment.get("PATH", "")]
        )
        for name, value in {"ess_singleton_isolated": "1", "btl": "self", "pml": "ob1"}.items():
            environment.setdefault(f"OMPI_MCA_{name}", value)
        command = [python, str(Path(wire.__file__).with_name("__main__.py"))]
        try:
            self._process = subprocess.Popen(
                command, 0, None, subprocess.PIPE, subprocess.PIPE, self._log, env=environment, start_new_session=True
            )
        except OSError as error:
            raise DinoedError(f"The interpreter {python} cannot be started ({error.strerror}). {_REMEDY}") from error
        self.close = weakref.finalize(self, _stop, self._process, self._log)
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin.fileno(), self._process.stdout.fileno()
        os.set_blocking(self._input, False)
        self.python_version = self._exchange(b"", min(timeout, START_SECONDS))["python"]

    def _exchange(self, request: bytes, seconds: float) -> dict[str, Any]:
        if not self.close.alive:
            raise DinoedError(f"The FEniCS worker ({self.python}) has stopped after an earlier failure.")
        deadline = time.monotonic() + seconds

        def ready(readers: list[int], writers: list[int]) -> None:
            if not any(select.select(readers, writers, [], max(0.0, deadline - time.monotonic()))):
                raise TimeoutError

        def read(count: int) -> bytes:
            data = bytearray()
            while len(data) < count:
                ready([self._output], [])
                if not (piece := os.read(self._output, min(count - len(data), 1 << 20))):
                    raise EOFError
                data += piece
            return bytes(data)

        try:
            unsent = memoryview(request)
            while unsent:
                ready([], [self._input])
                unsent = unsent[os.write(self._input, unsent) :]
            return wire.decode(read)
        except TimeoutError:
            problem = f"gave no answer in {seconds:g} s (backend.timeout)"
        except wire.GarbledError as error:
            more = os.read(self._output, 120) if select.select([self._output], [], [], 0.2)[0] else b""
            problem = f"printed {(error.args[0] + more).decode(errors='replace')!r} in place of an answer"
        except (EOFError, BrokenPipeError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(2)
            problem = f"died (exit code {self._process.returncode})"
        except BaseException:  # interrupted mid-message: the stream can no longer be trusted
            self.close()
            raise
        self._log.seek(max(0, os.fstat(self._log.fileno()).st_size - 300))
        last = " ".join(self._log.read().decode(errors="replace").split())
        self.close()
        output = f" Its last output: {last}" if last else ""
        raise DinoedError(f"The FEniCS worker ({self.python}) {problem}. {_REMEDY}{output}")

    def call(self, function: str, /, **arguments: Any) -> dict[str, Any]:
        """Run "module.function" of the worker package. Its CPU time counts as this process's."""
        reply = self._exchange(wire.encode({"call": function, **arguments}), self._timeout)
        clock.charge(reply["cpu_seconds"])
        if "error" in reply:
            advice = f" {_REMEDY}" if "ModuleNotFoundError" in reply["error"] else ""
            raise (SolveError if reply.get("solve_failed") else DinoedError)(reply["error"] + advice)
        return reply
