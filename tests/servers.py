"""Real servers on loopback, and a relay that makes one fail at a chosen request."""

import http.client
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support import free_port, kill, listening, wait_until

DASK_ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
_QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


def serve(*command, port=None):
    command = [sys.executable, "-m", *map(str, command)]
    process = subprocess.Popen(command, start_new_session=True, env=os.environ | _QUIET)
    wait_until(lambda: port is None or listening(port), process)
    return process


@contextmanager
def serving(*command, port=None):
    process = serve(*command, port=port)
    try:
        yield process
    finally:
        kill(process)


class TrackingServer:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.uri = f"http://127.0.0.1:{self.port}"

    def start(self):
        store = "--backend-store-uri", f"sqlite:///{self.folder}/server.db", "--artifacts-destination", self.folder
        place = "--host", "127.0.0.1", "--port", self.port, "--workers", 1
        self.process = serve("mlflow", "server", *store, *place, port=self.port)

    def stop(self):
        kill(self.process)


class _Forward(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.fault(self.command, self.path)
        if fault == "drop":
            return
        if fault:
            return self.send_error(fault)
        upstream = http.client.HTTPConnection("127.0.0.1", self.server.target)
        upstream.request(self.command, self.path, body, dict(self.headers))
        reply = upstream.getresponse()
        content = reply.read()
        upstream.close()
        self.send_response(reply.status)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = answer

    def log_message(self, *_):
        pass


@contextmanager
def relay_to(port):
    """Set its `fault(method, path)` to return an HTTP status, "drop" to hang up, or None to pass the request on."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Forward) as relay:
        relay.target, relay.fault = port, lambda method, path: None
        relay.uri = f"http://127.0.0.1:{relay.server_port}"
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield relay
        finally:
            relay.shutdown()
