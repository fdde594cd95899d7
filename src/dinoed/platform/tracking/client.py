"""MLflow's client, made to wait out a short outage, and to tell a store in trouble from one that says no."""

import math
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from dinoed.errors import DinoedError
from dinoed.platform.jobs.secrets import reason_of, redacted

Result = TypeVar("Result")
_REFUSALS = ("RESOURCE_DOES_NOT_EXIST", "RESOURCE_ALREADY_EXISTS", "INVALID_PARAMETER_VALUE")
_DENIED = re.compile(r"UNAUTHENTICATED|PERMISSION_DENIED|error code 40[13]\b|\b40[13] Client Error")
_LEAST_REQUEST_SECONDS = 5
_PAUSE_SECONDS = 1.0


class StoreError(DinoedError):
    """The store of runs or of trials is in trouble. That says nothing about the work that was to go there."""


class Refused(StoreError):
    """The store works, and has no such thing or will never take it."""


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    """These variables for the block, where the user has not set them."""
    ours = {name: value for name, value in values.items() if name not in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            os.environ.pop(name, None)


def patiently(action: Callable[[], Result], uri: str, timeout: float, wait: bool) -> Result:
    """Do something with the store; with `wait`, try again for `timeout` seconds. MLflow's own tries take minutes."""
    deadline, shown = time.monotonic() + (timeout if wait else 0), redacted(uri)
    request_seconds = max(_LEAST_REQUEST_SECONDS, math.ceil(timeout))
    while True:
        try:
            with environment(
                {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": str(request_seconds)}
            ):
                return action()
        except DinoedError:
            raise
        except Exception as error:  # MLflow passes on whatever its database drivers and HTTP client raise
            code, reason = getattr(error, "error_code", ""), reason_of(error, uri)
            denied = _DENIED.search(f"{code} {error}")
        # These are raised out here, since a chained error would show the secrets in a traceback.
        if code in _REFUSALS:
            raise Refused(f"The MLflow store at {shown} refused a request ({reason}).")
        if denied:
            raise StoreError(f"The MLflow store at {shown} denied access ({reason}). Check the credentials.")
        if time.monotonic() >= deadline:
            remedy = (
                "Check that its disk can be written to."
                if uri.startswith("sqlite:")
                else "Check tracking.uri and the server."
            )
            raise StoreError(f"Cannot reach the MLflow store at {shown} ({reason}). {remedy}")
        time.sleep(_PAUSE_SECONDS)


class Client:
    """It has the methods of `MlflowClient`. They wait for the store unless given `wait=False`, and raise StoreError."""

    def __init__(self, inner: Any, uri: str, timeout: float) -> None:
        self._inner, self._uri, self._timeout = inner, uri, timeout

    def download_file(self, run_id: str, name: str, folder: str) -> str:
        """MLflow's `download_artifacts` calls every failure a wrong path, so this asks the run's repository."""
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        location = self.get_run(run_id).info.artifact_uri

        def download() -> str:
            return get_artifact_repository(location, tracking_uri=self._uri).download_artifacts(name, folder)

        return patiently(download, self._uri, self._timeout, wait=True)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._inner, name)

        def call(*arguments: Any, wait: bool = True, **options: Any) -> Any:
            return patiently(partial(method, *arguments, **options), self._uri, self._timeout, wait)

        return call
