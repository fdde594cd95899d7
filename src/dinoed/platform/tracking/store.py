"""Opening an MLflow store: the embedded SQLite one under outputs/, or any tracking URI."""

import os
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dinoed.errors import DinoedError
from dinoed.files.archive.npz import atomic, lock_for
from dinoed.files.archive.results import write_text
from dinoed.platform.jobs.config import Config
from dinoed.platform.jobs.secrets import reason_of
from dinoed.platform.tracking import backend
from dinoed.platform.tracking.client import Client, patiently, unreachable

_PLAIN = re.compile(r"[\w/:. -]+")  # what SQLAlchemy, which is slow to import, reads as it stands


@dataclass(frozen=True)
class Store:
    uri: str
    client: Client
    artifacts: Path | None  # where new experiments keep their files; None leaves that to the server


def sqlite_uri(path: Path) -> str:
    """Escaped only if SQLAlchemy would misread it, as with %20 or ? in a folder's name."""
    if database_of(plain := f"sqlite:///{path}") == path:
        return plain
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()


def database_of(uri: str) -> Path | None:
    if not uri.startswith("sqlite:///"):
        return None
    if not _PLAIN.fullmatch(name := uri.removeprefix("sqlite:///")):
        from sqlalchemy import make_url

        name = make_url(uri).database or ""
    return Path(name).expanduser().absolute()


def store_uri(config: Config) -> str:
    uri = config.tracking.uri or os.environ.get("MLFLOW_TRACKING_URI")
    if not uri:
        return sqlite_uri(config.paths.root / "outputs/mlflow/mlflow.db")
    if database := database_of(uri):
        _, mark, options = uri.partition("?")
        return sqlite_uri(database) + mark + options
    return uri


def missing_database(config: Config) -> Path | None:
    """The store's file, if it is not there yet."""
    database = database_of(store_uri(config))
    return database if database and not database.exists() else None


def require_store(config: Config) -> None:
    """For commands that only read runs, and so must not create an empty store."""
    if database := missing_database(config):
        raise DinoedError(f"There are no runs yet in {database.parent}. Run `dinoed train`, or set paths.root.")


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


def open_store(config: Config, wait: bool = False) -> Store:
    """With no `wait`, a store that does not answer is taken for a mistake in its address."""
    backend.be_quiet()
    uri, timeout = store_uri(config), config.tracking.timeout
    client, database = Client(uri, timeout), database_of(uri)
    open_with = partial(patiently, uri=uri, timeout=timeout if wait else 0, wait=wait)
    if database is None:
        open_with(partial(backend.call, uri, "search_experiments", max_results=1))
        return Store(uri, client, None)
    artifacts = database.with_name("artifacts")
    try:
        with lock_for(database):
            if not database.exists():
                with atomic(database) as scratch:  # so that a kill leaves no half-made store
                    open_with(partial(backend.create_database, scratch))
            open_with(partial(backend.connect, uri), _MLFLOW_SERVER_ARTIFACT_ROOT=artifacts.as_uri())
            _follow_move(database, artifacts)
    except (OSError, sqlite3.Error) as error:
        raise unreachable(uri, reason_of(error, uri)) from None
    return Store(uri, client, artifacts)
