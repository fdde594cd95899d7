"""MLflow's client, made to wait out a short outage, and to tell a store in trouble from one that says no."""

import math
import re
import shlex
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from dinoed.errors import DinoedError
from dinoed.platform.jobs.secrets import redacted
from dinoed.platform.tracking import backend

Result = TypeVar("Result")
_REFUSALS = ("RESOURCE_DOES_NOT_EXIST", "RESOURCE_ALREADY_EXISTS", "INVALID_PARAMETER_VALUE")
_DENIED = re.compile(r"UNAUTHENTICATED|PERMISSION_DENIED|error code 40[13]\b|\b40[13] Client Error")
_LEAST_REQUEST_SECONDS = 5
_PAUSE_SECONDS = 1.0


class StoreError(DinoedError):
    """The store of runs or of trials is in trouble. That says nothing about the work that was to go there."""


class Refused(StoreError):
    """The store works, and has no such thing or will never take it."""


def patiently(action: Callable[[], Result], uri: str, timeout: float, wait: bool, **variables: str) -> Result:
    """Do something of `backend`; with `wait`, try again for `timeout` seconds. MLflow's own tries take minutes."""
    deadline, shown = time.monotonic() + (timeout if wait else 0), redacted(uri)
    request_seconds = max(_LEAST_REQUEST_SECONDS, math.ceil(timeout))
    variables |= {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": str(request_seconds)}
    while isinstance(outcome := backend.attempt(action, uri, variables), backend.Failure):
        code, text, reason = outcome
        if "out-of-date database schema" in text:
            raise StoreError(
                "The MLflow store has the schema of another version of MLflow. If that was an older one, back the "
                f"store up and run `mlflow db upgrade {shlex.quote(shown)}`; if a newer one, upgrade MLflow."
            )
        if code in _REFUSALS:
            raise Refused(f"The MLflow store at {shown} refused a request ({reason}).")
        if _DENIED.search(f"{code} {text}"):
            raise StoreError(f"The MLflow store at {shown} denied access ({reason}). Check the credentials.")
        if time.monotonic() >= deadline:
            raise unreachable(uri, reason)
        time.sleep(_PAUSE_SECONDS)
    return outcome


def unreachable(uri: str, reason: str) -> StoreError:
    is_file = uri.startswith("sqlite:")
    remedy = "Check that its disk can be written to." if is_file else "Check tracking.uri and the server."
    return StoreError(f"Cannot reach the MLflow store at {redacted(uri)} ({reason}). {remedy}")


class Client:
    """It has the methods of `backend.call`. They wait for the store unless given `wait=False`, and raise StoreError."""

    def __init__(self, uri: str, timeout: float) -> None:
        self._uri, self._timeout = uri, timeout

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, wait: bool = True, **options: Any) -> Any:
            action = partial(backend.call, self._uri, name, *arguments, **options)
            return patiently(action, self._uri, self._timeout, wait)

        return call
