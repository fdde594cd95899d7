"""The command line. Help needs only the standard library, so it answers at once."""

import atexit
import difflib
import gc
import io
import os
import sys
from concurrent.futures import BrokenExecutor
from typing import NoReturn

from dinoed.errors import DinoedError

COMMANDS = {
    "run": "from a problem to a verified design, training as far as that needs",
    "train": "solve samples, compute bases and train a surrogate",
    "design": "choose sensors with the best surrogate, and verify them by the PDE",
    "infer": "the posterior from measurements=FILE",
    "check": "check a problem, draw it as it was understood, and test its Jacobian",
    "compare": "tables and plots of an MLflow experiment",
    "ui": "open MLflow on this folder's runs",
    "doctor": "check the installation and the FEniCS back end",
}
_HELP = """\
dinoed tells you where to put your sensors.

usage: dinoed COMMAND [key=value ...]

{commands}

common keys:
  problem=diffusion|cdr2d|cdr3d|plume|plume_transient|leak,
    or problem=site|python|runs|arrays|hippylib|pest problem.file=FILE
  data.train=1024  loss=dino|no_jacobian  seed=0  backend=skfem|fenics
  sensors.candidates=FILE  noise.std=0.1  design.budget=5  design.criterion=A|A_trace|D|EIG
  paths.root=DIR (holds data/ and outputs/)  paths.out=DIR (this run's folder)

examples:
  dinoed run problem=cdr2d design.budget=8 run.minutes=5
  dinoed train problem=cdr2d && dinoed design problem=cdr2d     the same at fixed sizes
  dinoed train -m loss=dino,no_jacobian seed=0,1,2              a grid
  dinoed train search=architecture                              an Optuna search
  dinoed train --cfg job                                        every key, with its value

DINOED_DEBUG=1 shows the traceback of an error."""


def _run(arguments: list[str]) -> None:
    if not arguments or arguments[0] == "help" or {"-h", "--help"} & set(arguments):
        print(_HELP.format(commands="\n".join(f"  {name:9}{job}" for name, job in COMMANDS.items())))
    elif arguments[0] == "--version":
        from importlib.metadata import version

        print(f"dinoed {version('dinoed')}")
    elif arguments[0] not in COMMANDS:
        close = difflib.get_close_matches(arguments[0], COMMANDS, n=1) or COMMANDS
        raise DinoedError(f"Unknown command {arguments[0]!r}. Try: {', '.join(close)}.")
    else:
        from dinoed.platform.commands.launch import launch

        launch(arguments[0], arguments[1:])


def _fail(message: str, status: int = 1) -> NoReturn:
    if os.environ.get("DINOED_DEBUG"):
        raise
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def _collect_rarely() -> None:
    """Imports make millions of objects that live to the end. Searching them for garbage takes seconds."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process is ours
        _collect_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that lacks ± or a sensor's name must not stop a run
    try:
        _run(sys.argv[1:] if arguments is None else arguments)
    except DinoedError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
    except (BrokenExecutor, MemoryError):
        _fail(
            "A process was killed or ran out of memory. Finished work is kept: run again, with fewer executor.workers."
        )
    except KeyboardInterrupt:
        _fail("Interrupted. Finished work is kept; the same command goes on from there.", 130)


def script(command: str) -> None:
    _collect_rarely()
    main([command, *sys.argv[1:]])
