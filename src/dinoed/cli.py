"""The command line. Help needs only the standard library, so it answers at once."""

import atexit
import difflib
import gc
import io
import os
import sys
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from typing import NoReturn

from dinoed.errors import DinoedError
from dinoed.platform.commands.help import COMMANDS, help_text

_TRACKED = ("run", "train", "design", "compare")
_GARBAGE = 100_000  # new objects between two searches for cycles


def _launch_in_own_process(command: str, arguments: list[str]) -> None:
    """Imports make millions of objects that live to the end. Searching them for garbage takes seconds."""
    gc.set_threshold(_GARBAGE)
    atexit.register(gc.freeze)
    from dinoed.platform.tracking.backend import helper_process

    with helper_process() if command in _TRACKED else nullcontext():
        _launch(command, arguments)


def _launch(command: str, arguments: list[str]) -> None:
    from dinoed.platform.commands.launch import launch

    launch(command, arguments)


def _run(arguments: list[str], is_ours: bool) -> None:
    if not arguments or arguments[0] == "help" or {"-h", "--help"} & set(arguments):
        print(help_text(next((word for word in arguments if word in COMMANDS), None)))
    elif arguments[0] == "--version":
        from importlib.metadata import version

        print(f"dinoed {version('dinoed')}")
    elif arguments[0] not in COMMANDS:
        close = difflib.get_close_matches(arguments[0], COMMANDS, n=1) or COMMANDS
        raise DinoedError(f"Unknown command {arguments[0]!r}. Try: {', '.join(close)}.")
    else:
        (_launch_in_own_process if is_ours else _launch)(arguments[0], arguments[1:])


def _fail(message: str, status: int = 1) -> NoReturn:
    if os.environ.get("DINOED_DEBUG"):
        raise
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    """With no `arguments` it reads the command line, and the process is ours."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that lacks ± or a sensor's name must not stop a run
    try:
        _run(sys.argv[1:] if arguments is None else arguments, is_ours=arguments is None)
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
    sys.argv.insert(1, command)
    main()
