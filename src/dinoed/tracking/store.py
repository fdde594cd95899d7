"""Opening an MLflow store: the embedded SQLite one under outputs/, or any tracking URI."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dinoed.errors import DinoedError
from dinoed.jobs.config import Config, without_passwords
from dinoed.storage.archive import atomic, lock_for

QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3",
}
_PROBE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "5"}


@dataclass(frozen=True)
class Store:
    uri: str
    client: Any
    artifacts: Path | None  # where new experiments keep their files; None leaves that to the server


def store_uri(config: Config) -> str:
    uri = config.tracking.uri or os.environ.get("MLFLOW_TRACKING_URI")
    if uri and not uri.startswith("sqlite:///"):
        return uri
    path = Path(uri.removeprefix("sqlite:///")).absolute() if uri else config.paths.root / "outputs/mlflow/mlflow.db"
    return f"sqlite:///{path}"


def database_of(uri: str) -> Path | None:
    return Path(uri.removeprefix("sqlite:///")) if uri.startswith("sqlite:///") else None


def require_store(config: Config) -> None:
    """For commands that only read runs, and so must not create an empty store."""
    if (database := database_of(store_uri(config))) and not database.exists():
        raise DinoedError(f"There are no runs yet in {database.parent}. Run `dinoed train`, or set paths.root.")


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def _create(database: Path) -> None:
    """Migrate a scratch file, so that a kill leaves no half-made store."""
    import sqlalchemy
    from mlflow.store.db.utils import _initialize_tables

    with atomic(database) as scratch:
        engine = sqlalchemy.create_engine(f"sqlite:///{scratch}")
        _initialize_tables(engine)
        engine.dispose()


def _follow_move(database: Path, artifacts: Path) -> None:
    """MLflow stores absolute locations. If the folder was moved or copied, point them at where it is now."""
    record, here = database.with_name(f".{database.name}.location"), artifacts.as_uri()
    before = record.read_text() if record.exists() else None
    if before and before != here:
        with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
            connection.execute(
                "UPDATE experiments SET artifact_location = replace(artifact_location, ?, ?)", (before, here)
            )
            connection.execute("UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?)", (before, here))
    if before != here:
        record.write_text(here)


def open_store(config: Config) -> Store:
    for name, value in QUIET.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    logging.getLogger("alembic").setLevel(logging.ERROR)
    uri = store_uri(config)
    try:
        if (database := database_of(uri)) is None:
            with _environment(_PROBE):
                client = MlflowClient(uri)
                client.search_experiments(max_results=1)
            return Store(uri, client, None)
        artifacts = database.with_name("artifacts")
        with lock_for(database), _environment({"_MLFLOW_SERVER_ARTIFACT_ROOT": artifacts.as_uri()}):
            if not database.exists():
                _create(database)
            client = MlflowClient(uri)
            _follow_move(database, artifacts)
        return Store(uri, client, artifacts)
    except Exception as error:  # MLflow passes on whatever its database drivers and HTTP client raise
        cause: BaseException = error
        while deeper := cause.__cause__ or cause.__context__:
            cause = deeper
        reason = " ".join(str(cause).split())[:200]
        raise DinoedError(
            without_passwords(f"Cannot reach the MLflow store at {uri} ({reason}). Check tracking.uri and the server.")
        ) from error
