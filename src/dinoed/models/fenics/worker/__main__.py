"""The worker's loop: one request in on stdin, one reply out on stdout."""

from __future__ import annotations

import importlib
import os
import sys
import threading
import time
import traceback
from typing import Any


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _describe(error: BaseException, user_file: str | None) -> dict[str, Any]:
    kind = type(error).__name__
    lines = [line.strip("* ") for line in str(error).splitlines()]
    text = " ".join([line for line in lines if line.startswith(("Error:", "Reason:"))] or lines)  # DOLFIN's banner
    text = " ".join(text.split())[:600]
    if kind in ("InputError", "SolveFailure"):
        return {"error": text, "solve_failed": kind == "SolveFailure"}
    own = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == user_file]
    return {"error": (f"{user_file}, line {own[-1]}: " if own else "") + f"{kind}: {text}"}


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the libraries or the user's file print goes to the log, not into the replies
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.path[0] = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    wire = importlib.import_module("worker.wire")
    threading.Thread(target=_exit_with, args=(os.getppid(),), daemon=True).start()

    def read(count: int) -> bytes:
        data = requests.read(count)
        if len(data) < count:
            os._exit(0)
        return data

    reply: dict[str, Any] = {"python": sys.version.split()[0]}
    user_file = None
    while True:
        replies.write(wire.encode(reply))
        replies.flush()
        request, started = wire.decode(read), time.process_time()
        user_file = request.get("file", user_file)
        try:
            module, function = request.pop("call").split(".")
            reply = getattr(importlib.import_module(f"worker.{module}"), function)(**request)
        except BaseException as error:  # UFL's errors, and a user's sys.exit(), are not Exceptions
            reply = _describe(error, user_file)
        reply["cpu_seconds"] = time.process_time() - started


if __name__ == "__main__":
    main()
