"""Opening an MLflow store: the embedded SQLite one under outputs/, or any tracking URI."""

import logging
import os
import shlex
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dinoed.errors import DinoedError
from dinoed.files.archive.npz import atomic, lock_for
from dinoed.files.archive.results import write_text
from dinoed.platform.jobs.config import Config
from dinoed.platform.jobs.secrets import redacted
from dinoed.platform.tracking.client import Client, StoreError, environment, patiently

QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",  # its errors reach us as exceptions too
}


@dataclass(frozen=True)
class Store:
    uri: str
    client: Client
    artifacts: Path | None  # where new experiments keep their files; None leaves that to the server


def sqlite_uri(path: Path) -> str:
    """Escaped only if SQLAlchemy would misread it, as with %20 or ? in a folder's name."""
    from sqlalchemy import URL, make_url

    plain = f"sqlite:///{path}"
    return (
        plain if make_url(plain).database == str(path) else URL.create("sqlite", database=str(path)).render_as_string()
    )


def database_of(uri: str) -> Path | None:
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "").expanduser().absolute() if uri.startswith("sqlite:///") else None


def store_uri(config: Config) -> str:
    uri = config.tracking.uri or os.environ.get("MLFLOW_TRACKING_URI")
    if not uri:
        return sqlite_uri(config.paths.root / "outputs/mlflow/mlflow.db")
    if database := database_of(uri):
        _, mark, options = uri.partition("?")
        return sqlite_uri(database) + mark + options
    return uri


def require_store(config: Config) -> None:
    """For commands that only read runs, and so must not create an empty store."""
    if (database := database_of(store_uri(config))) and not database.exists():
        raise DinoedError(f"There are no runs yet in {database.parent}. Run `dinoed train`, or set paths.root.")


def _create(database: Path) -> None:
    """Migrate a scratch file, so that a kill leaves no half-made store."""
    import sqlalchemy
    from mlflow.store.db.utils import _initialize_tables

    with atomic(database) as scratch:
        engine = sqlalchemy.create_engine(sqlite_uri(scratch))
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
        write_text(record, here)


def _new_client(uri: str) -> Any:
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException

    try:
        return MlflowClient(uri)
    except MlflowException as error:
        if "out-of-date database schema" not in str(error):
            raise
        raise StoreError(
            f"The MLflow store has the schema of another version of MLflow. If that was an older one, back the store "
            f"up and run `mlflow db upgrade {shlex.quote(redacted(uri))}`; if a newer one, upgrade MLflow."
        ) from None


def open_store(config: Config, wait: bool = False) -> Store:
    """With no `wait`, a store that does not answer is taken for a mistake in its address."""
    for name, value in QUIET.items():
        os.environ.setdefault(name, value)
    logging.getLogger("alembic").setLevel(logging.ERROR)
    uri, timeout = store_uri(config), config.tracking.timeout
    database = database_of(uri)

    def connect() -> Store:
        if database is None:
            client = _new_client(uri)
            client.search_experiments(max_results=1)
            return Store(uri, Client(client, uri, timeout), None)
        artifacts = database.with_name("artifacts")
        with lock_for(database), environment({"_MLFLOW_SERVER_ARTIFACT_ROOT": artifacts.as_uri()}):
            if not database.exists():
                _create(database)
            client = _new_client(uri)
            _follow_move(database, artifacts)
        return Store(uri, Client(client, uri, timeout), artifacts)

    return patiently(connect, uri, timeout if wait else 0, wait)
