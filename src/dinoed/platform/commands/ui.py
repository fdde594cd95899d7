"""`dinoed ui`."""

import os
import socket
import sys

from dinoed.errors import DinoedError
from dinoed.platform.jobs.config import Job
from dinoed.platform.jobs.secrets import redacted
from dinoed.platform.tracking.labels import EXPERIMENT_TAGS, VIEW
from dinoed.platform.tracking.runs import Tracker
from dinoed.platform.tracking.store import require_store


def run(job: Job) -> None:
    config, port = job.config, job.config.ui.port
    require_store(config)
    store, page = Tracker(config).store, ""
    ours = [found for found in store.client.search_experiments() if EXPERIMENT_TAGS.keys() <= found.tags.keys()]
    if ours:  # the configured experiment, or else the newest
        shown = max(ours, key=lambda found: (found.name == config.tracking.experiment, found.creation_time))
        page = f"/#/experiments/{shown.experiment_id}/runs?workflowType=machine_learning&viewStateShareKey={VIEW}"
    if store.uri.startswith(("http:", "https:")):
        print(f"The runs are on a server. Open {redacted(store.uri).rstrip('/')}{page}")
        return
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise DinoedError(f"Port {port} cannot be used ({os.strerror(error.errno or 0)}). Set ui.port.") from error
    print(f"Open http://127.0.0.1:{port}{page} (Ctrl-C stops it).", flush=True)
    command = [sys.executable, "-m", "mlflow", "server", "--workers", "1"]
    command += ["--host", "127.0.0.1", "--port", str(port), "--no-serve-artifacts"]
    command += ["--default-artifact-root", store.artifacts.as_uri()] if store.artifacts else []
    # Every user of the machine can read a command line, so the URI goes by the environment.
    settings = {"MLFLOW_BACKEND_STORE_URI": store.uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    os.execve(sys.executable, command, os.environ | settings | {"MLFLOW_LOGGING_LEVEL": "ERROR"})
